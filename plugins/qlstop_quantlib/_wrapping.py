"""Replace methods of QuantLib's classes, and put the native ones back."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import QuantLib as ql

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
    """For a `setPricingEngine` that cannot take such an engine, and would fail inside SWIG."""

    def wrap(native: Method) -> Method:
        @functools.wraps(native)
        def setPricingEngine(self: Any, engine: Any) -> None:
            if isinstance(engine, engine_class):
                raise QlstopError(message.format(type(self).__name__))
            native(self, engine)

        return setPricingEngine

    return wrap


def refuse_until_registered(engine_class: type) -> None:
    """For an engine that is built with no `register()`: instruments then say what is missing."""
    message = (
        "An instrument takes MCDeltaTreeEngine only after qlstop_quantlib.register(); this {} got "
        "it before. Call register() first, then build the instrument."
    )
    with lock:
        for owner in (ql.Instrument, ql.BlackCalibrationHelper):
            if (owner, "setPricingEngine") not in _natives:
                wrap_method(owner, "setPricingEngine", refusing(engine_class, message))
