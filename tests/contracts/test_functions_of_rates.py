"""A user's function of the yield curve, against the built-in deals and against today's curve."""

import numpy as np
import pytest
import QuantLib as ql

import qlstop
from experiments.hybrids import payer_swaption, payer_swaption_as_a_function
from markets import FAST
from qlstop import (
    G2,
    American,
    Bermudan,
    BlackScholes,
    Curve,
    CustomContract,
    European,
    HullWhite,
    Hybrid,
    MarketModel,
    QlstopError,
)
from qlstop.models.curves import accrued

CURVE = Curve((1, 3, 10), (0.025, 0.033, 0.038))
RATES, SHARE = HullWhite(rate=CURVE, reversion=0.03, volatility=0.01), BlackScholes(100, 0.2, CURVE)
MODELS = {
    "Hull-White": RATES,
    "G2": G2(rate=CURVE, reversion=[0.5, 0.03], volatility=[0.01, 0.01], correlation=-0.7),
    "market model": MarketModel(
        rate=CURVE, tenor_times=range(7), volatility=0.22, correlation={"floor": 0.4, "decay": 0.1}
    ),
    "hybrid": Hybrid(SHARE, RATES, 0.3),
}
DEAL, FUNCTION = payer_swaption(6, 0.04), payer_swaption_as_a_function(6, 0.04)


def bond(time):
    return float(np.exp(-accrued(CURVE, np.float64(time))))


@pytest.mark.parametrize("name", MODELS)
def test_a_swaption_has_the_built_in_ones_price_and_a_tight_bound(name):
    built_in = qlstop.price(MODELS[name], DEAL)
    written = qlstop.price(MODELS[name], FUNCTION, upper=True, train_paths=40_000, paths=100_000)
    assert written.price == pytest.approx(built_in.price, rel=0.001)
    assert written.upper_bound < 1.001 * written.price
    assert written.std_error < 0.0004 * written.price


def test_its_greeks_follow_the_curve_and_the_volatility():
    ours, theirs = (
        qlstop.price(RATES, each, greeks=True, **FAST).greeks for each in (FUNCTION, DEAL)
    )
    for name in ("delta", "vega"):
        assert getattr(ours, name).value == pytest.approx(getattr(theirs, name).value, rel=0.01)


def test_its_rule_is_a_rate_and_it_is_reported_and_stored(tmp_path):
    result = qlstop.price(RATES, FUNCTION, preset="plain", **FAST)
    assert "stop if far_rate > 0.04" in qlstop.explain(result.policy).text(2)
    qlstop.write_report(result, tmp_path / "r.html")
    assert "on the yield curve" in (tmp_path / "r.html").read_text()
    result.policy.save(tmp_path / "p.json")
    policy = qlstop.load_policy(tmp_path / "p.json", {FUNCTION.name: FUNCTION.function})
    assert (qlstop.value(policy).price, policy.model) == (result.price, RATES)
    assert "far_rate" in qlstop.explain(qlstop.load_policy(tmp_path / "p.json")).text()


@pytest.mark.parametrize("model", [*MODELS.values(), SHARE], ids=[*MODELS, "known curve"])
@pytest.mark.parametrize(
    ("function", "value"),
    [
        (lambda now: now.bond(5.5), bond(5.5)),
        (lambda now: now.bond(2), bond(2)),
        (lambda now: now.rate(2) * now.bond(4), (bond(2) - bond(4)) / 2),
        (
            lambda now: now.swap_rate(3, 2) * sum(now.bond(2 + k / 2) for k in range(1, 7)) / 2,
            bond(2) - bond(5),
        ),
        (
            lambda now: now.swap_rate(1.25) * (now.bond(2.25) / 4 + now.bond(3.25)),
            bond(2) - bond(3.25),
        ),
    ],
    ids=["bond", "due now", "deposit", "swap", "swap with a stub"],
)
def test_what_is_a_portfolio_of_bonds_has_todays_value(model, function, value):
    result = qlstop.price(
        model, CustomContract(function, European(2)), train_paths=4_000, paths=10_000
    )
    assert result.price == pytest.approx(value, rel=2e-5, abs=4 * result.std_error)


