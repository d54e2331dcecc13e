"""A sweep's pictures and its front, as files for mlflow."""

import csv
import io
import warnings
from contextlib import suppress
from typing import Any

from qlstop_optuna._result import Sweep
from qlstop_optuna._trials import Trials


def plots_of(sweep: Sweep, trials: Trials) -> dict[str, bytes]:
    from qlstop.report.canvas import render

    study, bound, cost = sweep.study, trials.target.bound, trials.cost
    files = _optuna_plots(study, bound.replace("_", " "), cost)
    if cost == "leaves":
        table = io.StringIO()
        columns = dict.fromkeys(name for point in sweep.front for name in point)
        writer = csv.DictWriter(table, list(columns), lineterminator="\n")
        writer.writeheader()
        writer.writerows(sweep.front)
        files["front.csv"] = table.getvalue().encode()
        files["front.png"] = render(_front(study, sweep, bound, trials.space.defaults))
    return files


def _front(study: Any, sweep: Sweep, bound: str, defaults: dict[str, Any]) -> Any:
    """The figure of each trial's price against its cost, with the Pareto front."""
    from matplotlib.ticker import LogLocator

    from qlstop.report.canvas import CONTINUE, FAINT, INK, STOP, canvas

    figure, (axes,) = canvas(8, 4.5)
    trials = [trial for trial in study.trials if trial.values]
    prices, leaves = zip(*(trial.values for trial in trials), strict=True)
    front = [[point[name] for point in sweep.front] for name in ("leaves", bound)]
    axes.step(*front, "o-", where="post", color=CONTINUE, label="the front")
    points = {
        label: next((each.values for each in trials if params.items() <= each.params.items()), None)
        for label, params in (("defaults", defaults), ("winner", sweep.best_params))
    }
    for (label, point), marker, colour in zip(points.items(), "s*", (INK, STOP), strict=True):
        if point:  # A user's own search may never try the defaults.
            style = {"color": colour, "markersize": 14, "fillstyle": "none", "label": label}
            axes.plot(*point[::-1], marker, **style)
    if sweep.max_loss is not None and (usual := points["defaults"]):
        lost = sweep.max_loss * abs(usual[0]) * (1 if bound == "lower_bound" else -1)
        label = f"a loss of {100 * sweep.max_loss:g}%"
        axes.axhline(usual[0] - lost, color=STOP, linestyle=":", label=label)
    # A few very poor trials would flatten all the rest, so the front sets the height.
    low, high = axes.get_ylim()
    axes.plot(leaves, prices, "o", color=FAINT, markersize=4, label="trials", zorder=1)
    axes.set_ylim(low - (high - low) / 5, high + (high - low) / 5)
    axes.set(xscale="log", xlabel="leaves, over all dates", ylabel=bound.replace("_", " "))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter("")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_title("Price on the validation paths against the size of the rules", size=11)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure


def _optuna_plots(study: Any, bound: str, cost: str | None) -> dict[str, bytes]:
    """optuna's own figures of the study, in our style."""
    from matplotlib import pyplot, rc_context
    from optuna.importance import PedAnovaImportanceEvaluator
    from optuna.visualization import matplotlib as plots

    from qlstop.report.canvas import render

    price = {"target": lambda trial: trial.values[0], "target_name": bound}
    aim = price if cost else {"target_name": bound}
    # With a target of its own, the evaluator takes the lowest values for the best.
    sign = -1 if bound == "lower bound" else 1
    loss = {"target": lambda trial: sign * trial.values[0], "target_name": bound}
    drawings = {
        "history.png": lambda: plots.plot_optimization_history(study, **aim),
        "importance.png": lambda: plots.plot_param_importances(
            study, PedAnovaImportanceEvaluator(), **loss
        ),
    }
    if cost == "seconds":
        names = [bound, "seconds"]
        drawings["pareto.png"] = lambda: plots.plot_pareto_front(study, target_names=names)
    files = {}
    with warnings.catch_warnings(), rc_context({"axes.formatter.useoffset": False}), pyplot.ioff():
        warnings.simplefilter("ignore")  # optuna marks all of its matplotlib plots experimental
        for name, draw in drawings.items():
            with suppress(ValueError):  # too few trials for this plot
                figure = draw().figure
                figure.set_size_inches(9, 4.5)
                figure.set_layout_engine("constrained")
                files[name] = render(figure)
                pyplot.close(figure)
    return files
