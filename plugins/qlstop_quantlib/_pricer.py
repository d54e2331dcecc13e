"""What is behind the engine: a market's reader, and a lazy link to each option."""

import weakref
from dataclasses import replace
from functools import partial
from typing import Any

import QuantLib as ql

import qlstop
from qlstop import Policy, QlstopError, Valuation
from qlstop._internal.markets import External
from qlstop._internal.numerics import Estimate
from qlstop._internal.policies import extend, unwrap
from qlstop_quantlib._arguments import read_settings
from qlstop_quantlib._equities import EquityReader
from qlstop_quantlib._rates.reader import MODELS, RatesReader
from qlstop_quantlib._sensitivities import sensitivities
from qlstop_quantlib._snapshot import Reader, Snapshot, Steps

native_set_engine = ql.Instrument.setPricingEngine


class Link:
    """What an engine remembers of one option."""

    valuation: Valuation | None = None
    fresh_on: Any = None  # the evaluation date and fingerprint of a result that still holds
    observer: Any = None  # of the option's own observables


class Pricer:
    def __init__(self, process: Any, traits: str, given: dict[str, Any]) -> None:
        kind = RatesReader if isinstance(process, MODELS) else EquityReader
        steps = Steps(given.get("timeSteps"), given.get("timeStepsPerYear"))
        self.reader: Reader = kind(process, given, read_settings(traits, given), steps)
        self._links: weakref.WeakKeyDictionary[Any, Link] = weakref.WeakKeyDictionary()
        self._observer = self._observing(self.reader.observables, None)

    def _observing(self, observables: Any, option: Any) -> Any:
        """Their notices outdate this option's result or, given None, every option's."""
        # QuantLib holds the callback out of the garbage collector's sight, so it must not hold us.
        links, only = weakref.ref(self._links), None if option is None else weakref.ref(option)
        observer = ql.Observer(lambda: _outdate(links(), only))
        for observable in observables:
            observer.registerWith(observable)
        return observer

    def valuation(self, option: Any, *, upper: bool = False, greeks: bool = False) -> Valuation:
        self._require_live(option)
        link = self.link(option)
        now = ql.Settings.instance().evaluationDate.serialNumber(), self.reader.fingerprint()
        if link.valuation is None or not (is_frozen(option) or link.fresh_on == now):
            link.valuation, link.fresh_on = None, now
            snapshot = self.reader.snapshot(option)
            link.observer = self._observing(snapshot.observables, option)
            link.valuation = _price(snapshot)
        link.valuation = extend(link.valuation, upper=upper, greeks=greeks)
        return link.valuation

    def sensitivities(self, option: Any, quotes: Any, shift: float | None) -> list[Estimate]:
        """Moving a quote outdates every result of this engine. It is put back, so they stand."""
        if is_frozen(option):
            raise QlstopError(
                "Sensitivities need the live market; this option is frozen. Unfreeze it."
            )
        valuation = self.valuation(option)
        fresh = [(link, link.fresh_on) for link in self._links.values()]
        try:
            return sensitivities(valuation, partial(self.reader.snapshot, option), quotes, shift)
        finally:
            for link, fresh_on in fresh:
                link.fresh_on = fresh_on

    def link(self, option: Any) -> Link:
        return self._links.setdefault(option, Link())

    def snapshot(self, option: Any) -> Snapshot:
        self._require_live(option)
        return self.reader.snapshot(option)

    def _require_live(self, option: Any) -> None:
        self.reader.require_supported(option)
        if option.isExpired():
            is_bond = isinstance(option, ql.Bond)
            last = option.maturityDate() if is_bond else option.exercise().lastDate()
            raise QlstopError(
                f"Only a live option has a valuation; this one expired on {last}. Its NPV() is 0."
            )


def _price(snapshot: Snapshot) -> Valuation:
    model = snapshot.model
    valuation = qlstop.price(model, snapshot.contract, **snapshot.settings)
    if isinstance(model, External):  # A result holds no QuantLib object.
        policy = replace(unwrap(valuation.policy), model=replace(model, generate=None))
        valuation = replace(valuation, policy=Policy(policy))
    return replace(valuation, misfit=snapshot.misfit)


def is_frozen(option: Any) -> bool:
    return "_qlstop_frozen_with" in vars(option)


def _outdate(
    links: "weakref.WeakKeyDictionary[Any, Link] | None", only: "weakref.ref[Any] | None"
) -> None:
    if links is None:
        return
    for option in list(links) if only is None else filter(None, [only()]):
        links[option].fresh_on = None
        if "_qlstop_engine" in vars(option):
            native_set_engine(option, None)  # passes the notice on to the option's observers
