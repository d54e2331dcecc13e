"""Smiles as users build them, local surfaces, arbitrage, and the check on what is simulated."""

import re
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import qlstop
import qlstop_quantlib
from experiments import markets
from experiments.deals import cash_dividends
from markets import (
    DAYS,
    QUARTERS,
    QUICK,
    TODAY,
    assert_prices,
    bermudan,
    call,
    flat,
    flat_vol,
    npv,
    ours,
    process,
    put,
    quote,
)
from qlstop import QlstopError, QlstopWarning

pytestmark = pytest.mark.usefixtures("registered")
A_YEAR = ql.EuropeanExercise(TODAY + 365)


def surface(strikes, days, rows, interpolation="bilinear"):
    dates, values = [TODAY + day for day in days], ql.Matrix(np.asarray(rows).tolist())
    built = ql.BlackVarianceSurface(TODAY, ql.NullCalendar(), dates, list(strikes), values, DAYS)
    built.setInterpolation(interpolation)
    built.enableExtrapolation()
    return ql.BlackVolTermStructureHandle(built)


def kinked(interpolation="bilinear", values=(0.25, 0.22, 0.2, 0.195, 0.2)):
    rows = [[value] * 4 for value in values]
    return surface(range(80, 121, 10), (91, 182, 365, 730), rows, interpolation)


def with_an_event(day):
    days, strikes = np.array([day, day + 1, 730]), np.array([20.0, 100.0, 300.0])
    totals = (0.04 * days / 365 + 0.01 * (days > day)) * (1 - 1e-4 * (strikes[:, None] - 100))
    return surface(strikes, days.tolist(), np.sqrt(totals * 365 / days))


def market_of(volatility, rate=None):
    return ql.BlackScholesMertonProcess(quote(100), flat(0), rate or flat(0.05), volatility)


def smooth():
    strikes, days = np.geomspace(15, 500, 41), [30, 120, 240, 400, 800]
    moneyness = np.log(strikes / 100)[:, None] * np.ones(len(days))
    values = 0.25 - 0.075 * np.tanh(moneyness / 0.5) + 0.01 * moneyness**2
    volatility = surface(strikes, days, values, "bicubic")
    return ql.BlackScholesMertonProcess(quote(100), flat(0.01), flat(0.05), volatility)


def local_grid(market, steps=400, levels=800, **terms):
    terms |= {"localVol": True, "illegalLocalVolOverwrite": 0.25}
    return ql.FdBlackScholesVanillaEngine.make(market, tGrid=steps, xGrid=levels, **terms)


def assert_reprices(market, option, points=0.03):
    truth, point = npv(option, ql.AnalyticEuropeanEngine(market)), option.vega() / 100
    assert_prices(option, engine := ours(market, **QUICK), truth, bias=0, slack=points * point)
    return engine.valuation(option)


@pytest.mark.parametrize(
    ("volatility", "right"),
    [
        (kinked, 5.5735),
        (lambda: kinked("bicubic"), 5.5735),
        (lambda: with_an_event(29), 6.4617),
        (lambda: with_an_event(31), 6.4617),
    ],
    ids=["kinks", "bad values far out", "an event", "on another day"],
)
def test_a_surface_is_repriced(volatility, right):
    result = assert_reprices(market_of(volatility()), ql.VanillaOption(put(), A_YEAR))
    assert result.price == pytest.approx(right, abs=0.01)
    assert abs(result.misfit.volatility) < 3e-4 + 3.5 * result.misfit.volatility_std_error


@pytest.mark.parametrize(("payoff", "days"), [(put(80), 500), (put(95), 20), (call(120), 200)])
def test_on_a_kink_and_between_kinks(payoff, days):
    assert_reprices(
        market_of(kinked()), ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
    )


@pytest.mark.parametrize(
    "rate",
    [
        lambda: flat(0.05, ql.Actual360()),
        lambda: ql.YieldTermStructureHandle(ql.FlatForward(2, ql.TARGET(), 0.05, DAYS)),
    ],
)
def test_a_smile_beside_a_curve_on_another_clock(rate):
    assert_reprices(market_of(kinked(), rate()), ql.VanillaOption(put(), A_YEAR))


