"""``qlstop price``"""

import json

from qlstop.cli import options


def price(
    file: options.File = None,
    preset: options.Preset = None,
    features: options.Features = None,
    bags: options.Bags = None,
    max_depth: options.MaxDepth = None,
    min_node_size: options.MinNodeSize = None,
    train_paths: options.TrainPaths = None,
    paths: options.Paths = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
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
        seed=seed,
        threads=threads,
    )
    with progress_on_stderr() as progress:
        valuation = qlstop.price(model, contract, progress=progress, **settings)
    if as_json:
        print(json.dumps(valuation.to_dict(), allow_nan=False))
    else:
        print_summary(valuation)
