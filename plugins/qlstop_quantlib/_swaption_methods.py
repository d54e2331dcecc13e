"""The results of a swaption beside its price. Their names and arguments are QuantLib's."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import QuantLib as ql

from qlstop import QlstopError
from qlstop_quantlib._engine import MCDeltaTreeEngine, pricer_of
from qlstop_quantlib._recorded import arguments

if TYPE_CHECKING:
    from qlstop.contracts.rates.deals import Swaption
    from qlstop_quantlib._rates.reader import RatesReader


def _greek(name: str, engine: MCDeltaTreeEngine, option: Any) -> Any:
    return getattr(engine.valuation(option, greeks=True).greeks, name).value


def _not_provided(name: str, engine: MCDeltaTreeEngine, option: Any) -> Any:
    raise QlstopError(
        f"{name} not provided; MCDeltaTreeEngine gives a swaption's delta and vega. "
        "engine.valuation(swaption) has the exercise probabilities and the bounds."
    )


def _probabilities(engine: MCDeltaTreeEngine, option: Any) -> tuple[float, ...]:
    """The chance of exercise on each date that is left, and then the chance of none. An American's
    dates are those on which it is decided."""
    valuation, exercise = engine.valuation(option), arguments(option)[1]
    found = list(valuation.exercise_probabilities)
    if exercise.type() != ql.Exercise.American:
        today = ql.Settings.instance().evaluationDate
        chances = dict(zip(valuation.exercise_dates or (), found, strict=False))
        found = [chances.get(date.to_date(), 0.0) for date in exercise.dates() if date >= today]
    elif cast(
        "Swaption", valuation.policy.contract
    ).delivery.runs_on:  # Its last date is no right, but the end.
        found.pop()
    return *found, 1 - sum(found)


def _by_their_grid(
    name: str, engine: MCDeltaTreeEngine, option: Any, *args: Any, **kwargs: Any
) -> Any:
    """A result that has no early exercise in it, from QuantLib's own engine for the same model."""
    model, *market, has_today = cast("RatesReader", pricer_of(engine).reader).gaussian_market
    if not isinstance(model, ql.Gsr):
        raise QlstopError(
            f"{name} not provided; QuantLib's own engine gives it, and needs a Gsr. Got a "
            f"{type(model).__name__}."
        )
    terms = model, 64, 7.0, True, False, *market
    if isinstance(option, ql.FloatFloatSwaption):
        twin = ql.FloatFloatSwaption(*arguments(option))
        twin.setPricingEngine(ql.Gaussian1dFloatFloatSwaptionEngine(*terms, has_today))
    else:
        twin = ql.NonstandardSwaption(*arguments(option))
        twin.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(*terms))
    return getattr(twin, name)(*args, **kwargs)


_OF_BLACK = "annuity", "forwardPrice", "strike", "atmForward", "swapLength", "stdDev"
_OF_GAUSSIAN: dict[str, Callable[..., Any]] = {
    "probabilities": _probabilities,
    "calibrationBasket": partial(_by_their_grid, "calibrationBasket"),
}
OF_SWAPTIONS: dict[type, dict[str, Callable[..., Any]]] = {
    ql.Swaption: {
        **{name: partial(_greek, name) for name in ("delta", "vega")},
        **{name: partial(_not_provided, name) for name in _OF_BLACK},
    },
    ql.NonstandardSwaption: dict(_OF_GAUSSIAN),
    ql.FloatFloatSwaption: {
        **_OF_GAUSSIAN,
        "underlyingValue": partial(_by_their_grid, "underlyingValue"),
    },
}
