"""The engine's `defaultCurve`, `creditSpread`, `recovery` and `defaultDrop`, as a model."""

import math
from typing import Any, NamedTuple

import QuantLib as ql

from qlstop import QlstopError
from qlstop._errors import number
from qlstop.core.model import Model
from qlstop.models.credit import Defaultable
from qlstop.models.curves import shifted
from qlstop_quantlib._arguments import quote_handle_of
from qlstop_quantlib._calendar import Calendar

_USUAL_RECOVERY = 0.4  # beside a default curve


def default_curve_handle(name: str, curve: Any) -> Any:
    if isinstance(curve, ql.DefaultProbabilityTermStructure):
        return ql.DefaultProbabilityTermStructureHandle(curve)
    if not isinstance(curve, ql.DefaultProbabilityTermStructureHandle):
        raise QlstopError(
            f"{name} must be a default curve, such as ql.FlatHazardRate, or its handle; got "
            f"{curve!r}."
        )
    return curve


class Credit(NamedTuple):
    """A live default curve or, in its place, a live credit spread."""

    curve: Any
    spread: Any
    recovery: float
    drop: float

    @staticmethod
    def of(given: dict[str, Any]) -> "Credit | None":
        """The default that an engine's arguments ask for, if they ask for any."""
        curve, has_spread = given.get("defaultCurve"), "creditSpread" in given
        if curve is None and not has_spread:
            for name in given.keys() & {"recovery", "defaultDrop"}:
                raise QlstopError(
                    f"{name} needs a defaultCurve or a creditSpread; got neither. Pass one, or "
                    f"leave {name} out."
                )
            return None
        if curve is not None and has_spread:
            raise QlstopError("Give defaultCurve or creditSpread; got both.")
        recovery = given.get("recovery", 0.0 if has_spread else _USUAL_RECOVERY)
        recovery = number("recovery (0.4 is 40%)", recovery, 0, 0.99 if has_spread else 1)
        drop = number("defaultDrop (1 is the whole price)", given.get("defaultDrop", 1.0), 0, 1)
        if has_spread:
            return Credit(
                None, quote_handle_of("creditSpread", given["creditSpread"]), recovery, drop
            )
        return Credit(default_curve_handle("defaultCurve", curve), None, recovery, drop)

    @property
    def observable(self) -> Any:
        return (self.spread if self.curve is None else self.curve).asObservable()

    def added_to(self, market: Any, calendar: Calendar, discount_curve: Any) -> Model:
        """The market with this default. A spread s is the hazard rate s / (1 - recovery), for a
        year of the discount curve's day counter."""
        if self.curve is None:
            spread = number("creditSpread (0.01 is 100 bp)", self.spread.value(), 0, 5)
            unit = calendar.unit(discount_curve, power=1)
            hazard = shifted(0.0, spread / (1 - self.recovery), unit)
        else:
            calendar.warn_of_distant_starts([self.curve], discount_curve)
            survival, when = self.curve.survivalProbability, calendar.when(self.curve)
            start = survival(when(0))  # The issuer has survived until today.
            hazard = calendar.term(lambda day: -math.log(max(survival(when(day)) / start, 1e-300)))
            unit = calendar.unit(self.curve, power=1)
        return Defaultable(market, hazard, self.recovery, self.drop, unit)