@pytest.mark.parametrize("strike", [80, 110])
def test_a_smile_is_local_volatility(strike):
    option = ql.VanillaOption(put(strike), bermudan(*QUARTERS))
    assert_prices(option, ours(smooth()), npv(option, local_grid(smooth())), bias=0.001)


def test_so_it_is_where_exercise_dates_fall_between_its_expiries():
    option = ql.VanillaOption(put(105), bermudan(*range(14, 729, 14)))
    truth = npv(option, local_grid(smooth(), 208, 400))
    assert_prices(option, ours(smooth(), **QUICK), truth, bias=0.001)


def test_an_american_waits_for_an_event():
    """The surface is all but flat in the strike, so the strike's own volatility is the oracle."""
    market, option = (
        market_of(with_an_event(29)),
        ql.VanillaOption(put(), ql.AmericanExercise(TODAY, TODAY + 90)),
    )
    truth = npv(option, ql.FdBlackScholesVanillaEngine(market, 1800, 800))
    assert_prices(option, ours(market, **QUICK), truth, bias=0.001)


def test_a_smile_with_dividends_a_barrier_or_a_quanto():
    market, dividends = smooth(), cash_dividends([TODAY + 10, TODAY + 200], [4.0, 4.0])
    curves = market.riskFreeRate().currentLink(), flat(0.01).currentLink()
    helper = ql.FdmQuantoHelper(*curves, flat_vol(0.2).currentLink(), 0.6, 1.0)
    option = ql.VanillaOption(put(), bermudan(*QUARTERS))
    for terms in ({"dividends": dividends}, {"quantoHelper": helper}):
        truth = npv(option, local_grid(market, 100, 300, **terms))
        assert_prices(option, ours(market, **terms, **QUICK), truth, bias=0.001, slack=3e-4 * truth)
    barrier = ql.BarrierOption(ql.Barrier.DownOut, 85, 0.0, call(), A_YEAR)
    scheme = ql.FdmSchemeDesc.Douglas()
    truth = npv(barrier, ql.FdBlackScholesBarrierEngine(market, 100, 400, 0, scheme, True, 0.25))
    assert_prices(barrier, ours(market, **QUICK), truth, bias=0.001, slack=1e-3 * truth)


def test_a_smiles_greeks():
    """Delta holds the local volatility, as finite differences do; vega and rho hold the quotes."""
    option = ql.VanillaOption(put(), A_YEAR)
    npv(option, local_grid(smooth(), 100, 300))
    expected = {"delta": option.delta(), "gamma": option.gamma(), "theta": option.theta()}
    npv(option, ql.AnalyticEuropeanEngine(smooth()))
    expected |= {"vega": option.vega(), "rho": option.rho()}
    greeks = ours(smooth(), **QUICK).valuation(option, greeks=True).greeks
    for name, (value, error) in vars(greeks).items():
        assert value == pytest.approx(expected[name], abs=3.5 * error + 0.01 * abs(value)), name


def test_a_basket_mixes_a_smile_with_a_flat_volatility():
    array = ql.StochasticProcessArray([market_of(kinked()), process(1, 0.05)], [[1, 0.5], [0.5, 1]])
    option = ql.BasketOption(ql.MaxBasketPayoff(put()), A_YEAR)
    assert_prices(option, ours(array, **QUICK), 5.5735, bias=0, slack=0.01)


def test_a_policy_on_a_smile_is_saved_whole(tmp_path):
    terms = {"dividends": cash_dividends([TODAY + 100], [3.0]), "cashDividendModel": 1}
    engine = ours(market_of(kinked()), requiredSamples=20_000, nCalibrationSamples=20_000, **terms)
    before = engine.valuation(ql.VanillaOption(put(), bermudan(*QUARTERS)))
    before.policy.save(tmp_path / "p.json")
    policy = qlstop.load_policy(tmp_path / "p.json")
    assert (policy.model, qlstop.value(policy).price) == (before.policy.model, before.price)
    assert "stop if" in qlstop.explain(policy).text()


def test_without_local_volatility_the_strikes_own_is_followed():
    rows = [[0.35, 0.3, 0.27], [0.27, 0.23, 0.24], [0.2, 0.2, 0.2]]
    market = market_of(surface([70, 100, 130], [91, 182, 400], rows))
    option = ql.VanillaOption(put(110), bermudan(*QUARTERS))
    truth = npv(option, ql.FdBlackScholesVanillaEngine(market, 730, 800))
    assert_prices(option, ours(market, localVol=False), truth, bias=0.0005)


