"""Add the engine to the QuantLib module.

``PricingEngine`` cannot be subclassed from Python, so the instruments' methods are wrapped. On an
instrument that does not have our engine, each wrapper calls the native method and nothing else.
"""

import functools
import weakref
from typing import Any

import QuantLib as ql

from qlstop import QlstopError
from qlstop_quantlib import _coupon_limits
from qlstop_quantlib._bond_methods import OF_A_CALLABLE_BOND, OF_ANY_BOND, needs_engine
from qlstop_quantlib._callable_bond import CallableBond
from qlstop_quantlib._engine import (
    MCDeltaTreeEngine,
    answering_engine,
    engine_of,
    pricer_of,
)
from qlstop_quantlib._instruments import OwnInstrument
from qlstop_quantlib._notices import is_frozen, notify_observers
from qlstop_quantlib._pricer import require_live
from qlstop_quantlib._recorded import REMEMBERED, remembering
from qlstop_quantlib._swaption_methods import OF_SWAPTIONS
from qlstop_quantlib._term_sheets import DatedInstrument
from qlstop_quantlib._wrapping import Method, Wrap, lock, refusing, restore_methods, wrap_method

_NO_CALIBRATION = (
    "Calibration needs a smooth price from one of QuantLib's own engines; this {} got "
    "MCDeltaTreeEngine. Give the helpers an analytic or a grid engine, then give ours the "
    "calibrated model."
)
_marked: weakref.WeakSet[Any] = weakref.WeakSet()  # the instruments that carry a note of ours


def register() -> None:
    """Make ``ql.MCDeltaTreeEngine`` available. Call it before building options and processes."""
    with lock:
        if hasattr(ql, "MCDeltaTreeEngine"):
            return
        for each in _wrappers():
            wrap_method(*each)
        ql.MCDeltaTreeEngine = MCDeltaTreeEngine


def unregister() -> None:
    """Undo `register()`. Options that had our engine are left with none."""
    with lock:
        vars(ql).pop("MCDeltaTreeEngine", None)
        restore_methods()
        while _marked:
            _attach(option := _marked.pop(), None)
            vars(option).pop("_qlstop_frozen_with", None)


def _wrappers() -> list[tuple[Any, str, Wrap]]:
    no_calibration = refusing(MCDeltaTreeEngine, _NO_CALIBRATION)
    wrappers: list[tuple[Any, str, Wrap]] = [
        (ql.BlackCalibrationHelper, "setPricingEngine", no_calibration),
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
    for owner, methods in OF_SWAPTIONS.items():
        wrappers += [(owner, name, _result(ours)) for name, ours in methods.items()]
    callables = dict.fromkeys((ql.CallableBond, CallableBond), OF_A_CALLABLE_BOND)
    for owner, methods in {ql.Bond: OF_ANY_BOND, **callables}.items():
        wrappers += [(owner, name, _bond_result(name, ours)) for name, ours in methods.items()]
    wrappers += [(owner, "__init__", remembering) for owner in REMEMBERED]
    wrappers += _coupon_limits.wrappers()
    # An older QuantLib lacks some of the methods.
    return [(owner, name, wrap) for owner, name, wrap in wrappers if name in vars(owner)]


def _setting_engine(native: Method) -> Method:
    @functools.wraps(native)
    def setPricingEngine(self: Any, engine: Any) -> None:
        old, new = engine_of(self), engine if isinstance(engine, MCDeltaTreeEngine) else None
        if engine is MCDeltaTreeEngine:
            raise QlstopError("An engine must be built; got the class. Give it a process or model.")
        if new:
            pricer_of(new).reader.require_supported(self)
        elif isinstance(self, OwnInstrument) and engine is not None:
            raise QlstopError(
                f"Only MCDeltaTreeEngine prices a {type(self).__name__}; got "
                f"{type(engine).__name__}."
            )
        elif not old:
            native(self, engine)
            return
        _attach(self, new)  # before any observer hears of it
        try:
            # With no engine, C++ callers fail where they would return the previous engine's price.
            native(self, None if new else engine)
        except TypeError:
            _attach(self, old)
            raise
        if old and not is_frozen(self):
            notify_observers(self)

    return setPricingEngine


def _attach(option: Any, engine: MCDeltaTreeEngine | None) -> None:
    """Make this the option's engine or, given None, take ours away."""
    if old := vars(option).pop("_qlstop_engine", None):
        pricer_of(old).link(option).is_attached = False
    if engine:
        vars(option)["_qlstop_engine"] = engine
        pricer_of(engine).link(option).is_attached = True
        _marked.add(option)


def _getting_engine(native: Method) -> Method:
    return functools.wraps(native)(lambda self: engine_of(self) or native(self))


def _result(ours: Method) -> Wrap:
    def wrap(native: Method) -> Method:
        @functools.wraps(native)
        def method(self: Any, *args: Any, **kwargs: Any) -> Any:
            if (engine := answering_engine(self)) is None:
                return native(self, *args, **kwargs)
            if self.isExpired():  # C++ cannot tell that a note has autocalled.
                return 0.0 if isinstance(self, DatedInstrument) else native(self, *args, **kwargs)
            return ours(engine, self, *args, **kwargs)

        return method

    return wrap


def _bond_result(name: str, ours: Method) -> Wrap:
    def wrap(native: Method) -> Method:
        @functools.wraps(native)
        def method(self: Any, *args: Any, **kwargs: Any) -> Any:
            # A spread is no result that freezing keeps.
            engine = engine_of(self) if name in OF_A_CALLABLE_BOND else answering_engine(self)
            if engine is not None and name in OF_A_CALLABLE_BOND:
                require_live(self, f"a result for {name}")
            if engine is None or self.isExpired() or not needs_engine(name, args):
                return native(self, *args, **kwargs)
            return ours(engine, self, *args, **kwargs)

        return method

    return wrap


def _recalculating(native: Method) -> Method:
    """Our `recalculate`. As in QuantLib, it prices even a frozen option anew, and then notifies its
    observers."""

    @functools.wraps(native)
    def recalculate(self: Any) -> None:
        engine, frozen = engine_of(self), is_frozen(self)
        if frozen:
            self._qlstop_frozen_with = engine
        if engine is None or self.isExpired():
            (notify_observers if engine and isinstance(self, DatedInstrument) else native)(self)
            return
        link = pricer_of(engine).link(self)
        last, link.result = link.result, None
        pricer_of(engine).reader.forget()
        try:
            engine.valuation(self)
        finally:
            if frozen:
                link.result = link.result or last
            notify_observers(self)

    return recalculate


def _freezing(native: Method) -> Method:
    @functools.wraps(native)
    def freeze(self: Any) -> None:
        if isinstance(self, ql.Instrument):
            self._qlstop_frozen_with = answering_engine(self)
            _marked.add(self)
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
    if name == "elasticity":
        (spot,), price = pricer_of(engine).reader.spots(), engine.valuation(option).price
        return _greek("delta", engine, option) * spot / price if price else 0.0
    if name == "dividendRho":
        first, *others = values = [each.value for each in pricer_of(engine).dividend_rhos(option)]
        return tuple(values) if others else first
    if name not in ("delta", "gamma", "vega", "rho", "theta"):
        raise QlstopError(
            f"{name} not provided; MCDeltaTreeEngine gives delta, gamma, vega, rho, dividendRho, "
            "theta and elasticity. For any other, price a changed option with the same engine."
        )
    return getattr(engine.valuation(option, greeks=True).greeks, name).value
