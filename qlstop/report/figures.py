"""Figures of a policy and of its valuation."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from qlstop.learning.fitted import FittedPolicy
from qlstop.report.canvas import (
    CONTINUE,
    CONTINUE_FILL,
    FAINT,
    INK,
    STOP,
    STOP_FILL,
    as_written,
    canvas,
)
from qlstop.report.narrative import Narrative
from qlstop.report.regions import has_one_price, is_of_prices, stops_on, trained_range
from qlstop.report.study import Study
from qlstop.report.visits import drawn_memory
from qlstop.valuation.result import Valuation
from qlstop.valuation.summary import dual_bounds, held_name

_FILLS = ListedColormap([CONTINUE_FILL, STOP_FILL])
_BY_VERB = STOP, "#2b6ca3", "#3d8a4f"  # the colours of a contract's kinds of choice
_SHARP = 0.995  # One level stands for the boundary if it decides this share of paths alike.


def policy_figures(narrative: Narrative) -> dict[str, Figure]:
    policy, study = narrative.policy, narrative.study
    figures = _where(narrative, study) if study and study.quantities else {}
    if narrative.probabilities:
        figures["stopping_times"] = _stopping_times(policy, narrative.probabilities)
    if importances := narrative.importances():
        figures["importance"] = _importance(importances)
    return figures


def _where(narrative: Narrative, study: Study) -> dict[str, Figure]:
    """A state of one or two numbers is drawn whole. A larger one is seen through its paths."""
    policy, figures = narrative.policy, {}
    assert policy.model is not None and policy.contract is not None
    dates = [date for date in policy.dates[:-1] if policy.step(date)]
    if not dates:
        return {}
    shown = [date for date in narrative.telling_dates(3) if date in dates] or dates[-1:]
    rate, agreements = (
        policy.term_sheet.quoted_rate,
        [x.agreement for x in study.boundaries.values()],
    )
    if has_one_price(policy) and len(set(policy.steps)) == len(policy.steps):
        figures["boundary"] = _boundary(policy, study, dates)
    elif agreements and (rate or np.median(agreements) > _SHARP or len(study.quantities) == 1):
        figures["boundary"] = _level_boundary(policy, study, rate)
    if len(policy.model.state_names) + drawn_memory(policy.contract) == 2 and is_of_prices(policy):
        figures["regions"] = _regions(narrative, study, shown)
    elif len(study.quantities) == 2:
        figures["regions"] = _clouds(narrative, study, shown, bool(rate))
    return figures


def _legend(figure: Figure, *more: Any) -> None:
    patches = Patch(color=STOP_FILL, label="stop"), Patch(color=CONTINUE_FILL, label="continue")
    figure.legend(handles=[*patches, *more], loc="outside lower center", ncols=3, frameon=False)


def _boundary(policy: FittedPolicy, study: Study, dates: list[int]) -> Figure:
    times, ranges = (
        np.array(list(map(policy.time, dates))),
        np.array([study.ranges[d] for d in dates]),
    )
    spots = np.linspace(ranges[:, 0, 0].min() * 0.99, ranges[:, 2, 0].max() * 1.01, 1200)
    stops = np.array(
        [stops_on(policy, d, spots, *r[1, 1:]) for d, r in zip(dates, ranges, strict=True)]
    )
    trained = np.array([trained_range(policy, study, date) for date in dates])
    unvisited = (spots < trained[:, :1]) | (spots > trained[:, 1:])
    figure, (axes,) = canvas(7.5, 4)
    edges = np.concatenate([[times[0] / 2], (times[1:] + times[:-1]) / 2])
    edges = np.append(edges, (times[-1] + policy.times[-1]) / 2)
    shown = np.ma.array(stops, mask=unvisited)[:, :-1].T
    axes.pcolormesh(edges, spots, shown, cmap=_FILLS, vmin=0, vmax=1, rasterized=True)
    date, spot = np.nonzero((stops[:, 1:] != stops[:, :-1]) & ~unvisited[:, 1:])
    (line,) = axes.plot(times[date], spots[spot], ".", color=STOP, markersize=4, label="boundary")
    median = f", at the median {policy.state_names[1]}" if ranges.shape[2] > 1 else ""
    axes.set(xlabel="years", ylabel=policy.state_names[0], xlim=(0, policy.times[-1]))
    axes.set_title(f"Exercise boundary{median}", size=11)
    _legend(figure, line)
    return figure


def _when(policy: FittedPolicy) -> tuple[Any, str]:
    """Where each exercise date is on an axis, and that axis's label."""
    if days := policy.calendar_dates:
        return np.array(days, "datetime64[D]"), ""
    return np.take(policy.times, policy.steps), "years" if policy.model else "date"


