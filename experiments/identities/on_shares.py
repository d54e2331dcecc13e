"""Identities for contracts on shares. Each draws a case and returns its claim."""

from dataclasses import replace
from typing import Any

import qlstop
from experiments.identities.checks import PATHS, Claim, Dice, Figure, greek_against_prices, total
from experiments.identities.contracts import EXERCISES, TWINS, Terms, exercise
from experiments.identities.shares import ONE_ASSET, OWN_MODELS, Market

_GREEKS = "delta", "vega", "rho"


def _valued(dice: Dice, model: Any, contract: Any, result: str = "price") -> qlstop.Valuation:
    upper, greeks = result.endswith("bound"), result in _GREEKS
    return qlstop.price(model, contract, upper=upper, greeks=greeks, **PATHS, seed=dice.seed())


def _figure(dice: Dice, model: Any, contract: Any, result: str = "price") -> Figure:
    return Figure.of(_valued(dice, model, contract, result), result)


def _scale(market: Market, result: str) -> float:
    """A delta moves with the policy far more than a price does."""
    return {"delta": 30.0, "vega": 30 * market.unit}.get(result, market.unit)


def in_out_parity(dice: Dice) -> Claim:
    """A knock-in and a knock-out make the plain option. Exercised apart, they may be worth more."""
    market = Market.drawn(dice, ONE_ASSET)
    terms = Terms.drawn(dice, market, ["barrier", "double barrier"])
    style = dice.name(["European", "European", "European", "Bermudan", "American"])
    result = dice.name(["price", "price", "delta"]) if style == "European" else "price"
    payoff = terms.digital(market) if terms.flag and style == "European" else terms.payoff(market)
    barriers = [
        terms.knock(market, effect, True)
        if terms.kind == "barrier"
        else terms.corridor(market, effect)
        for effect in ("in", "out")
    ]
    model, dates = market.model(), exercise(style, market)
    *parts, plain = (
        _figure(dice, model, qlstop.Contract(payoff, dates, each), result)
        for each in (*barriers, None)
    )
    return Claim(total(parts), plain, _scale(market, result), may_exceed=style != "European")


def struck_at_the_barrier(dice: Dice) -> Claim:
    """With no carry and no jumps, such a knock-out is worth the spot's distance from its barrier,
    whenever it may be exercised."""
    kinds = ["Black-Scholes", "local volatility", "Heston", "Heston", "smile", "smile"]
    market = replace(Market.drawn(dice, kinds), rates=(0, 0), yields=(0, 0), dividend=None)
    del dice.words[1:]
    terms = Terms.drawn(dice, market, ["barrier"])
    terms = replace(terms, strike=terms.barrier, side=-1 if terms.barrier > 0 else 1)
    style, result = dice.name(EXERCISES), dice.name(["price", "price", "price", "delta"])
    barrier = terms.knock(market, "out", True)
    contract = qlstop.Contract(terms.payoff(market), exercise(style, market), barrier)
    truth = terms.side if result == "delta" else abs(market.spot - barrier.level)
    found = _figure(dice, market.model(), contract, result)
    return Claim(found._replace(bias=0.003 * abs(truth)), Figure(truth), _scale(market, result))


def more_rights(dice: Dice) -> Claim:
    """They are never worth less to their owner."""
    market = Market.drawn(dice)
    terms, model = Terms.drawn(dice, market), market.model()
    more = dice.name(EXERCISES[1:])
    fewer = dice.pick(EXERCISES[: EXERCISES.index(more)])
    # An upper bound on an American's many dates takes too long for thousands of cases.
    result = dice.name(["price", "upper bound"] if more == "Bermudan" else ["price"])
    larger = _figure(dice, model, terms.contract(market, more), result)
    floor = "lower bound" if result == "upper bound" else "price"
    smaller = _figure(dice, model, terms.contract(market, fewer), floor)
    return Claim(larger, smaller, market.unit, may_exceed=True)


def change_of_units(dice: Dice) -> Claim:
    """Counting money in cents, or time in other years, changes nothing but the figure's unit."""
    market = Market.drawn(dice)
    terms, style = Terms.drawn(dice, market), dice.name(EXERCISES)
    money = dice.pick([0.001, 0.37, 160.0])
    clock = dice.pick([0.5, 1.0, 3.0]) if market.kind in OWN_MODELS else 1.0
    other = replace(market, unit=market.unit * money, clock=clock)
    result = dice.name(["price"] if style == "American" else ["price", "price", "delta", "vega"])
    own, converted = (
        _figure(dice, each.model(), terms.contract(each, style), result) for each in (market, other)
    )
    factor = {"price": money, "delta": 1.0, "vega": money * clock**0.5}[result]
    return Claim(own, converted.times(1 / factor), _scale(market, result))


def written_two_ways(dice: Dice) -> Claim:
    """One right has one value, however it is written."""
    way = dice.name(_WAYS)
    market = Market.drawn(dice, ["Black-Scholes"] if way == "put-call symmetry" else ONE_ASSET)
    terms = Terms.drawn(dice, market, ["vanilla"])
    first, second = (_figure(dice, *pair) for pair in _WAYS[way](dice, market, terms))
    return Claim(first, second, market.unit)


_Pairs = list[tuple[Any, Any]]


