"""What is behind the engine: a market, its settings, and a lazy link to each option."""

import warnings
import weakref
from dataclasses import replace
from typing import Any, NamedTuple

import QuantLib as ql

import qlstop
from qlstop import Contract, Policy, QlstopError, QlstopWarning, Settings, Valuation
from qlstop._internal.markets import EquityModel, External, Misfit
from qlstop._internal.policies import extend, unwrap
from qlstop_quantlib._arguments import read_market_options, read_settings
from qlstop_quantlib._calendar import DAYS_A_YEAR
from qlstop_quantlib._guard import check
from qlstop_quantlib._instruments import read_contract, require_supported
from qlstop_quantlib._processes import Market

native_set_engine = ql.Instrument.setPricingEngine


class Snapshot(NamedTuple):
    """Today's market and terms as plain data, with the settings to price them."""

    model: EquityModel
    contract: Contract
    settings: dict[str, Any]
    misfit: Misfit


class Link:
    """What an engine remembers of one option."""

    valuation: Valuation | None = None
    fresh_on: Any = None  # the evaluation date of a result that nothing has outdated


class Pricer:
    def __init__(self, process: Any, traits: str, given: dict[str, Any]) -> None:
        self._market = Market(process, read_market_options(given))
        self._settings = read_settings(traits, given)
        self._steps, self._steps_per_year = given.get("timeSteps"), given.get("timeStepsPerYear")
        if not self._market.is_fast:
            warnings.warn(
                f"{type(process).__name__} runs through QuantLib's path generator. That is far "
                "slower, and gives no hedge, upper bound or Greeks.",
                QlstopWarning,
                stacklevel=3,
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
        _require_live(option)
        link, today = self.link(option), ql.Settings.instance().evaluationDate
        if link.valuation is None or not (is_frozen(option) or link.fresh_on == today):
            link.valuation, link.fresh_on = None, today
            link.valuation = _price(self.snapshot(option))
        link.valuation = extend(link.valuation, upper=upper, greeks=greeks)
        return link.valuation

    def link(self, option: Any) -> Link:
        return self._links.setdefault(option, Link())

    def snapshot(self, option: Any) -> Snapshot:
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
            model = model.with_day_counts(market.day_counts(calendar, contract, dates))
        except QlstopError:
            raise
        except RuntimeError as error:
            raise QlstopError(
                f"The market must be readable until {dates[-1]}; QuantLib says: {error}. Link "
                "every handle, and extend each curve to that date or enable its extrapolation."
            ) from error
        return Snapshot(model, contract, settings, misfit)


def _price(snapshot: Snapshot) -> Valuation:
    model = snapshot.model
    valuation = qlstop.price(model, snapshot.contract, **snapshot.settings)
    if isinstance(model, External):  # A result holds no QuantLib object.
        policy = replace(unwrap(valuation.policy), model=replace(model, generate=None))
        valuation = replace(valuation, policy=Policy(policy))
    return replace(valuation, misfit=snapshot.misfit)


def _require_live(option: Any) -> None:
    require_supported(option)
    if option.isExpired():
        raise QlstopError(
            "Only a live option has a valuation; this one expired on "
            f"{option.exercise().lastDate()}. Its NPV() is 0."
        )


def is_frozen(option: Any) -> bool:
    return "_qlstop_frozen_with" in vars(option)


def _market_changed(links: "weakref.WeakKeyDictionary[Any, Link] | None") -> None:
    for option, link in list(links.items()) if links else ():
        link.fresh_on = None
        if "_qlstop_engine" in vars(option):
            native_set_engine(option, None)  # passes the notice on to the option's observers
