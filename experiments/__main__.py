"""``python -m experiments [NAME ...]``"""

import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Annotated

import typer

from experiments import (
    accuracy,
    american,
    barriers,
    benchmark,
    convertibles,
    exposures,
    figures,
    hybrids,
    markets,
    other_models,
    own_data,
    path_dependent,
    random_deals,
    risk,
    rules,
    speed,
    swaptions,
    tables,
    trade_tables,
)
from experiments.harness import Harness
from experiments.identities.run import identities
from experiments.machinery import machinery
from experiments.scripts import scripts
from experiments.tree_browser import tree_browser

EXPERIMENTS = {
    each.__name__: each
    for each in (
        tables.put,
        tables.max_call,
        tables.deep_stopping,
        tables.knock_out,
        tables.network,
        figures.figures,
        accuracy.longstaff_schwartz,
        accuracy.coverage,
        accuracy.engines,
        american.american,
        american.american_markets,
        rules.tolerance,
        rules.plain,
        rules.single_tree_race,
        rules.boundaries,
        rules.small_rules,
        markets.markets,
        barriers.barriers,
        identities,
        hybrids.hybrids,
        hybrids.curve_functions,
        own_data.fbm,
        own_data.retraining,
        scripts,
        machinery,
        speed.speed,
        speed.dal,
        risk.risk,
        speed.stages,
        speed.scaling,
        speed.overheads,
        tree_browser,
        benchmark.benchmark,
        path_dependent.callable_note,
        path_dependent.asian,
        path_dependent.own_contracts,
        path_dependent.note_deltas,
        path_dependent.watching,
        convertibles.convertibles,
        convertibles.soft_calls,
        convertibles.convertible_speed,
        exposures.exposure,
        exposures.exposure_race,
        exposures.exposure_sizes,
        trade_tables.trade_table,
        random_deals.random_deals,
        other_models.other_models,
        other_models.other_models_speed,
        swaptions.market_model,
        swaptions.swaption_race,
    )
}


def main(
    names: Annotated[list[str] | None, typer.Argument(help=", ".join(EXPERIMENTS))] = None,
    again: Annotated[bool, typer.Option("--again", help="Discard recorded rows first.")] = False,
    quick: Annotated[
        bool, typer.Option("--quick", help="One small row each; keep nothing.")
    ] = False,
    before: Annotated[str, typer.Option(help="For scripts: the commit to beat.")] = "1a6ce26",
    after: Annotated[
        str | None, typer.Option(help="For scripts: the other commit; by default the working tree.")
    ] = None,
) -> None:
    """Run experiments, by default all, into experiments/results. Recorded rows are skipped."""
    if unknown := set(names or ()) - EXPERIMENTS.keys():
        raise typer.BadParameter(f"{sorted(unknown)} must be among {', '.join(EXPERIMENTS)}")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch if quick else "."):
        folder = Path(scratch) if quick else Path(__file__).with_name("results")
        for name in names or EXPERIMENTS:
            if again:
                (folder / f"{name}.csv").unlink(missing_ok=True)
            EXPERIMENTS[name](Harness(folder, quick, (None if quick else before, after)))


if __name__ == "__main__":
    typer.run(main)
