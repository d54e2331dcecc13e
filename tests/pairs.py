"""Each model and each contract in a pair, with an independent value of holding to maturity."""

from dataclasses import replace
from functools import cache

import numpy as np
import QuantLib as ql

import qlstop
from experiments.deals import piecewise_heston
from experiments.jump_prices import merton_price
from markets import DAYS, TODAY, call, flat, npv, process, put, quote
from qlstop import (
    American,
    Asian,
    Barrier,
    Bates,
    Bermudan,
    BlackScholes,
    Call,
    CashOrNothing,
    Contract,
    Curve,
    CustomContract,
    CustomPayoff,
    DoubleBarrier,
    Heston,
    LocalVolatility,
    Lookback,
    Note,
    ProportionalDividend,
    Put,
)
from qlstop.contracts.convertibles.convertible import Convertible
from qlstop.contracts.convertibles.rights import Offer
from qlstop.contracts.options.average_strike import AverageStrike
from qlstop.contracts.options.paid_at_expiry import PaidAtExpiry
from qlstop.contracts.rates.deals import CallableBond, Swap, Swaption
from qlstop.contracts.rates.floaters import BrokenPeriod, CallableFloater
from qlstop.contracts.rates.flows import Coupon, Forward, Payment
from qlstop.contracts.rates.rights import Right
from qlstop.contracts.seasoning.functions import SeasonedFunction
from qlstop.contracts.seasoning.notes import SeasonedNote
from qlstop.contracts.seasoning.settlement import AmountsDue, Settlement
from qlstop.models.credit import Defaultable
from qlstop.models.equity.adjusted import Escrowed, Quanto
from qlstop.models.equity.merton import Merton
from qlstop.models.equity.piecewise_heston import PiecewiseHeston
from qlstop.models.equity.volatility.smile import Smile
from qlstop.models.rates.black_karasinski import BlackKarasinski
from qlstop.models.rates.gaussian import HullWhite
from qlstop.models.rates.market_model import MarketModel
from toys.cev import CEV
from toys.chooser import Chooser
from toys.coin_model import CoinModel
from toys.exact_tree import note_value
from toys.lattices import note_lattice
from toys.memory_note import MemoryNote

YEARS, END = 0.2, ql.EuropeanExercise(TODAY + 73)
DATES = Bermudan([0.05, 0.12, YEARS])
PUT, FLAT = Contract(Put(100), DATES), BlackScholes(100, 0.3, 0.06)
HESTON = {"v0": 0.09, "kappa": 1.0, "theta": 0.05, "sigma": 0.5, "rho": -0.6}
JUMPS = {"jump_rate": 2.0, "jump_mean": -0.05, "jump_volatility": 0.1}
STEPWISE = {"theta": [0.03, 0.08], "kappa": [3, 0.8], "sigma": [0.6, 0.4], "rho": [-0.8, 0.2]}
FORWARD = 100 * np.exp(0.06 * YEARS)
LEVELS = np.geomspace(30, 300, 200)


def straddle(prices):
    return np.abs(prices[:, 0] - 100)


def black(forward=FORWARD, volatility=0.3, side=ql.Option.Put):
    return ql.blackFormula(side, 100, forward, volatility * YEARS**0.5, np.exp(-0.012))


def skewed():
    times, strikes = np.array([0.1, YEARS]), np.geomspace(40, 220, 401)
    values = 0.3 - 0.05 * np.tanh(np.log(strikes / 100) / 0.3)
    return Smile(times, 100 * np.exp(0.06 * times), [strikes] * 2, [values] * 2, Curve([1], [0.3]))


def vanilla(engine, payoff=None):
    return npv(ql.VanillaOption(payoff or put(), END), engine)


def under_heston(*jumps):
    terms = flat(0.06), flat(0), quote(100), *HESTON.values(), *jumps
    if jumps:
        return vanilla(ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*terms))))
    return vanilla(ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*terms))))


def barrier(kind):
    return npv(ql.BarrierOption(kind, 90, 1.0, put(), END), ql.AnalyticBarrierEngine(process()))


def best_of_two():
    option = ql.BasketOption(ql.MaxBasketPayoff(call()), END)
    return npv(
        option, ql.StulzEngine(process(dividend_yield=0.1), process(dividend_yield=0.1), 0.3)
    )


def one_coupon():
    """Of a one-year note: a digital coupon, and 100 less a put."""
    forward, deviation, discount = 100 * np.exp(0.06), 0.3, np.exp(-0.06)
    chance = ql.blackFormulaCashItmProbability(ql.Option.Call, 90, forward, deviation)
    return discount * (12 * chance + 100 - ql.blackFormula(ql.Option.Put, 100, forward, deviation))


