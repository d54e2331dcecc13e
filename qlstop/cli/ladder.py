"""``qlstop ladder``"""

import json
import warnings
from dataclasses import asdict
from itertools import product
from typing import Annotated

from typer import Option

from qlstop._errors import QlstopError, QlstopWarning
from qlstop.cli import options
from qlstop.cli.cluster import executor_at

_MOST_SCENARIOS = 1_000


def ladder(
    file: options.File = None,
    *,
    vary: Annotated[
        list[str],
        Option(
            metavar="model.KEY=A,B,C",
            help="Values for a key of the market. If it is repeated, every combination is priced.",
        ),
    ],
    changes: options.Changes = None,
    preset: options.Preset = None,
    train_paths: options.TrainPaths = None,
    paths: options.Paths = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Price in other markets on the same random numbers, with a new fit only where one gains."""
    import qlstop
    from qlstop._words import with_error
    from qlstop.cli.printing import print_rows
    from qlstop.cli.progress import progress_on_stderr

    model, contract, settings = options.load(file, changes)
    settings |= options.given(
        preset=preset, train_paths=train_paths, paths=paths, seed=seed, threads=threads
    )
    models = {}
    for keys in _combinations(vary):
        name = " ".join(keys).replace("model.", "")
        models[name], terms, _ = options.load(file, [*(changes or ()), *keys])
        if terms != contract:
            warnings.warn(
                f"Scenario {name} keeps today's close as it is in the file's own market, though at "
                "this spot that close would change the contract. To fix it again, use qlstop "
                "price --set.",
                QlstopWarning,
                stacklevel=2,
            )
    with executor_at(scheduler) as executor, progress_on_stderr() as progress:
        policy = qlstop.fit(model, contract, progress=progress, **settings)
        everyone = {"as given": model, **models}
        found = qlstop.scenarios(policy, everyone, progress=progress, executor=executor)
    if as_json:
        base, *others = map(asdict, found)
        print(json.dumps({"base": base, "scenarios": others}, allow_nan=False))
        return
    rows = [(each.name, with_error(each.price, each.std_error)) for each in found]
    width = max(len(text) for _, text in rows)
    for index, each in enumerate(found[1:], 1):
        change = with_error(each.change, each.change_std_error)
        refitted = "  (fitted again)" if each.refitted else ""
        rows[index] = each.name, f"{rows[index][1]:{width}}  change {change}{refitted}"
    print_rows(rows)


def _combinations(vary: list[str]) -> list[tuple[str, ...]]:
    """Every combination of the values, each as the arguments of --set."""
    axes, count = {}, 1
    for text in vary:
        key, _, values = text.partition("=")
        key = key.strip().lower()
        if not (key.startswith(("model.", "credit.")) and values.strip()) or key in axes:
            raise QlstopError(
                "--vary must name a key of [model] or [credit] once, and its values, as in "
                f"model.spot=90,100,110; got {text!r}."
            )
        axes[key] = [f"{key}={value.strip()}" for value in _split(values)]
        count *= len(axes[key])
    if count > _MOST_SCENARIOS:
        raise QlstopError(f"--vary may give {_MOST_SCENARIOS:,} scenarios at most; got {count:,}.")
    return list(product(*axes.values()))


def _split(values: str) -> list[str]:
    """Split a text at the commas that are in no list or table."""
    parts, depth = [""], 0
    for letter in values:
        depth += (letter in "[{") - (letter in "]}")
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return parts
