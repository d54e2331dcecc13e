"""The pricing engine, and its lazy link to each option."""

import warnings
import weakref
from dataclasses import replace
from typing import Any, NamedTuple

import QuantLib as ql

import qlstop
from qlstop import Contract, QlstopError, QlstopWarning, Settings, Valuation
from qlstop.models.base import Model
from qlstop.models.external import External
from qlstop.pricing.api import extend
from qlstop.pricing.greeks import DayCounts
from qlstop.pricing.misfit import Misfit
from qlstop_quantlib._arguments import by_name, read_market_options, read_settings
from qlstop_quantlib._calendar import DAYS_A_YEAR
from qlstop_quantlib._guard import check
from qlstop_quantlib._instruments import read_contract, require_supported
from qlstop_quantlib._processes import Market

native_set_engine = ql.Instrument.setPricingEngine


class Snapshot(NamedTuple):
    """Today's market and terms as plain data, with the settings to price them."""

    model: Model
    contract: Contract
    settings: dict[str, Any]
    day_counts: DayCounts | None
    misfit: Misfit


class MCDeltaTreeEngine:
    """Prices Bermudan and American options with Δ-trees.

    It takes the arguments of ``MCAmericanEngine`` or, for an array of processes, those of
    ``MCAmericanBasketEngine``, in their order and with their meaning. `process` may also be a
    ``HestonModel`` or a ``BatesModel``. `dividends`, `cashDividendModel`, `quantoHelper` and
    `localVol` are as in ``FdBlackScholesVanillaEngine``, but `localVol` is on by default. Its own
    keywords are `preset`, `engine`, `features`, `bags`, `maxDepth`, `minNodeSize`, `threads` and
    `discountCurve`; docs/quantlib.md has them all.
    """

    def __init__(
        self, process: Any, traits: str = "pseudorandom", *args: Any, **kwargs: Any
    ) -> None:
        given = by_name(args, kwargs, basket=isinstance(process, ql.StochasticProcessArray))
        self._market = Market(process, read_market_options(given))
        self._settings = read_settings(traits, given)
        self._steps, self._steps_per_year = given.get("timeSteps"), given.get("timeStepsPerYear")
        if not self._market.is_fast:
            warnings.warn(
                f"{type(process).__name__} runs through QuantLib's path generator. That is far "
                "slower, and gives no hedge, upper bound or Greeks.",
                QlstopWarning,
                stacklevel=2,
            )
            self._settings = {
                "train_paths": 50_000,
                "paths": 50_000,
                **self._settings,
                "threads": 1,
            }
        self._links: weakref.WeakKeyDictionary[Any, Link] = weakref.WeakKeyDictionary()
        # QuantLib holds the callback out of the garbage collector's sight, so it must not hold us.
        links = weakref.ref(self._links)
        self._observer = ql.Observer(lambda: _market_changed(links()))
        for observable in self._market.observables:
            self._observer.registerWith(observable)

    def valuation(self, option: Any, *, upper: bool = False, greeks: bool = False) -> Valuation:
        """The full result behind ``option.NPV()``: policy, probabilities, settings, timings.

        The `upper` bound and the `greeks` are computed when first asked for, and then kept.
        """
        _require_live(option)
        link = self._link(option)
        today = ql.Settings.instance().evaluationDate
        if link.valuation is None or not (is_frozen(option) or link.fresh_on == today):
            link.valuation, link.fresh_on = None, today
            snapshot = self._snapshot(option)
            link.valuation, link.day_counts = _price(snapshot), snapshot.day_counts
        link.valuation = extend(
            link.valuation, upper=upper, greeks=greeks, day_counts=link.day_counts
        )
        return link.valuation

    def _link(self, option: Any) -> "Link":
        return self._links.setdefault(option, Link())

    def _snapshot(self, option: Any) -> Snapshot:
        _require_live(option)
        market, dates = self._market, option.exercise().dates()
        try:
            calendar = market.calendar(dates)
            years = calendar.last_day / DAYS_A_YEAR
            steps_per_year = self._steps / years if self._steps else self._steps_per_year
            settings: dict[str, Any] = self._settings | {"steps_per_year": steps_per_year}
            contract = read_contract(option, calendar, len(market.assets), steps_per_year)
            model = market.model(calendar, contract, steps_per_year)
            misfit = check(market, calendar, model, contract, Settings(**settings))
            day_counts = market.day_counts(calendar, contract, dates)
        except QlstopError:
            raise
        except RuntimeError as error:
            raise QlstopError(
                f"The market must be readable until {dates[-1]}; QuantLib says: {error}. Link "
                "every handle, and extend each curve to that date or enable its extrapolation."
            ) from error
        return Snapshot(model, contract, settings, day_counts, misfit)


def _price(snapshot: Snapshot) -> Valuation:
    model = snapshot.model
    valuation = qlstop.price(model, snapshot.contract, **snapshot.settings)
    if isinstance(model, External):  # A result holds no QuantLib object.
        policy = replace(valuation.policy, model=replace(model, generate=None))
        valuation = replace(valuation, policy=policy)
    return replace(valuation, misfit=snapshot.misfit)


def _require_live(option: Any) -> None:
    require_supported(option)
    if option.isExpired():
        raise QlstopError(
            "Only a live option has a valuation; this one expired on "
            f"{option.exercise().lastDate()}. Its NPV() is 0."
        )


class Link:
    """What an engine remembers of one option."""

    valuation: Valuation | None = None
    fresh_on: Any = None  # the evaluation date of a result that nothing has outdated
    day_counts: DayCounts | None = None


def engine_of(option: Any) -> MCDeltaTreeEngine | None:
    return vars(option).get("_qlstop_engine")


def is_frozen(option: Any) -> bool:
    return "_qlstop_frozen_with" in vars(option)


def answering_engine(option: Any) -> MCDeltaTreeEngine | None:
    """A frozen option keeps the results of the engine that it had then: ours, or a native one."""
    engine: MCDeltaTreeEngine | None = vars(option).get("_qlstop_frozen_with", engine_of(option))
    return engine


def _market_changed(links: "weakref.WeakKeyDictionary[Any, Link] | None") -> None:
    for option, link in list(links.items()) if links else ():
        link.fresh_on = None
        if engine_of(option):
            native_set_engine(option, None)  # passes the notice on to the option's observers