def payer(**limits):
    """Into the years to 4, at 3%, from year 1, 2 or 3."""
    years = 1.0, 2.0, 3.0
    flows = [Coupon(t, t + 1, -100, 0.03) for t in years]
    flows += [Coupon(t, t + 1, 100, 0, [Forward(t, t + 1, 1)], [1], t, **limits) for t in years]
    return Swaption(flows, [Right(t, 0, t) for t in years])


def last_caplet(model):
    if not hasattr(model, "discountBondOption"):
        return None  # in QuantLib 1.36
    return 103 * model.discountBondOption(ql.Option.Put, 1 / 1.03, 3, 4)


def geometric_put(times):
    variance = 0.09 * np.minimum.outer(times, times).mean()
    forward = 100 * np.exp(0.015 * times.mean() + variance / 2)
    return ql.blackFormula(ql.Option.Put, 100, forward, variance**0.5, np.exp(-0.012))


def geometric_strike_put(times):
    """Margrabe's option to give the last price for the geometric average."""
    own = 0.09 * np.minimum.outer(times, times).mean()
    average = 100 * np.exp(0.015 * times.mean() + own / 2)
    variance = own + 0.09 * (YEARS - 2 * times.mean())
    return ql.blackFormula(ql.Option.Call, FORWARD, average, variance**0.5, np.exp(-0.012))


def in_or_out():
    """Cash at maturity, if 90 is touched before 115. With no rate, it may be paid at once."""
    terms = ql.CashOrNothingPayoff(1, 0, 10), ql.AmericanExercise(TODAY, TODAY + 73)
    option = ql.DoubleBarrierOption(ql.DoubleBarrier.KIKO, 90, 115, 0, *terms)
    return npv(option, ql.AnalyticDoubleBarrierBinaryEngine(process(rate=0.0)))


@cache
def lognormal_caplet():
    """On a tree, the European into the last year."""
    days, curve = [TODAY + 365 * 3, TODAY + 365 * 4], flat(0.03)
    terms = ql.Period("1Y"), 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, DAYS
    dates, index = ql.Schedule(days), ql.IborIndex("Plain", *terms, curve)
    swap = ql.VanillaSwap(ql.Swap.Payer, 100, dates, 0.03, DAYS, dates, index, 0.0, DAYS)
    option = ql.Swaption(swap, ql.EuropeanExercise(days[0]))
    return npv(option, ql.TreeSwaptionEngine(ql.BlackKarasinski(curve, 0.1, 0.3), 1_000))


def geometric_average(now):
    if now.is_observation:
        now.count += 1
        now.mean *= (now.prices[:, 0] / now.mean) ** (1 / now.count)
    return np.maximum(100 - now.mean, 0)


def caplets(now):
    return 100 * now.bond(now.time + 1) * np.maximum(now.rate(1) - 0.03, 0)


