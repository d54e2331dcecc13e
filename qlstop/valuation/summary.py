"""A valuation in a few lines."""

from typing import TYPE_CHECKING

from qlstop._descriptions import greek_unit
from qlstop._words import decimals_of, with_error
from qlstop.core.contract import BaseContract
from qlstop.learning.american import grid_of
from qlstop.policies.policy import unwrap

if TYPE_CHECKING:
    from qlstop.valuation.result import Valuation


def dual_bounds(valuation: "Valuation") -> list[tuple[str, float, float]]:
    """The name, value and standard error of each bound that is not the price itself."""
    contract, bounds = valuation.policy.contract, []
    is_extrapolated = valuation.grid and valuation.grid.extrapolated
    if valuation.interval and (contract.issuer_decides or is_extrapolated):
        bounds.append(("Lower bound", valuation.lower_bound or 0, valuation.lower_std_error or 0))
    if valuation.interval and contract.holder_decides:
        bounds.append(("Upper bound", valuation.upper_bound or 0, valuation.upper_std_error or 0))
    return bounds


def price_name(contract: BaseContract | None) -> str:
    """What a policy's price is of the true value. If both parties decide, or it is
    extrapolated, it is no bound."""
    if grid_of(contract):
        return "estimate"
    if contract is None or not contract.issuer_decides:
        return "lower bound"
    return "estimate" if contract.holder_decides else "upper bound"


def held_name(valuation: "Valuation") -> str:
    return unwrap(valuation.policy).term_sheet.held_name


def result_rows(valuation: "Valuation") -> list[tuple[str, str]]:
    digits = decimals_of(valuation.price, valuation.std_error)
    probabilities = valuation.exercise_probabilities
    rows = [("Price", f"{with_error(valuation.price, valuation.std_error)} (one standard error)")]
    if grid := valuation.grid:
        dates, loss = len(valuation.exercise_times), with_error(grid.loss, grid.loss_std_error)
        if grid.extrapolated:
            rows.append((f"On {dates:,} dates", with_error(grid.price, grid.std_error)))
        rows.append(
            ("The dates lose", loss + (", added back" if grid.extrapolated else ", not added back"))
        )
    if valuation.interval:
        low, high = valuation.interval
        rows += [(name, with_error(*bound)) for name, *bound in dual_bounds(valuation)]
        rows.append(("95% interval", f"{low:.{digits}f} to {high:.{digits}f}"))
    rows += [
        (held_name(valuation), with_error(valuation.european, valuation.european_std_error)),
        ("Early-exercise premium", f"{valuation.early_exercise_premium:z.{digits}f}"),
        ("On training paths", f"{valuation.train_price:.{digits}f}"),
    ]
    for name, value in valuation.outcomes.items():
        rows.append((name.replace("_", " ").capitalize(), _outcome_text(name, value, digits)))
    if not valuation.outcomes:
        early, last = sum(probabilities[:-1]), probabilities[-1]
        rows.append(("Exercised", f"{early:.1%} early, {last:.1%} at maturity"))
    return rows


def _outcome_text(name: str, value: float, digits: int) -> str:
    """An outcome is a chance, a time or an amount, as its name tells."""
    if name.endswith("probability"):
        return f"{value:.1%}"
    return f"{value:.3g} years" if name.endswith("life") else f"{value:.{digits}f}"


def greek_rows(valuation: "Valuation") -> list[tuple[str, str]]:
    """A labelled row for each Greek of each asset. A Greek's first row has its unit."""
    rows = []
    for name, (value, error) in valuation.greeks.items() if valuation.greeks else ():
        pairs = (
            list(zip(value, error, strict=True)) if isinstance(value, tuple) else [(value, error)]
        )
        unit = greek_unit(valuation.policy.model, name)
        for asset, pair in enumerate(pairs, 1):
            label = f"{name.title()}, asset {asset}" if len(pairs) > 1 else name.title()
            text = with_error(*pair)
            rows.append((label, f"{text} ({unit})" if unit and asset == 1 else text))
    return rows


def run_rows(valuation: "Valuation") -> list[tuple[str, str]]:
    settings, seconds = valuation.settings, valuation.seconds
    timing = f"{seconds.fit:.2f} to fit, {seconds.price:.2f} to price"
    if valuation.interval:
        timing += f", {seconds.upper:.2f} to bound"
    return [
        ("Method", f"{settings.engine}, preset {settings.preset}, seed {settings.seed}"),
        ("Paths", f"{settings.train_paths:,} to fit, {valuation.paths:,} to price"),
        ("Seconds", timing),
    ]
