"""Random contracts on shares, each with its twin as a function where one can be written."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import qlstop
from experiments.identities.checks import Dice
from experiments.identities.shares import Market

EXERCISES = "European", "Bermudan", "monthly Bermudan", "American"  # each has the one before it
_CLOSES = 8  # of an average, an extreme or a note


def exercise(name: str, market: Market) -> Any:
    if name == "American":
        return qlstop.American(market.years)
    if name == "European":
        return qlstop.European(market.years)
    return qlstop.Bermudan.evenly(market.years, 4 if name == "Bermudan" else 12)


@dataclass(frozen=True)
class Terms:
    """Its levels are in deviations from the market's unit, so it suits any market."""

    kind: str
    side: int  # 1 for a call, -1 for a put
    strike: float
    barrier: float
    on: str
    flag: bool  # a second choice, which each kind reads in its own way

    @staticmethod
    def drawn(dice: Dice, market: Market, kinds: Any = None) -> "Terms":
        fitting = [k for k in kinds or CONTRACTS if market.kind != "basket" or k not in _ONE_ASSET]
        barrier = dice.pick([1, -1]) * dice.pick([0.05, 0.2, 0.5, 1.0, 1.5])
        side, on = dice.pick([1, -1]), dice.pick(["max", "min", "average"])
        flag = dice.pick([True, False])
        return Terms(dice.name(fitting), side, dice.between(-0.8, 0.8), barrier, on, flag)

    def contract(self, market: Market, style: str) -> Any:
        return CONTRACTS[self.kind](self, market, style)

    def twin(self, market: Market, style: str) -> Any:
        return TWINS[self.kind](self, market, style)

    @property
    def type(self) -> str:
        return "call" if self.side > 0 else "put"

    def basket(self, market: Market) -> str | None:
        return self.on if market.kind == "basket" else None

    def payoff(self, market: Market) -> Any:
        kind = qlstop.Call if self.side > 0 else qlstop.Put
        return kind(market.level(self.strike), self.basket(market))

    def digital(self, market: Market) -> Any:
        strike = market.level(self.strike)
        return qlstop.CashOrNothing(self.type, strike, market.unit / 10, self.basket(market))

    def knock(self, market: Market, effect: str, continuous: bool, rebate: float = 0.0) -> Any:
        kind = f"{'up' if self.barrier > 0 else 'down'}-and-{effect}"
        return qlstop.Barrier(kind, market.level(self.barrier), rebate, continuous=continuous)

    def corridor(self, market: Market, effect: str) -> Any:
        levels = sorted(map(market.level, (self.barrier, -1.5 * np.sign(self.barrier))))
        return qlstop.DoubleBarrier(f"knock-{effect}", *levels, continuous=True)

    def level(self, now: Any) -> Any:
        return getattr(np, "mean" if self.on == "average" else self.on)(now.prices, axis=1)

    def pays(self, market: Market, level: Any) -> Any:
        return np.maximum(self.side * (level - market.level(self.strike)), 0)


def _vanilla(terms: Terms, market: Market, style: str) -> Any:
    return qlstop.Contract(terms.payoff(market), exercise(style, market))


def _digital(terms: Terms, market: Market, style: str) -> Any:
    return qlstop.Contract(terms.digital(market), exercise(style, market))


def _barrier(terms: Terms, market: Market, style: str) -> Any:
    barrier = terms.knock(market, "in" if terms.flag else "out", True, market.unit / 200)
    return qlstop.Contract(terms.payoff(market), exercise(style, market), barrier)


def _double_barrier(terms: Terms, market: Market, style: str) -> Any:
    barrier = terms.corridor(market, "in" if terms.flag else "out")
    return qlstop.Contract(terms.payoff(market), exercise(style, market), barrier)


def _asian(terms: Terms, market: Market, style: str) -> Any:
    average = "geometric" if terms.flag else "arithmetic"
    past = [market.level(terms.barrier / 2)]
    given = terms.payoff(market), exercise(style, market)
    return qlstop.Asian(*given, fixings=_CLOSES, average=average, past_fixings=past)


def _lookback(terms: Terms, market: Market, style: str, fixings: Any = _CLOSES) -> Any:
    strike = market.level(terms.strike) if terms.flag else None
    extreme = market.level(_extreme_side(terms) * abs(terms.barrier))
    return qlstop.Lookback(terms.type, exercise(style, market), strike, extreme, fixings)


def _extreme_side(terms: Terms) -> int:
    return terms.side if terms.flag else -terms.side


def _continuous_lookback(terms: Terms, market: Market, style: str) -> Any:
    return _lookback(terms, market, style, "continuous")