def test_a_surface_that_raises_far_out():
    quotes, rate = ql.CalibrationSet(), flat(0.05)
    for days in (182, 365, 730):
        for strike in range(80, 121, 10):
            option = ql.VanillaOption(
                (put if strike < 100 else call)(strike), ql.EuropeanExercise(TODAY + days)
            )
            quotes.push_back((option, ql.SimpleQuote(0.2 - 0.15 * np.log(strike / 100))))
    fit = ql.AndreasenHugeVolatilityInterpl(quotes, quote(100), rate, flat(0))
    black = ql.BlackVolTermStructureHandle(ql.AndreasenHugeVolatilityAdapter(fit))
    assert_reprices(market_of(black), ql.VanillaOption(put(), A_YEAR))
    local = ql.LocalVolTermStructureHandle(ql.AndreasenHugeLocalVolAdapter(fit))
    both = ql.GeneralizedBlackScholesProcess(quote(100), flat(0), rate, black, local)
    option = ql.VanillaOption(put(), bermudan(*QUARTERS))
    truth = npv(option, local_grid(both))
    assert_prices(option, ours(both), truth, bias=0.001, slack=1e-3 * truth)


class Subclass(ql.GeneralizedBlackScholesProcess):
    def __init__(self, local):
        local.enableExtrapolation()
        handle = ql.LocalVolTermStructureHandle(local)
        super().__init__(quote(100), flat(0), flat(0.05), flat_vol(0.2), handle)


def early_only():
    values = ql.Matrix([[0.6, 0.6, 0.2, 0.2]] * 2)
    return ql.FixedLocalVolSurface(TODAY, [0.01, 0.14, 0.15, 2.0], [1.0, 999.0], values, DAYS)


@pytest.mark.parametrize("before_register", [False, True])
@pytest.mark.parametrize(
    ("local", "right"),
    [(lambda: ql.LocalConstantVol(TODAY, 0.4, DAYS), 13.66), (early_only, 10.29)],
)
def test_a_given_local_surface_is_honoured(local, right, before_register):
    if before_register:
        qlstop_quantlib.unregister()
    market = Subclass(local())
    qlstop_quantlib.register()
    option = ql.VanillaOption(put(), ql.AmericanExercise(TODAY, TODAY + 365))
    assert_prices(
        option,
        ours(market, timeSteps=100, requiredSamples=30_000, nCalibrationSamples=20_000),
        right,
        bias=0.001,
        slack=0.01,
    )


def test_a_local_surface_that_contradicts_the_smile_brings_a_warning():
    market = quote(100), flat(0), flat(0.05), kinked()
    dupire = ql.NoExceptLocalVolSurface(market[3], market[2], market[1], market[0], 0.2)
    both = ql.GeneralizedBlackScholesProcess(*market, ql.LocalVolTermStructureHandle(dupire))
    with pytest.warns(QlstopWarning, match=r"\+1\.\d+ volatility points from the process's Black"):
        npv(ql.VanillaOption(put(), A_YEAR), ours(both, **QUICK))


@pytest.mark.parametrize(
    "volatility",
    [
        lambda: kinked(values=(0.22, 0.2, 0.23, 0.2, 0.2)),
        lambda: surface([50, 150], [330, 365, 730], [[0.23, 0.21, 0.21], [0.22, 0.2, 0.2]]),
        lambda: ql.BlackVolTermStructureHandle(
            ql.BlackVarianceCurve(TODAY, [TODAY + 330, TODAY + 365], [0.22, 0.2], DAYS, False)
        ),
    ],
    ids=["butterfly", "calendar", "a curve"],
)
def test_a_little_arbitrage_is_removed_and_its_effect_stated(volatility):
    market, option = market_of(volatility()), ql.VanillaOption(put(), A_YEAR)
    quoted, vega = npv(option, ql.AnalyticEuropeanEngine(market)), option.vega()
    with pytest.warns(QlstopWarning, match=r"arbitrage.*by [+-]0\.\d\d volatility points"):
        result = ours(market, **QUICK).valuation(option)
    assert 0.001 < abs(result.misfit.arbitrage) < 0.01
    assert (result.price - quoted) / vega == pytest.approx(result.misfit.arbitrage, abs=1e-3)


