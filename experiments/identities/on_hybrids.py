"""Identities for shares under random rates, and for functions of the yield curve."""

import QuantLib as ql

import qlstop
from experiments import deals, hybrids
from experiments.identities.checks import PATHS, Claim, Dice, Figure
from experiments.identities.contracts import EXERCISES, Terms
from experiments.identities.shares import Market

_DAY_COUNTERS = deals.DAYS, ql.Actual360(), ql.Thirty360(ql.Thirty360.BondBasis)


def hybrid_against_quantlib(dice: Dice) -> Claim:
    """A vanilla under Hull-White has the price of QuantLib's formula, or of its grid."""
    days, correlation = dice.pick(_DAY_COUNTERS), dice.between(-0.7, 0.7)
    market = hybrids.Market(days, dice.between(0.005, 0.3), dice.between(0.003, 0.02))
    payoff = ql.PlainVanillaPayoff(
        dice.pick([ql.Option.Call, ql.Option.Put]), dice.between(85, 120)
    )
    if dice.name(["European", "Bermudan"]) == "European":
        name = "black_scholes"
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(deals.year(dice.pick([1, 5, 15]))))
        formula = ql.AnalyticBSMHullWhiteEngine(correlation, market.black_scholes, market.rates)
        option.setPricingEngine(formula)
        truth, bias = option.NPV(), 0.0
    else:
        name = dice.name(["black_scholes", "black_scholes", "heston"])
        option = ql.VanillaOption(payoff, ql.BermudanExercise(list(map(deals.year, (0.5, 1, 2)))))
        truth, bias = market.on_a_grid(option, name, correlation), 0.001
    paths = {"requiredSamples": PATHS["paths"], "nCalibrationSamples": PATHS["train_paths"]}
    keywords = {"shortRateModel": market.rates, "rateCorrelation": correlation, **paths}
    found = ql.MCDeltaTreeEngine(getattr(market, name), seed=dice.seed(), **keywords).valuation(
        option
    )
    return Claim(Figure.of(found)._replace(bias=bias * truth), Figure(truth), 0.0)


def still_rates(dice: Dice) -> Claim:
    """With no volatility of rates, a contract on shares has the price that it has without them."""
    market = Market.drawn(
        dice, ["Black-Scholes", "basket", "local volatility", "Heston", "Bates", "smile"]
    )
    contract, shares = (
        Terms.drawn(dice, market).contract(market, dice.name(EXERCISES)),
        market.model(),
    )
    joined = qlstop.Hybrid(shares, qlstop.HullWhite(shares.rate, 0.05, 0.0), market.slope)
    new, old = (
        qlstop.price(each, contract, **PATHS, seed=dice.seed()) for each in (joined, shares)
    )
    return Claim(Figure.of(new), Figure.of(old), market.unit)


def swaption_as_a_function(dice: Dice) -> Claim:
    """A swaption that a user writes is worth the built-in one, to 0.1%."""
    years, short, long = (
        dice.pick([3, 6, 11]),
        dice.between(0.005, 0.05),
        dice.between(0.025, 0.055),
    )
    curve = qlstop.Curve((1, 11), (short, long))
    one = qlstop.HullWhite(curve, dice.between(0.005, 0.2), dice.between(0.003, 0.02))
    models = {
        "Hull-White": one,
        "G2": qlstop.G2(
            curve, (0.5, one.reversion), (0.01, one.volatility), dice.between(-0.8, 0.3)
        ),
        "market model": qlstop.MarketModel(
            curve, range(years + 1), 15 * one.volatility, {"floor": 0.4, "decay": 0.1}, 3, 0.01
        ),
        "hybrid": qlstop.Hybrid(qlstop.BlackScholes(100, 0.2, curve), one, dice.between(-0.8, 0.8)),
    }
    model, rate = models[dice.name(models)], long + dice.between(-0.01, 0.01)
    built_in, written = (
        Figure.of(qlstop.price(model, build(years, rate), **PATHS, seed=dice.seed()))
        for build in (hybrids.payer_swaption, hybrids.payer_swaption_as_a_function)
    )
    return Claim(written._replace(bias=0.001 * written.value), built_in._replace(bias=0.0), 100.0)


IDENTITIES = [hybrid_against_quantlib, still_rates, swaption_as_a_function]
