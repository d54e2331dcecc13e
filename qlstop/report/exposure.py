"""An exposure's profile as text, as JSON, as CSV and as a picture."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qlstop._words import decimals_of, in_years, percent, with_error
from qlstop.numerics.moments import Estimate
from qlstop.report.tables import as_csv
from qlstop.valuation.exposure.profile import MEASURES, Profile

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _titles(profile: Profile) -> dict[str, str]:
    titles = "Discounted EE", "Discounted ENE", f"PFE at {percent(profile.quantile)}"
    return dict(zip(MEASURES, titles, strict=True))


def _with_errors(profile: Profile, name: str) -> tuple[Any, Any]:
    return getattr(profile, name), getattr(profile, f"{name}_std_error")


def profile_rows(profile: Profile) -> list[tuple[str, ...]]:
    """A header, and a row for each date. A column has the decimals that its largest error needs."""
    columns = [[str(day or "") for day in profile.dates], [f"{t:.3f}" for t in profile.years]]
    for name in MEASURES:
        values, errors = _with_errors(profile, name)
        places = decimals_of(float(np.abs(values).max()), float(errors.max()))
        spreads = [f"{error:,.{places}f}" for error in errors]
        width = max(map(len, spreads))
        pairs = zip(values, spreads, strict=True)
        columns.append([f"{value:z,.{places}f} ± {error:>{width}}" for value, error in pairs])
    header = "Date" if profile.dates[0] else "", "Years", *_titles(profile).values()
    return [header, *zip(*columns, strict=True)]


def summary_rows(profile: Profile, cva: Estimate | None) -> list[tuple[str, str]]:
    rows = [("Value today", with_error(profile.price, profile.std_error))]
    for name in ("discounted_ee", "pfe"):
        values, errors = _with_errors(profile, name)
        peak = int(values.argmax())
        when = profile.dates[peak] or in_years(profile.years[peak])
        rows.append(
            (
                f"Peak {_titles(profile)[name].replace('Dis', 'dis')}",
                f"{with_error(values[peak], errors[peak])} ({when})",
            )
        )
    rows += [("CVA", with_error(*cva))] if cva else []
    return [*rows, ("Paths", f"{profile.paths:,}")]


def as_plain(profile: Profile, cva: Estimate | None) -> dict[str, Any]:
    """The object that ``qlstop exposure --json`` prints."""
    columns = profile.columns()
    columns["date"] = [day and day.isoformat() for day in profile.dates]
    plain = {name: getattr(profile, name) for name in ("price", "std_error", "quantile", "paths")}
    plain |= {"cva": cva.value, "cva_std_error": cva.std_error} if cva else {}
    rows = zip(*columns.values(), strict=True)
    return plain | {"profile": [dict(zip(columns, row, strict=True)) for row in rows]}


def profile_csv(profile: Profile) -> str:
    columns = profile.columns()
    return as_csv(columns, zip(*columns.values(), strict=True), digits=10)


def profile_figure(profile: Profile) -> "Figure":
    """Each measure through time, in a band of two standard errors. The negative exposure is drawn
    below zero."""
    from qlstop.report.canvas import CONTINUE, FAINT, INK, STOP, canvas

    figure, (axes,) = canvas(8, 4.5)
    when: Any = profile.dates if profile.dates[0] else profile.years
    for name, sign, colour in ("pfe", 1, STOP), (MEASURES[0], 1, CONTINUE), (MEASURES[1], -1, INK):
        values, errors = _with_errors(profile, name)
        marker = "." if values.size <= 60 else ""
        axes.plot(when, sign * values, color=colour, marker=marker, label=_titles(profile)[name])
        band = sign * values - 2 * errors, sign * values + 2 * errors
        axes.fill_between(when, *band, color=colour, alpha=0.2, linewidth=0)
    axes.axhline(0, color=FAINT, linewidth=0.8)
    axes.set(xlabel="" if profile.dates[0] else "Years", ylabel="Exposure")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:z,.10g}")
    axes.set_title("Exposure, in a band of two standard errors", loc="left", fontsize=11)
    axes.legend(frameon=False)
    return figure