def test_gross_arbitrage_and_a_missing_quote_are_refused():
    falling = surface([1, 90, 999], [100, 400], [[0.85, 0.2], [0.8, 0.2], [0.75, 0.2]])
    with pytest.raises(QlstopError, match="Remove its arbitrage"):
        npv(ql.VanillaOption(put(), bermudan(*QUARTERS)), ours(market_of(falling)))
    steep = surface([90, 100], [100, 400], [[0.3, 0.3], [0.2, 0.2]])
    with pytest.raises(QlstopError, match="at the strike 120"):
        npv(ql.VanillaOption(put(120), A_YEAR), ours(market_of(steep)))


@pytest.mark.parametrize(
    ("fault", "message", "figure", "size"),
    [
        (
            lambda model: model.with_volatility_shift(0, 0.005),
            r"\+0\.[45]\d volatility",
            "volatility",
            0.005,
        ),
        (
            lambda model: replace(model, dividend_yield=model.yields[0] + 0.001),
            r"forward on .* -0\.10%",
            "forward",
            -0.001,
        ),
    ],
)
@pytest.mark.parametrize(
    "market",
    [
        process,
        smooth,
        lambda: ql.HestonProcess(flat(0.05), flat(0), quote(100), 0.04, 1, 0.04, 0.1, -0.5),
    ],
)
def test_a_fault_in_reading_the_market_is_measured(
    monkeypatch, market, fault, message, figure, size
):
    from qlstop_quantlib._processes import Market

    native = Market.model
    monkeypatch.setattr(Market, "model", lambda *given: fault(native(*given)))
    with pytest.warns(QlstopWarning) as caught:
        result = ours(market(), requiredSamples=2_000, nCalibrationSamples=2_000).valuation(
            ql.VanillaOption(put(), A_YEAR)
        )
    assert any(re.search(message, str(each.message)) for each in caught)
    assert result.to_dict()["misfit"][figure] == pytest.approx(size, rel=0.15)


@pytest.mark.parametrize("kind", markets.SURFACES)
def test_a_one_date_option_matches_the_analytic_engine_or_we_say_why(kind):
    newer = {
        "smile sections": "PiecewiseBlackVarianceSurface",
        "by delta": "BlackVolatilitySurfaceDelta",
    }
    if kind in newer and not hasattr(ql, newer[kind]):
        pytest.skip("This QuantLib lacks the surface.")

    @settings(max_examples=1 if kind == "Heston" else 2, phases=[Phase.generate])
    @given(st.integers(0, 2**30))
    def holds(seed):
        verdict, error, message = markets.outcome(kind, seed, paths=40_000)
        assert verdict != markets.WRONG, error
        assert verdict == markets.MATCHED or re.search("arbitrage|variance|volatility", message)

    holds()


def test_narrow_spikes_in_a_local_surface_are_not_smeared():
    strikes = np.arange(20.0, 300.0, 0.5)
    values = np.where(strikes % 10 == 1, 6.0, 0.2)[:, None] * np.ones(2)
    local = ql.FixedLocalVolSurface(
        TODAY, [0.01, 2.0], strikes.tolist(), ql.Matrix(values.tolist()), DAYS
    )
    option = ql.VanillaOption(put(), A_YEAR)
    truth = npv(option, local_grid(Subclass(local), 100, 4000))
    assert npv(option, ours(Subclass(local), **QUICK)) == pytest.approx(truth, rel=0.01)


def test_a_digital_is_told_how_far_removing_arbitrage_moved_its_chance():
    market = market_of(kinked(values=(0.22, 0.2, 0.215, 0.2, 0.2)))
    option = ql.VanillaOption(ql.CashOrNothingPayoff(ql.Option.Call, 99, 1), A_YEAR)
    spread = [
        npv(ql.VanillaOption(call(k), A_YEAR), ql.AnalyticEuropeanEngine(market))
        for k in (98.9, 99.1)
    ]
    with pytest.warns(QlstopWarning) as caught:
        price = npv(option, ours(market, **QUICK))
    told = re.search(r"above the strike by ([+-][\d.]+)%", " ".join(str(w.message) for w in caught))
    assert price - (spread[0] - spread[1]) / 0.2 == pytest.approx(float(told[1]) / 100, abs=0.005)