def _put_call_symmetry(dice: Dice, market: Market, terms: Terms) -> _Pairs:
    """McDonald and Schroder's: swap the spot with the strike, and the rate with the yield."""
    market, strike = replace(market, dividend=None), market.level(terms.strike)
    dates = exercise(dice.name(EXERCISES), market)
    swapped = replace(market, unit=strike, rates=market.yields, yields=market.rates)
    return [
        (market.model(), qlstop.Contract(qlstop.Call(strike), dates)),
        (swapped.model(), qlstop.Contract(qlstop.Put(market.spot), dates)),
    ]


def _distant_barrier(dice: Dice, market: Market, terms: Terms) -> _Pairs:
    style, model = dice.name(EXERCISES), market.model()
    far = qlstop.Barrier("up-and-out", 1e3 * market.unit, continuous=terms.flag)
    plain = terms.contract(market, style)
    return [(model, plain), (model, replace(plain, barrier=far))]


def _half_open_corridor(dice: Dice, market: Market, terms: Terms) -> _Pairs:
    dates, model = exercise(dice.name(EXERCISES), market), market.model()
    effect = "in" if terms.flag else "out"
    single = terms.knock(market, effect, True)
    levels = sorted([single.level, market.unit * (1e-4 if terms.barrier > 0 else 1e4)])
    double = qlstop.DoubleBarrier(f"knock-{effect}", *levels, continuous=True)
    return [(model, qlstop.Contract(terms.payoff(market), dates, b)) for b in (single, double)]


def _one_fixing(dice: Dice, market: Market, terms: Terms) -> _Pairs:
    """An average or an extreme of the last close is that close."""
    model, dates = market.model(), qlstop.European(market.years)
    plain, strike = terms.contract(market, "European"), market.level(terms.strike)
    if terms.flag:
        return [(model, plain), (model, qlstop.Asian(plain.payoff, dates, fixings=1))]
    return [(model, plain), (model, qlstop.Lookback(terms.type, dates, strike, strike, 1))]


def _touch_as_a_rebate(dice: Dice, market: Market, terms: Terms) -> _Pairs:
    """An American digital pays when a knock-out's rebate does."""
    market = replace(market, rates=(abs(market.rates[0]) / 4, market.rates[1] + 0.01))
    terms = replace(terms, strike=terms.barrier, side=1 if terms.barrier > 0 else -1)
    model, touch = market.model(), terms.digital(market)
    barrier = terms.knock(market, "out", True, market.unit / 10)
    return [
        (model, qlstop.Contract(touch, qlstop.American(market.years))),
        (model, qlstop.Contract(touch, qlstop.European(market.years), barrier)),
    ]


def _extreme_as_a_spread(dice: Dice, market: Market, terms: Terms) -> _Pairs:
    """With no carry, the highest price less the last is worth the highest less today's."""
    kind = market.kind if market.kind in (*OWN_MODELS, "smile") else "smile"
    market = replace(market, kind=kind, rates=(0, 0), yields=(0, 0), dividend=None)
    model, dates = market.model(), qlstop.European(market.years)
    other = "put" if terms.side > 0 else "call"
    return [
        (model, qlstop.Lookback(terms.type, dates, market.spot)),
        (model, qlstop.Lookback(other, dates)),
    ]


_WAYS = {
    "put-call symmetry": _put_call_symmetry,
    "distant barrier": _distant_barrier,
    "half-open corridor": _half_open_corridor,
    "one fixing": _one_fixing,
    "touch as a rebate": _touch_as_a_rebate,
    "extreme as a spread": _extreme_as_a_spread,
}


def twin_as_a_function(dice: Dice) -> Claim:
    """A built-in contract is worth what the same terms are as a `CustomContract`."""
    market = Market.drawn(dice)
    terms, style = Terms.drawn(dice, market, TWINS), dice.name(EXERCISES)
    result = dice.name(["price", "price", "delta"] if style == "European" else ["price"])
    if terms.kind in ("vanilla", "digital"):  # On an ex-date, only a function sees the drop first.
        market = replace(market, ex_date=0.45)
    model = market.model()
    built_in, twin = (
        _figure(dice, model, build(market, style), result) for build in (terms.contract, terms.twin)
    )
    return Claim(built_in, twin, _scale(market, result))


def greek_against_fresh_prices(dice: Dice) -> Claim:
    """A Greek, added up along a move of the market, is the change between two fresh prices."""
    market = Market.drawn(dice)
    terms, style = Terms.drawn(dice, market), dice.name(EXERCISES)
    greek = dice.name(_GREEKS if market.kind in OWN_MODELS else ["delta"])
    contract = terms.contract(market, style)
    share = market.deviation * min(0.15, abs(terms.barrier) / 2)  # short of a barrier or extreme
    reach = {"delta": share * market.unit, "vega": market.volatility / 6, "rho": 0.015}[greek]

    def moved(side: float) -> Market:
        if greek == "delta":
            return replace(market, moneyness=1 + side * share)
        if greek == "vega":
            return replace(market, volatility_shift=side * reach)
        near, far = (rate + side * reach for rate in market.rates)
        return replace(market, rates=(near, far))

    def claim(steps: int) -> Claim:
        sides = [step / steps for step in range(-steps, steps + 1)]
        found = [_valued(dice, moved(side).model(), contract, greek) for side in sides]
        slopes = [Figure.of(each, greek) for each in found]
        return greek_against_prices(found, slopes, reach / steps, market.unit)

    # Three markets cannot follow a Greek that leaps, as where the best date to exercise changes.
    return coarse if (coarse := claim(1)).share <= 1 else claim(4)


IDENTITIES = [
    in_out_parity,
    struck_at_the_barrier,
    more_rights,
    change_of_units,
    written_two_ways,
    twin_as_a_function,
    greek_against_fresh_prices,
]
