"""The pricing engine, and its lazy link to each option."""

import weakref
from typing import Any

import QuantLib as ql

import qlstop
from qlstop import Contract, QlstopError, Valuation
from qlstop.models.base import Model
from qlstop.pricing.api import extend
from qlstop_quantlib._arguments import by_name, read_settings
from qlstop_quantlib._calendar import Calendar
from qlstop_quantlib._instruments import read_contract, require_supported
from qlstop_quantlib._processes import discount_curve, read_model

native_set_engine = ql.Instrument.setPricingEngine


class MCDeltaTreeEngine:
    """Prices Bermudan and American options with Δ-trees.

    It takes the arguments of ``MCAmericanEngine`` or, for an array of processes, those of
    ``MCAmericanBasketEngine``, in their order and with their meaning. Its own keywords are
    `preset`, `engine`, `features`, `bags`, `maxDepth`, `minNodeSize`, `threads` and `dividends`;
    docs/quantlib.md has them all.
    """

    def __init__(
        self, process: Any, traits: str = "pseudorandom", *args: Any, **kwargs: Any
    ) -> None:
        if not isinstance(process, ql.StochasticProcess):
            raise QlstopError(f"process must be a QuantLib process; got {type(process).__name__}.")
        given = by_name(args, kwargs, basket=isinstance(process, ql.StochasticProcessArray))
        self._process = process
        self._settings = read_settings(traits, given)
        self._links: weakref.WeakKeyDictionary[Any, Link] = weakref.WeakKeyDictionary()
        # QuantLib holds the callback out of the garbage collector's sight, so it must not hold us.
        links = weakref.ref(self._links)
        self._observer = ql.Observer(lambda: _market_changed(links()))
        self._observer.registerWith(process)
        discount_curve(process)

    def valuation(self, option: Any, *, upper: bool = False, greeks: bool = False) -> Valuation:
        """The full result behind ``option.NPV()``: policy, probabilities, settings, timings.

        The `upper` bound and the `greeks` are computed when first asked for, and then kept.
        """
        require_supported(option)
        if option.isExpired():
            raise QlstopError(
                f"Only a live option has a valuation; this one expired on "
                f"{option.exercise().lastDate()}. Its NPV() is 0."
            )
        link = self._link(option)
        today = ql.Settings.instance().evaluationDate
        if link.valuation is None or not (link.frozen or link.fresh_on == today):
            link.valuation, link.fresh_on = None, today
            link.valuation = qlstop.price(*self._snapshot(option), **self._settings)
        link.valuation = extend(link.valuation, upper=upper, greeks=greeks)
        return link.valuation

    def _link(self, option: Any) -> "Link":
        return self._links.setdefault(option, Link())

    def _snapshot(self, option: Any) -> tuple[Model, Contract]:
        today = discount_curve(self._process).referenceDate()
        calendar = Calendar(today, option.exercise().dates())
        model = read_model(self._process, calendar)
        return model, read_contract(option, calendar, model.spots.size)


class Link:
    """What an engine remembers of one option."""

    valuation: Valuation | None = None
    fresh_on: Any = None  # the evaluation date of a result that nothing has outdated
    frozen = False


def engine_of(option: Any) -> MCDeltaTreeEngine | None:
    return vars(option).get("_qlstop_engine")


def _market_changed(links: "weakref.WeakKeyDictionary[Any, Link] | None") -> None:
    for option, link in list(links.items()) if links else ():
        link.fresh_on = None
        if engine_of(option):
            native_set_engine(option, None)  # passes the notice on to the option's observers
