"""Receive QuantLib's notices, and pass them on to an instrument's own observers.

QuantLib calls the observers of an object in no fixed order, and an observer may do anything: ask
for a price, drop an engine, or raise. So our observers must survive being dropped while they run.
"""

import weakref
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import QuantLib as ql

# QuantLib crashes if an observer is destroyed before its own notice has returned to C++. So the
# one that ran last stays alive here, until another has run.
_ran_last: list["Watcher | None"] = [None]


class Watcher:
    """Calls `on_notice` whenever one of the objects that it watches has changed.

    QuantLib holds `on_notice` out of the garbage collector's sight, so it must refer only weakly to
    whatever owns this watcher.
    """

    def __init__(self, on_notice: Callable[[], None]) -> None:
        self._observer = ql.Observer(partial(_run, weakref.ref(self), on_notice))

    def watch(self, observables: Iterable[Any]) -> None:
        """Add these. One that is watched already is still watched once."""
        for observable in observables:
            self._observer.registerWith(observable)


def _run(reference: "weakref.ref[Watcher]", on_notice: Callable[[], None]) -> None:
    watcher = reference()
    try:
        on_notice()
    finally:
        _ran_last[0] = watcher


def evaluation_date() -> Any:
    """An observable that changes with the evaluation date, which Python cannot observe itself."""
    return ql.BlackConstantVol(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed())


def is_frozen(option: Any) -> bool:
    return "_qlstop_frozen_with" in vars(option)


def notify_observers(option: Any) -> None:
    """Tell the option's observers that it has changed, and leave it frozen or not, as it was.

    C++ never sees an option with our engine as calculated, so by default it forwards no notice.
    Unfreezing always sends one.
    """
    was_frozen = is_frozen(option)
    try:
        option.freeze()
    finally:
        try:
            option.unfreeze()
        finally:
            if was_frozen:
                option.freeze()