FIXINGS = np.arange(1, 21) / 100
NOTE = Note(Bermudan.evenly(YEARS, 2), coupon=1, knock_in=0.85, knock_in_dates=20, autocall=1.1)
G2 = 0.5, 0.01, 0.03, 0.01, -0.7
BOND = CallableBond(
    [Payment(0, t, 4 + 100 * (t == 4)) for t in (1, 2, 3, 4)],
    [Right(t - 0.1, 100, t, issuers=True) for t in (1, 2, 3)],
)
LAG = Settlement(lags=[(YEARS, 0.3)], due=[(0.5, 3)])
SEASONED = {"settlement": LAG, "days": ((0, "2026-03-02"), (YEARS, "2026-05-14"))}
FLOATER = [Coupon(t, t + 1, 100, 0.07, [Forward(t, t + 1, 1)], [-1], t) for t in (1.0, 2.0)]
BROKEN = [BrokenPeriod(0, replace(FLOATER[0], size=-50))]
CONVERTIBLE = Convertible(
    YEARS, 100, 100, 1, American(YEARS), calls=[Offer(0.05, 101, 103), Offer(0.12, 102)]
)
PAIRS = {
    "convertible": (
        Defaultable(FLAT, 0.25, recovery=0, drop=1),
        CONVERTIBLE,
        lambda: 100 + np.exp(-0.05) * black(FORWARD * np.exp(0.05)),
    ),
    "seasoned note": (
        FLAT,
        SeasonedNote(
            DATES, by="holder", strike=1, exercise_price=0.9, settlement=LAG, choice_today=0
        ),
        lambda: (100 * np.exp(-0.012) - black()) * np.exp(-0.006) + 3 * np.exp(-0.03),
    ),
    "seasoned function": (
        FLAT,
        SeasonedFunction(
            geometric_average, DATES, state={"mean": 100, "count": 0}, observations=20, **SEASONED
        ),
        lambda: geometric_put(FIXINGS) * np.exp(-0.006) + 3 * np.exp(-0.03),
    ),
    "amounts due": (
        FLAT,
        AmountsDue(Settlement(due=[(0.5, 3)]), "it ended"),
        lambda: 3 * np.exp(-0.03),
    ),
    "callable floater": (
        HullWhite(0.03, 0.03, 0.01),
        CallableFloater([*FLOATER, Payment(0, 3, 100)], [Right(1.5, 101, 1.5, True)], None, BROKEN),
        lambda: 207 * np.exp(-0.09) + 7 * np.exp(-0.06) - 100 * np.exp(-0.03),
    ),
    "Black-Scholes": (FLAT, PUT, black),
    "local volatility": (
        BlackScholes(100, LocalVolatility([1], LEVELS, [3 / np.sqrt(LEVELS)]), 0.06, 0.06),
        PUT,
        lambda: vanilla(ql.AnalyticCEVEngine(100, 3, 0.5, flat(0.06))),
    ),
    "smile": (BlackScholes(100, skewed(), 0.06), PUT, black),
    "Heston": (Heston(100, rate=0.06, **HESTON), PUT, under_heston),
    "Bates": (Bates(100, rate=0.06, **HESTON, **JUMPS), PUT, lambda: under_heston(*JUMPS.values())),
    "Merton": (
        Merton(100, 0.25, rate=0.06, **JUMPS),
        PUT,
        lambda: merton_price(-1, 100, 100, [YEARS], 0.06, 0, 0.25, *JUMPS.values()),
    ),
    "piecewise Heston": (
        PiecewiseHeston(100, v0=0.09, step_times=[0.07], rate=0.06, **STEPWISE),
        PUT,
        lambda: vanilla(
            ql.AnalyticPTDHestonEngine(
                piecewise_heston(flat(0.06), flat(0), 100, 0.09, [0.07], *STEPWISE.values())
            )
        ),
    ),
    "paid at expiry": (FLAT, PaidAtExpiry(Put(100), DATES), black),
    "knock-in or knock-out": (
        BlackScholes(100, 0.3),
        Contract(
            CashOrNothing("call", 0, 10),
            DATES,
            DoubleBarrier("in-or-out", 90, 115, continuous=True),
        ),
        in_or_out,
    ),
    "average strike": (
        FLAT,
        AverageStrike(Put(0), DATES, 20, "geometric"),
        lambda: geometric_strike_put(FIXINGS),
    ),
    "Black-Karasinski": (BlackKarasinski(0.03, 0.1, 0.3), payer(), lognormal_caplet),
    "escrowed": (
        Escrowed(replace(FLAT, dividends=[(0.1, 4)])),
        PUT,
        lambda: black((100 - 4 * np.exp(-0.006)) * np.exp(0.012)),
    ),
    "quanto": (
        Quanto(FLAT, 0.02, 0.2, 0.5),
        PUT,
        lambda: black(100 * np.exp((0.06 - 0.02 - 0.5 * 0.2 * 0.3) * YEARS)),
    ),
    "basket": (
        BlackScholes(100, 0.3, 0.06, 0.1, 0.3, assets=2),
        Contract(Call(100, on="max"), DATES),
        best_of_two,
    ),
    "Python payoff": (
        FLAT,
        Contract(CustomPayoff(straddle), DATES),
        lambda: black() + black(side=ql.Option.Call),
    ),
    "knock-out": (
        FLAT,
        Contract(
            Put(100), American(YEARS, dates=4), Barrier("down-and-out", 90, 1, continuous=True)
        ),
        lambda: barrier(ql.Barrier.DownOut),
    ),
    "knock-in": (
        FLAT,
        replace(PUT, barrier=Barrier("down-and-in", 90, 1, continuous=True)),
        lambda: barrier(ql.Barrier.DownIn),
    ),
    "American digital": (
        FLAT,
        Contract(CashOrNothing("put", 90, 10), American(YEARS, dates=4)),
        lambda: vanilla(ql.AnalyticEuropeanEngine(process()), ql.CashOrNothingPayoff(-1, 90, 10)),
    ),
    "double barrier": (
        FLAT,
        replace(PUT, barrier=DoubleBarrier("knock-out", 75, 115, continuous=True)),
        lambda: npv(
            ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, 75, 115, 0, put(), END),
            ql.AnalyticDoubleBarrierEngine(process()),
        ),
    ),
    "proportional dividend": (
        replace(FLAT, dividends=[ProportionalDividend(0.12, 0.05)]),
        PUT,
        lambda: black(0.95 * FORWARD),
    ),
    "Asian": (FLAT, Asian(Put(100), DATES, 20, "geometric"), lambda: geometric_put(FIXINGS)),
    "Asian, stepped asset by asset": (
        BlackScholes(100, LocalVolatility([1], [50, 200], [[0.3, 0.3]]), 0.06),
        Asian(Put(100), DATES, 20, "geometric"),
        lambda: geometric_put(FIXINGS),
    ),
    "lookback": (
        FLAT,
        Lookback("put", DATES, 100),
        lambda: npv(
            ql.ContinuousFixedLookbackOption(100, put(), END),
            ql.AnalyticContinuousFixedLookbackEngine(process()),
        ),
    ),
    "note": (
        BlackScholes([40, 90], 0.3, 0.06, correlation=1),
        replace(NOTE, by="issuer", on="min"),
        lambda: note_lattice(NOTE, 1, 0.06, 0.3, 20),
    ),
    "a function": (
        FLAT,
        CustomContract(geometric_average, DATES, state={"mean": 100, "count": 0}, observations=20),
        lambda: geometric_put(FIXINGS),
    ),
    "Hull-White": (
        HullWhite(0.03, 0.03, 0.01),
        payer(),
        lambda: last_caplet(ql.HullWhite(flat(0.03), 0.03, 0.01)),
    ),
    "G2": (
        qlstop.G2(0.03, G2[0:4:2], G2[1:4:2], G2[4]),
        payer(),
        lambda: last_caplet(ql.G2(flat(0.03), *G2)),
    ),
    "market model": (
        MarketModel(0.03, [1, 2, 3, 4], 0.3, 0.7, 2),
        payer(),
        lambda: 100 * ql.blackFormula(1, 0.03, np.expm1(0.03), 0.3 * 3**0.5, np.exp(-0.12)),
    ),
    "capped coupons": (HullWhite(0.03, 0.03, 0.01), payer(cap=0.045), lambda: 0),
    "callable bond": (
        HullWhite(0.03, 0.03, 0.01),
        BOND,
        lambda: sum(flow.amount * np.exp(-0.03 * flow.payment) for flow in BOND.flows),
    ),
    "a swap": (
        HullWhite(0.03, 0.03, 0.01),
        Swap(
            (Coupon(1, 2, -100, 0.02), Coupon(1, 2, 100, 0, (Forward(1, 2, 1),), (1,), 1, cap=0.5))
        ),
        lambda: 100 * (np.exp(-0.03) - 1.02 * np.exp(-0.06)),
    ),
    "Black-Scholes under Hull-White": (
        qlstop.Hybrid(FLAT, HullWhite(0.06, 0.05, 0.035), 0.8),
        PUT,
        lambda: vanilla(
            ql.AnalyticBSMHullWhiteEngine(0.8, process(), ql.HullWhite(flat(0.06), 0.05, 0.035))
        ),
    ),
    "Bates under still rates": (
        qlstop.Hybrid(Bates(100, rate=0.06, **HESTON, **JUMPS), HullWhite(0.06, 0.05, 0), 0.5),
        PUT,
        lambda: under_heston(*JUMPS.values()),
    ),
    "a note under still rates": (
        qlstop.Hybrid(BlackScholes([40, 90], 0.3, 0.06, correlation=1), HullWhite(0.06, 0.05, 0)),
        replace(NOTE, by="issuer", on="min"),
        lambda: note_lattice(NOTE, 1, 0.06, 0.3, 20),
    ),
    "a function of rates": (
        HullWhite(0.03, 0.03, 0.01),
        CustomContract(caplets, Bermudan([1, 2, 3])),
        lambda: last_caplet(ql.HullWhite(flat(0.03), 0.03, 0.01)),
    ),
    "CEV": (
        CEV(100, 3, 0.5, 0.06, 0.06),
        PUT,
        lambda: vanilla(ql.AnalyticCEVEngine(100, 3, 0.5, flat(0.06))),
    ),
    "chooser": (
        FLAT,
        Chooser(DATES.times, 100, YEARS, 100, YEARS),
        lambda: npv(
            ql.SimpleChooserOption(TODAY + 73, 100, ql.EuropeanExercise(TODAY + 146)),
            ql.AnalyticSimpleChooserEngine(process()),
        ),
    ),
    "toys": (CoinModel(100, 0.04), MemoryNote(3), lambda: note_value(*PAIRS["toys"][:2], False)),
    "a toy note on a share": (FLAT, MemoryNote(1), one_coupon),
}
