"""``qlstop price``"""

import json
from typing import Annotated

from typer import Option

from qlstop.cli import options


def price(
    file: options.File = None,
    preset: options.Preset = None,
    engine: options.Engine = None,
    features: options.Features = None,
    bags: options.Bags = None,
    max_depth: options.MaxDepth = None,
    min_node_size: options.MinNodeSize = None,
    train_paths: options.TrainPaths = None,
    paths: options.Paths = None,
    tolerance: options.Tolerance = None,
    max_paths: options.MaxPaths = None,
    sampling: options.Sampling = None,
    antithetic: options.Antithetic = None,
    hedge: options.Hedge = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    upper: Annotated[bool, Option("--upper", help="Add an upper bound and an interval.")] = False,
    greeks: Annotated[bool, Option("--greeks", help="Add delta, gamma, vega, rho, theta.")] = False,
    as_json: options.Json = False,
) -> None:
    """Price a contract file. Flags override its engine table."""
    import qlstop
    from qlstop.cli.progress import progress_on_stderr
    from qlstop.report.summary import print_summary

    model, contract, settings = options.load(file)
    settings |= options.given(
        preset=preset,
        features=features,
        bags=bags,
        max_depth=max_depth,
        min_node_size=min_node_size,
        train_paths=train_paths,
        paths=paths,
        engine=engine,
        tolerance=tolerance,
        max_paths=max_paths,
        sampling=sampling,
        antithetic=antithetic,
        hedge=hedge,
        seed=seed,
        threads=threads,
    )
    if paths is not None and tolerance is None:
        settings.pop("tolerance", None)  # It would override the flag.
    with progress_on_stderr() as progress:
        valuation = qlstop.price(
            model, contract, upper=upper, greeks=greeks, progress=progress, **settings
        )
    if as_json:
        print(json.dumps(valuation.to_dict(), allow_nan=False))
    else:
        print_summary(valuation)