def _note(terms: Terms, market: Market, style: str) -> Any:
    """Its parties stand in for the styles of exercise."""
    return qlstop.Note(
        qlstop.Bermudan.evenly(market.years, _CLOSES),
        by=_PARTIES[style],
        on=terms.basket(market),
        initial=market.unit,
        notional=market.unit,
        coupon=market.unit * market.deviation / 30,
        coupon_barrier=market.level(-0.7) / market.unit,
        memory=True,
        knock_in=market.level(-1.2) / market.unit,
        autocall=market.level(abs(terms.barrier)) / market.unit if terms.flag else None,
    )


def _function(terms: Terms, market: Market, style: str) -> Any:
    """An option that ends for nothing if its level is beyond the barrier on one of three dates."""

    def function(now: Any) -> Any:
        level = terms.level(now)
        if now.is_payment:
            now.end(np.sign(terms.barrier) * (level - market.level(terms.barrier)) > 0, 0.0)
        return terms.pays(market, level)

    payments = [market.years * share for share in (0.3, 0.5, 0.9)]
    given = function, exercise(style, market)
    return qlstop.CustomContract(*given, payments=payments, on=terms.basket(market))


def _vanilla_twin(terms: Terms, market: Market, style: str) -> Any:
    def function(now: Any) -> Any:
        return terms.pays(market, terms.level(now))

    return qlstop.CustomContract(function, exercise(style, market), on=terms.basket(market))


def _digital_twin(terms: Terms, market: Market, style: str) -> Any:
    def function(now: Any) -> Any:
        return np.where(terms.pays(market, terms.level(now)) > 0, market.unit / 10, 0.0)

    return qlstop.CustomContract(function, exercise(style, market), on=terms.basket(market))


def _asian_twin(terms: Terms, market: Market, style: str) -> Any:
    there, back = (np.log, np.exp) if terms.flag else (np.positive, np.positive)

    def function(now: Any) -> Any:
        if now.is_observation:
            now.count = now.count + 1
            now.mean = now.mean + (there(terms.level(now)) - now.mean) / now.count
        return terms.pays(market, back(now.mean))

    state = {"mean": float(there(market.level(terms.barrier / 2))), "count": 1.0}
    given = function, exercise(style, market)
    return qlstop.CustomContract(*given, state=state, observations=_CLOSES, on=terms.basket(market))


def _lookback_twin(terms: Terms, market: Market, style: str) -> Any:
    side = _extreme_side(terms)

    def function(now: Any) -> Any:
        spot = now.prices[:, 0]
        if now.is_observation:
            now.extreme = (np.maximum if side > 0 else np.minimum)(now.extreme, spot)
        strike = market.level(terms.strike) if terms.flag else spot
        return np.maximum(side * (now.extreme - strike), 0)

    state = {"extreme": market.level(side * abs(terms.barrier))}
    given = function, exercise(style, market)
    return qlstop.CustomContract(*given, state=state, observations=_CLOSES)


def _note_twin(terms: Terms, market: Market, style: str) -> Any:
    def function(now: Any) -> Any:
        level, reward = terms.level(now), np.full(len(now.prices), market.unit)
        if now.is_payment:
            now.knocked = now.knocked | (level <= market.level(-1.2))
            owed = now.missed + market.unit * market.deviation / 30
            now.missed = np.where(level >= market.level(-0.7), 0, owed)
            now.pay(owed - now.missed)
            if terms.flag:
                now.end(level >= market.level(abs(terms.barrier)), market.unit)
        is_lost = now.knocked & now.is_maturity
        return np.where(is_lost, np.minimum(level, market.unit), reward)

    party = _PARTIES[style]
    dates = qlstop.Bermudan.evenly(market.years, 1 if party == "nobody" else _CLOSES)
    return qlstop.CustomContract(
        function,
        dates,
        state={"knocked": False, "missed": 0.0},
        payments=_CLOSES,
        by="issuer" if party == "issuer" else "holder",
        on=terms.basket(market),
    )


_Builder = Callable[[Terms, Market, str], Any]

CONTRACTS: dict[str, _Builder] = {
    "vanilla": _vanilla,
    "digital": _digital,
    "barrier": _barrier,
    "double barrier": _double_barrier,
    "Asian": _asian,
    "lookback": _lookback,
    "continuous lookback": _continuous_lookback,
    "note": _note,
    "function": _function,
}
TWINS: dict[str, _Builder] = {
    "vanilla": _vanilla_twin,
    "digital": _digital_twin,
    "Asian": _asian_twin,
    "lookback": _lookback_twin,
    "note": _note_twin,
}
_ONE_ASSET = "barrier", "double barrier", "lookback", "continuous lookback"
_PARTIES = dict(zip(EXERCISES, ("issuer", "nobody", "holder", "holder"), strict=True))