def test_an_option_on_a_bond_has_jamshidians_price():
    today = ql.Settings.instance().evaluationDate
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    process, a, sigma = ql.HullWhite(curve, 0.03, 0.01), 0.03, 0.01
    deviation = sigma * (1 - np.exp(-5 * a)) / a * np.sqrt((1 - np.exp(-4 * a)) / (2 * a))
    truth = ql.blackFormula(
        ql.Option.Put,
        0.86,
        process.termStructure().discount(7.0) / np.exp(-0.06),
        deviation,
        np.exp(-0.06),
    )
    contract = CustomContract(lambda now: np.maximum(0.86 - now.bond(7), 0), American(2, dates=8))
    result = qlstop.price(HullWhite(0.03, a, sigma), contract, **FAST)
    assert result.european == pytest.approx(truth, abs=3.5 * result.european_std_error)
    assert result.price > 1.5 * result.european  # The bond is below the strike today.


def test_a_floater_that_remembers_its_fixing_is_worth_par():
    def floater(now):
        if now.is_payment:
            now.pay(50 * now.fixing)
            now.fixing = now.rate(0.5)
        return 100.0

    first = 2 * (1 / bond(0.5) - 1)
    contract = CustomContract(floater, European(4), state={"fixing": first}, payments=8)
    result = qlstop.price(MODELS["G2"], contract, **FAST)
    assert result.price == pytest.approx(100, abs=4 * result.std_error + 1e-4)


def test_a_variable_of_the_state_may_still_be_called_rate():
    contract = CustomContract(
        lambda now: now.rate + now.bond, European(1), state={"rate": 2, "bond": 3}
    )
    assert qlstop.price(SHARE, contract, **FAST).price == pytest.approx(5 * bond(1), rel=1e-5)


@pytest.mark.parametrize(
    ("model", "function", "message"),
    [
        (RATES, lambda now: now.prices[:, 0], "now.prices needs a model of prices.*got HullWhite"),
        (RATES, lambda now: now.bond(1), "At 2 years, the maturity of now.bond.*at least"),
        (RATES, lambda now: now.bond(now.bond(3)), "must be a finite number"),
        (RATES, lambda now: now.rate(0), "tenor of now.rate"),
        (RATES, lambda now: now.swap_rate("5Y"), "tenor of now.swap_rate"),
        (RATES, lambda now: now.swap_rate(5, 0.5), "frequency"),
        (RATES, lambda now: now.bond(3) * np.inf, "must be finite; got inf at the model's state"),
        (MODELS["market model"], lambda now: now.swap_rate(10), "tenor must reach"),
    ],
)
def test_what_the_model_cannot_give_is_refused(model, function, message):
    with pytest.raises(QlstopError, match=message):
        qlstop.price(model, CustomContract(function, European(2)), **FAST)


def test_a_rate_that_is_read_within_a_market_models_period_brings_a_warning():
    contract = CustomContract(lambda now: np.maximum(now.rate(0.25) - 0.03, 0), Bermudan([1.5]))
    with pytest.warns(qlstop.QlstopWarning, match="within the model's periods"):
        qlstop.fit(MODELS["market model"], contract, **FAST)


def test_a_long_rate_that_is_read_beside_it_does_not_hide_that_warning():
    def steepener(now):
        return np.maximum(now.swap_rate(20) - now.rate(0.25), 0)

    model = qlstop.MarketModel(0.03, range(23), 0.25, 0.8)
    with pytest.warns(qlstop.QlstopWarning, match="0.25-year rate or bond loses about 20%"):
        qlstop.fit(model, CustomContract(steepener, European(1.25)), **FAST)


def test_a_variable_that_hides_a_method_is_named():
    contract = CustomContract(lambda now: now.rate(0.5), European(2), state={"rate": 0.03})
    with pytest.raises(QlstopError, match=r"now.rate\(...\) needs .* Rename the variable"):
        qlstop.fit(RATES, contract, **FAST)


def test_a_state_that_is_given_as_a_rate_is_told_what_the_model_needs():
    contract = CustomContract(lambda now: np.maximum(now.rate(1) - 0.03, 0), Bermudan([1, 2]))
    with pytest.raises(QlstopError, match=r"must give x; got far_rate\. x is the first factor"):
        qlstop.fit(RATES, contract, **FAST).decide(1, {"far_rate": 0.05})