def _level_boundary(policy: FittedPolicy, study: Study, rate: str | None) -> Figure:
    when, label = _when(policy)
    when = when[np.subtract(list(study.boundaries), policy.dates[0])]
    levels, above, _, usual = map(np.array, zip(*study.boundaries.values(), strict=True))
    figure, (axes,) = canvas(7.5, 4)
    axes.fill_between(when, *usual.T, color=CONTINUE_FILL, label="98% of the paths that are left")
    verbs = np.array([policy.verb(date) or "exercise" for date in study.boundaries])
    for verb, colour in zip(dict.fromkeys(verbs.tolist()), cycle(_BY_VERB), strict=False):
        for side, marker, word in ((above, "^", "above"), (~above, "v", "below")):
            if (own := side & (verbs == verb)).any():
                style = {
                    "color": colour,
                    "marker": marker,
                    "markersize": 5 if own.sum() < 40 else 0,
                }
                axes.plot(when[own], levels[own], label=f"{verb} {word} this", **style)
    if rate:
        axes.yaxis.set_major_formatter(PercentFormatter(1, 1))
    axes.set_xlabel(label)
    as_written(axes.set_ylabel(rate or study.quantities[0]))
    axes.set_title("Exercise boundary", size=11)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _panels(narrative: Narrative, dates: list[int], names: Sequence[str]) -> tuple[Figure, Any]:
    figure, row = canvas(3 * len(dates) + 0.5, 3.7, len(dates))
    for axes, date in zip(row, dates, strict=True):
        axes.set_title(narrative.heading(date), size=10)
        as_written(axes.set_xlabel(names[0]))
    as_written(row[0].set_ylabel(names[1]))
    return figure, row


def _clouds(narrative: Narrative, study: Study, dates: list[int], are_rates: bool) -> Figure:
    figure, row = _panels(narrative, dates, study.quantities)
    for axes, date in zip(row, dates, strict=True):
        points, stops = study.clouds[date]
        for chosen, colour, label in ((~stops, CONTINUE, "continue"), (stops, STOP, "stop")):
            style = {"s": 3, "color": colour, "alpha": 0.5, "linewidths": 0, "rasterized": True}
            axes.scatter(*points[:, chosen], label=label, **style)
        for axis in (axes.xaxis, axes.yaxis) if are_rates else ():
            axis.set_major_formatter(PercentFormatter(1))
    figure.suptitle("Exercise regions, on fresh paths that still have the choice", size=11)
    handles = row[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False, markerscale=4)
    return figure


def _regions(narrative: Narrative, study: Study, chosen: list[int]) -> Figure:
    policy = narrative.policy
    figure, row = _panels(narrative, chosen, policy.state_names)
    for axes, date in zip(row, chosen, strict=True):
        low, _, high = study.ranges[date]
        first, second = np.linspace(low * 0.99, high * 1.01 + 1e-6, 240).T
        stops = stops_on(policy, date, first[None], second[:, None])
        axes.pcolormesh(first, second, stops, cmap=_FILLS, vmin=0, vmax=1, rasterized=True)
    figure.suptitle("Exercise regions", size=11)
    _legend(figure)
    return figure


def _stopping_times(policy: FittedPolicy, probabilities: tuple[float, ...]) -> Figure:
    when, label = _when(policy)
    when, same = np.unique(when, return_inverse=True)  # A call and a put may share a date.
    figure, (axes,) = canvas(7.5, 3)
    early, places = max(when.size - 1, 1), when.astype(float)  # A date's is in days.
    width = 0.8 * (np.median(np.diff(places)) if when.size > 1 else max(places[0], 1) / 10)
    axes.bar(when[:early], np.bincount(same, probabilities)[:early], width, color=STOP)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel=label, ylabel="of paths", ylim=(0, None))
    axes.set_title(f"Early exercise, on {sum(probabilities[:-1]):.1%} of paths in all", size=11)
    return figure


def _importance(importances: dict[str, dict[str, float]]) -> Figure:
    most = min(max(sum(x >= 0.002 for x in each.values()) for each in importances.values()), 10)
    figure, row = canvas(7.5, 1.1 + 0.25 * most, len(importances))
    for axes, (kind, shares) in zip(row, importances.items(), strict=True):
        names = [name for name, share in shares.items() if share >= 0.002][:most]
        axes.barh(range(len(names)), [shares[name] for name in names], 0.7, color=CONTINUE)
        axes.set_yticks(range(len(names)), names)
        as_written(*axes.get_yticklabels())
        axes.set(ylim=(most - 0.5, -0.5), xlim=(0, 1))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set_title(f"Importance in the {kind if len(importances) > 1 else 'trees'}", size=11)
    return figure


def bounds(valuation: Valuation) -> Figure:
    """Beside the European value, and again close up, for the bounds are seldom far apart."""
    points = {"price": (valuation.price, valuation.std_error, CONTINUE)}
    for name, value, error in dual_bounds(valuation):
        points[name.lower()] = value, error, STOP
    figure, (wide, close) = canvas(7.5, 1.9, 2)
    premium = valuation.early_exercise_premium
    wide.barh(0, valuation.european, 0.5, color=FAINT, label=held_name(valuation))
    wide.barh(0, premium, 0.5, left=valuation.european, color=CONTINUE, label="early exercise")
    wide.set(yticks=[], ylim=(-0.5, 1))
    wide.legend(ncols=2, frameon=False, loc="upper left", fontsize=9)
    wide.set_title("Where the price comes from", size=11)
    if valuation.interval:
        close.axvspan(*valuation.interval, color=CONTINUE_FILL, linewidth=0)
    for index, (value, error, colour) in enumerate(points.values()):
        close.errorbar(
            value, index, xerr=1.96 * error, fmt="o", color=colour, ecolor=INK, capsize=3
        )
    close.set_yticks(range(len(points)), list(points))
    close.set_ylim(-0.7, len(points) - 0.3)
    close.ticklabel_format(axis="x", useOffset=False)
    close.locator_params(axis="x", nbins=4)
    close.set_title("The 95% interval" if valuation.interval else "With 95% error bars", size=11)
    return figure
