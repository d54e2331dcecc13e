"""Replace methods of QuantLib's classes, and put the native ones back."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import QuantLib as ql
from QuantLib import _QuantLib

from qlstop import QlstopError

Method = Callable[..., Any]
Wrap = Callable[[Method], Method]

lock = threading.RLock()
_natives: dict[tuple[Any, str], Method] = {}


def wrap_method(owner: Any, name: str, wrap: Wrap) -> None:
    """Put `wrap` of the native method in its place, and in place of any earlier wrapper."""
    setattr(owner, name, wrap(_natives.setdefault((owner, name), vars(owner)[name])))


def restore_methods() -> None:
    while _natives:
        (owner, name), native = _natives.popitem()
        setattr(owner, name, native)


def refusing(engine_class: type, message: str) -> Wrap:
    """Wrap a `setPricingEngine` to refuse an engine that it cannot take, and would fail on inside
    SWIG."""

    def wrap(native: Method) -> Method:
        @functools.wraps(native)
        def setPricingEngine(self: Any, engine: Any) -> None:
            if isinstance(engine, engine_class):
                raise QlstopError(message.format(type(self).__name__))
            native(self, engine)

        return setPricingEngine

    return wrap


def refuse_until_registered(engine_class: type) -> None:
    """Make instruments say what is missing, if an engine is built with no `register()`.

    In ``option.setPricingEngine(Engine(...))`` Python has found the method before the engine is
    built, so it is the function behind that method which is wrapped.
    """
    message = (
        "An instrument takes MCDeltaTreeEngine only after qlstop_quantlib.register(); this {} got "
        "it before. Call register() first, then build the instrument."
    )
    with lock:
        if (ql.Instrument, "setPricingEngine") not in _natives:
            for name in ("Instrument_setPricingEngine", "BlackCalibrationHelper_setPricingEngine"):
                wrap_method(_QuantLib, name, refusing(engine_class, message))
