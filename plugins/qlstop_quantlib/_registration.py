"""Add the engine to the QuantLib module.

``PricingEngine`` cannot be subclassed from Python, so the instruments' methods are wrapped. On an
instrument that does not have our engine, each wrapper calls the native method and nothing else.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

import QuantLib as ql

from qlstop import QlstopError
from qlstop_quantlib._bond_methods import OF_A_CALLABLE_BOND, OF_ANY_BOND, needs_engine
from qlstop_quantlib._engine import (
    MCDeltaTreeEngine,
    answering_engine,
    engine_of,
    pricer_of,
)
from qlstop_quantlib._instruments import CustomOption
from qlstop_quantlib._memory import REMEMBERED, remembering
from qlstop_quantlib._pricer import is_frozen, native_set_engine

Method = Callable[..., Any]

_SWAPTION_RESULTS = {
    ql.Swaption: (
        "delta",
        "vega",
        "annuity",
        "forwardPrice",
        "strike",
        "atmForward",
        "swapLength",
        "stdDev",
    ),
    ql.NonstandardSwaption: ("probabilities",),
    ql.FloatFloatSwaption: ("probabilities", "underlyingValue"),
}
_natives: dict[tuple[Any, str], Method] = {}
_lock = threading.Lock()


def register() -> None:
    """Make ``ql.MCDeltaTreeEngine`` available. Call it before building options and processes."""
    with _lock:
        if _natives:
            return
        for owner, name, wrap in _wrappers():
            _natives[owner, name] = native = vars(owner)[name]
            setattr(owner, name, wrap(native))
        ql.MCDeltaTreeEngine = MCDeltaTreeEngine


def unregister() -> None:
    """Undo `register()`. Options that had our engine are left with none."""
    with _lock:
        if _natives:
            del ql.MCDeltaTreeEngine
        while _natives:
            (owner, name), native = _natives.popitem()
            setattr(owner, name, native)


def _wrappers() -> list[tuple[Any, str, Callable[[Method], Method]]]:
    wrappers: list[tuple[Any, str, Callable[[Method], Method]]] = [
        (ql.Instrument, "setPricingEngine", _setting_engine),
        (ql.Instrument, "pricingEngine", _getting_engine),
        (ql.Instrument, "NPV", _result(lambda e, option: e.valuation(option).price)),
        (ql.Instrument, "errorEstimate", _result(lambda e, option: e.valuation(option).std_error)),
        (ql.LazyObject, "recalculate", _recalculating),
        (ql.LazyObject, "freeze", _freezing),
        (ql.LazyObject, "unfreeze", _unfreezing),
    ]
    for owner in (ql.OneAssetOption, ql.MultiAssetOption):
        for name in vars(owner):
            if not name.startswith("_") and name != "thisown":
                wrappers.append((owner, name, _result(functools.partial(_greek, name))))
    for owner, names in _SWAPTION_RESULTS.items():
        wrappers += [(owner, n, _result(functools.partial(_swaption_greek, n))) for n in names]
    for owner, methods in ((ql.Bond, OF_ANY_BOND), (ql.CallableBond, OF_A_CALLABLE_BOND)):
        wrappers += [(owner, name, _bond_result(name, ours)) for name, ours in methods.items()]
    return wrappers + [(owner, "__init__", remembering) for owner in REMEMBERED]


def _setting_engine(native: Method) -> Method:
    @functools.wraps(native)
    def setPricingEngine(self: Any, engine: Any) -> None:
        if isinstance(engine, MCDeltaTreeEngine):
            pricer_of(engine).reader.require_supported(self)
            # C++ callers then fail, where they would return the previous engine's price.
            native_set_engine(self, None)
            self.alwaysForwardNotifications()  # C++ never sees the option as calculated
            self._qlstop_engine = engine
            pricer_of(engine).link(self)
        elif isinstance(self, CustomOption) and engine is not None:
            raise QlstopError(
                f"Only MCDeltaTreeEngine prices a CustomOption; got {type(engine).__name__}."
            )
        else:
            native(self, engine)
            ours = vars(self).pop("_qlstop_engine", None)
            if ours and not ql.LazyObject.forwardsAllNotifications():
                self.forwardFirstNotificationOnly()

    return setPricingEngine


def _getting_engine(native: Method) -> Method:
    return functools.wraps(native)(lambda self: engine_of(self) or native(self))


def _result(ours: Callable[[MCDeltaTreeEngine, Any], Any]) -> Callable[[Method], Method]:
    def wrap(native: Method) -> Method:
        @functools.wraps(native)
        def method(self: Any) -> Any:
            engine = answering_engine(self)
            return native(self) if engine is None or self.isExpired() else ours(engine, self)

        return method

    return wrap


def _bond_result(name: str, ours: Method) -> Callable[[Method], Method]:
    def wrap(native: Method) -> Method:
        @functools.wraps(native)
        def method(self: Any, *args: Any, **kwargs: Any) -> Any:
            engine = answering_engine(self)
            if engine is None or self.isExpired() or not needs_engine(name, args):
                return native(self, *args, **kwargs)
            return ours(engine, self, *args, **kwargs)

        return method

    return wrap


def _recalculating(native: Method) -> Method:
    """As in QuantLib, it prices even a frozen option anew, and then notifies its observers."""

    @functools.wraps(native)
    def recalculate(self: Any) -> None:
        engine, frozen = engine_of(self), is_frozen(self)
        if frozen:
            self._qlstop_frozen_with = engine
        if engine is None or self.isExpired():
            native(self)
            return
        pricer_of(engine).link(self).valuation = None
        pricer_of(engine).reader.forget()
        try:
            engine.valuation(self)
        finally:
            _notify_observers(self, frozen)

    return recalculate


def _notify_observers(option: Any, frozen: bool) -> None:
    """Python has no call for this, but unfreezing does it, and so does setting an engine."""
    if frozen:
        option.unfreeze()
        option.freeze()
    else:
        native_set_engine(option, None)


def _freezing(native: Method) -> Method:
    @functools.wraps(native)
    def freeze(self: Any) -> None:
        if isinstance(self, ql.Instrument):
            self._qlstop_frozen_with = answering_engine(self)
        native(self)

    return freeze


def _unfreezing(native: Method) -> Method:
    @functools.wraps(native)
    def unfreeze(self: Any) -> None:
        vars(self).pop("_qlstop_frozen_with", None)
        native(self)

    return unfreeze


def _greek(name: str, engine: MCDeltaTreeEngine, option: Any) -> Any:
    if name == "thetaPerDay":
        return _greek("theta", engine, option) / 365
    if name not in ("delta", "gamma", "vega", "rho", "theta"):
        raise QlstopError(
            f"{name} not provided; MCDeltaTreeEngine gives delta, gamma, vega, rho and theta."
        )
    return getattr(engine.valuation(option, greeks=True).greeks, name).value


def _swaption_greek(name: str, engine: MCDeltaTreeEngine, option: Any) -> Any:
    if name not in ("delta", "vega"):
        raise QlstopError(
            f"{name} not provided; MCDeltaTreeEngine gives a swaption's delta and vega. "
            "engine.valuation(swaption) has the exercise probabilities and the bounds."
        )
    return _greek(name, engine, option)
