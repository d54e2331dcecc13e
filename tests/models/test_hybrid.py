"""Shares under Hull-White rates, against Merton's formula and against fixed rates."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qlstop
from markets import FAST
from qlstop import (
    American,
    Asian,
    Barrier,
    Bermudan,
    BlackScholes,
    Call,
    CashOrNothing,
    Contract,
    Curve,
    CustomContract,
    European,
    Heston,
    HullWhite,
    Hybrid,
    Lookback,
    Note,
    Put,
    QlstopError,
)
from qlstop.models.curves import accrued
from qlstop.numerics.draws import Draws
from toys.formulas import black

CURVE = Curve((0.5, 2, 10), (0.02, 0.03, 0.045))
SHARE, RATES = BlackScholes(100, 0.25, CURVE, 0.02), HullWhite(CURVE, 0.05, 0.015)
SKEWED = Heston(100, v0=0.05, kappa=1.5, theta=0.05, sigma=0.4, rho=-0.6, rate=CURVE)


def merton(model, years, strike=105.0):
    """Merton's (1973) put: Black's formula, whose variance has the bond's too. By quadrature."""
    shares, rates, edges = model.shares, model.rates, np.linspace(0, years, 20_001)
    step, pieces = edges[1], np.searchsorted(rates.step_times, (edges[1:] + edges[:-1]) / 2)
    speeds, sizes = (
        np.resize(x, len(rates.step_times) + 1)[pieces] for x in (rates.reversion, rates.volatility)
    )
    reverted = np.cumsum(speeds * step) - speeds * step / 2
    left = np.cumsum(np.exp(-reverted)[::-1])[::-1] - np.exp(-reverted) / 2
    bond = sizes * np.exp(reverted) * left * step
    own = np.sqrt(np.diff(accrued(shares.volatility[0], edges, 2)) / step)
    variance = (own**2 + 2 * model.correlation * own * bond + bond**2).sum() * step
    discount = np.exp(-accrued(shares.rate, edges[-1]))
    return discount * black(
        -1, shares.spot[0] * np.exp(-0.02 * years) / discount, strike, variance**0.5
    )


@pytest.mark.parametrize(
    "model",
    [
        Hybrid(SHARE, RATES, -1),
        Hybrid(SHARE, HullWhite(CURVE, 0, 0.01), 1),
        Hybrid(SHARE, HullWhite(CURVE, -0.04, 0.01), -0.4),
        Hybrid(SHARE, HullWhite(CURVE, 3, 0.04), 0.7),
        Hybrid(SHARE, HullWhite(CURVE, (0.2, 0, 0.05), (0.02, 0.005, 0.015), (1, 4.5)), 0.5),
        Hybrid(replace(SHARE, volatility=Curve((1, 8), (0.5, 0.2))), RATES, 0.8),
        Hybrid(replace(SHARE, volatility=0.0), RATES),
    ],
    ids=[
        "opposed",
        "no reversion",
        "fleeing",
        "fast",
        "stepped",
        "early volatility",
        "still share",
    ],
)
@pytest.mark.parametrize("dates", [1, 7])
def test_a_european_has_mertons_price_on_any_grid(model, dates):
    result = qlstop.price(
        model, Contract(Put(105), Bermudan.evenly(8, dates)), train_paths=20_000, paths=100_000
    )
    assert result.european == pytest.approx(merton(model, 8), abs=3.5 * result.european_std_error)
    assert result.european_std_error < 0.03


@settings(max_examples=8)
@given(st.floats(-0.5, 0.5), st.floats(-0.5, 0.5), st.floats(-0.1, 0.5), st.floats(0, 0.02))
def test_discounted_prices_are_martingales_and_shocks_have_their_correlations(
    first, second, reversion, size
):
    shares = BlackScholes([100, 50], [0.2, 0.3], CURVE, correlation=0.3)
    model = Hybrid(shares, HullWhite(CURVE, reversion, size), [first, second])
    times, draws = np.array([0, 0.001, 2, 5]), Draws(1, 0, 0, 200_000)
    state = (dynamics := model.dynamics(times)).start(draws)
    for step in range(3):
        move = dynamics.advance(step, state, draws.normals(step, dynamics.normals, draws.paths))
        state, discount = move.state, dynamics.discount(step + 1, move.state)
        samples = np.vstack([state[:2] * discount, discount, move.increments]).astype(float)
        wanted = np.append([100, 50, np.exp(-accrued(CURVE, times[step + 1]))], np.zeros(7))
        errors = samples.std(axis=1) / np.sqrt(draws.paths) + 1e-7 * wanted
        assert (np.abs(samples.mean(axis=1) - wanted) <= 4.5 * errors).all()
        if not step:
            found = np.corrcoef(move.rates[-1], move.shares.shocks)[0, 1:]
            assert found == pytest.approx([first, second], abs=0.01)


def test_the_rate_moves_with_the_price_and_not_with_hestons_variance():
    dynamics, draws = (
        Hybrid(SKEWED, RATES, 0.7).dynamics(np.array([0, 0.01])),
        Draws(1, 0, 0, 400_000),
    )
    state = dynamics.advance(0, dynamics.start(draws), draws.normals(0, 4, draws.paths)).state
    assert np.corrcoef(state[:3])[2, :2] == pytest.approx([0.7, 0], abs=0.01)


def best_so_far(now):
    now.best = np.maximum(now.best, now.prices[:, 0])
    return now.best - now.prices[:, 0]


DATES = Bermudan.evenly(0.5, 3)
CONTRACTS = {
    "Bermudan": Contract(Put(100), DATES),
    "American": Contract(Put(100), American(0.5)),
    "one-touch": Contract(CashOrNothing("put", 90, 10), American(0.5, dates=10)),
    "knock-out": Contract(Call(100), DATES, Barrier("down-and-out", 90, 1, continuous=True)),
    "knock-in": Contract(Put(100), DATES, Barrier("down-and-in", 90)),
    "Asian": Asian(Put(100), DATES, 12),
    "lookback": Lookback("put", DATES, 100),
    "note": Note(DATES, by="issuer", coupon=2, knock_in=0.8, knock_in_dates=12, autocall=1.1),
    "function": CustomContract(best_so_far, DATES, state={"best": 100}, observations=6),
}


@pytest.mark.parametrize("name", CONTRACTS)
@pytest.mark.parametrize(
    "shares",
    [
        replace(SHARE, dividends=[(0.2, 2.0)]),
        pytest.param(SKEWED, marks=pytest.mark.slow),
    ],
    ids=["Black-Scholes", "Heston"],
)
def test_with_no_volatility_of_rates_a_contract_has_its_old_price(shares, name):
    if name == "one-touch":
        shares = replace(shares, dividends=())
    old = qlstop.price(shares, CONTRACTS[name], **FAST)
    new = qlstop.price(Hybrid(shares, HullWhite(CURVE, 0.05, 0), 0.5), CONTRACTS[name], **FAST)
    assert new.price == pytest.approx(
        old.price, rel=0.001, abs=3 * np.hypot(old.std_error, new.std_error)
    )
    assert new.std_error < 2 * old.std_error + 1e-4 * old.price


def test_greeks_are_those_of_mertons_formula():
    model = Hybrid(replace(SHARE, rate=0.03), replace(RATES, rate=0.03), 0.5)
    greeks = qlstop.price(model, Contract(Put(105), European(5)), greeks=True, paths=200_000).greeks

    def value(spot=100, volatility=0.25, rate=0.03):
        return merton(
            Hybrid(BlackScholes(spot, volatility, rate, 0.02), replace(RATES, rate=rate), 0.5), 5
        )

    wanted = {
        "delta": (value(spot=101) - value(spot=99)) / 2,
        "gamma": value(spot=101) + value(spot=99) - 2 * value(),
        "vega": (value(volatility=0.251) - value(volatility=0.249)) * 500,
        "rho": (value(rate=0.031) - value(rate=0.029)) * 500,
        "theta": (merton(model, 4.99) - merton(model, 5.01)) * 50,
    }
    # Theta holds the short rate, so the bond's logarithm also falls by B^2 s^2 / 2 a year.
    wanted["theta"] += wanted["rho"] / 5 * (np.expm1(-0.05 * 5) / 0.05 * 0.015) ** 2 / 2
    for name, (found, error) in greeks.items():
        assert found == pytest.approx(wanted[name], rel=0.002, abs=3.5 * error), name
        assert error < 0.1 * abs(wanted[name]), name


def test_an_american_digital_warns_if_negative_rates_may_make_waiting_gain():
    def fit(rate, payoff):
        model = Hybrid(BlackScholes(100, 0.2, rate, 0.04), HullWhite(rate, 0.05, 0.01))
        qlstop.fit(model, Contract(payoff, American(2, dates=4)), **FAST)

    fit(0.04, CashOrNothing("put", 90, 10))
    fit(0.005, qlstop.AssetOrNothing("put", 90))
    with pytest.warns(qlstop.QlstopWarning, match="negative with a chance of up to 36%"):
        fit(0.005, CashOrNothing("put", 90, 10))  # N(-0.005 / 0.01346), by the rate's variance


@pytest.mark.slow
def test_a_function_that_ignores_the_share_has_its_price_under_the_rates_alone():
    contract = CustomContract(lambda now: 100 * np.maximum(0.835 - now.bond(6), 0), American(2))
    rates, paths = HullWhite(0.03, 0.05, 0.01), {"train_paths": 50_000, "paths": 100_000}
    joined = qlstop.price(Hybrid(BlackScholes(100, 0.2, 0.03), rates, 0.4), contract, **paths)
    alone = qlstop.price(rates, contract, **paths).price
    assert joined.price == pytest.approx(alone, abs=0.001 * alone + 3 * joined.std_error)


def test_a_put_is_exercised_sooner_when_the_short_rate_is_high():
    result = qlstop.price(
        Hybrid(SHARE, RATES),
        Contract(Put(100), Bermudan.evenly(5, 5)),
        upper=True,
        preset="plain",
        train_paths=40_000,
        paths=50_000,
    )
    assert result.policy.state_names == ("spot", "short_rate")
    assert result.policy.stops(3, [[62, 0.08], [62, 0.0]]).tolist() == [True, False]
    assert result.upper_bound < 1.001 * result.price
    assert "short_rate" in qlstop.explain(result.policy).text(3)
    with pytest.raises(QlstopError, match="short_rate must be at most 1; got 5"):
        result.policy.decide(3, {"spot": 62, "short_rate": 5})


def test_a_scenario_may_move_the_rates_and_their_correlation():
    policy = qlstop.fit(Hybrid(SHARE, RATES), Contract(Put(105), European(5)), train_paths=20_000)
    models = [Hybrid(SHARE, RATES, 0.6), Hybrid(SHARE, replace(RATES, volatility=0.025))]
    for model, found in zip(models, qlstop.scenarios(policy, models, paths=100_000), strict=True):
        change = merton(model, 5) - merton(policy.model, 5)
        assert found.change == pytest.approx(change, abs=3.5 * found.change_std_error)
        assert found.change_std_error < 0.1 * change


def test_a_contract_file_joins_the_models(tmp_path):
    text = """
        [model]
        type = "black-scholes"
        spot = 100
        volatility = 0.25
        rate = { times = [0.5, 2, 10], values = [0.02, 0.03, 0.045] }
        dividend_yield = 0.02
        rate_correlation = "-30%"
        [model.short_rate_model]
        reversion = 0.05
        volatility = "150bp"
        [payoff]
        type = "put"
        strike = 100
        [exercise]
        times = [1, 2]
    """
    (path := tmp_path / "c.toml").write_text(text)
    assert qlstop.load_contract(path).model == Hybrid(SHARE, RATES, -0.3)
    for old, new, message in [
        ("reversion", "revertion", "short_rate_model: .*Did you mean 'reversion'"),
        ("rate_correlation", "correlation", "write rate_correlation"),
        ('"-30%"', "[0.1, 0.2]", "rate_correlation: .* one for each of the 1 assets"),
        ("reversion = 0.05", 'type = "g2"\nreversion = 0.05', "type must be one of hull-white"),
        (text[text.index("[model.") : text.index("[payoff")], "", "needs a short_rate_model"),
    ]:
        path.write_text(text.replace(old, new))
        with pytest.raises(QlstopError, match=message):
            qlstop.load_contract(path)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ((replace(SHARE, rate=0.03), RATES), "one yield curve"),
        ((RATES, SHARE), "need shares under Black-Scholes"),
        ((SHARE, qlstop.G2(CURVE, (0.5, 0.03), (0.01, 0.01), 0)), "must be a HullWhite; got G2"),
        ((SHARE, RATES, 30), "at most 1"),
        ((SKEWED, RATES, 0.85), "correlation with their variance; got 0.85. .* -0.8 to 0.8"),
        ((BlackScholes(100, 0.2, CURVE, assets=4), RATES, 0.6), "each other.* -0.5 to 0.5"),
        ((BlackScholes([1, 1], 0.2, CURVE, 0, 1), RATES, [0.1, 0.2]), "each other"),
    ],
)
def test_what_cannot_be_joined_is_refused(parts, message):
    with pytest.raises(QlstopError, match=message):
        Hybrid(*parts)


def test_rates_so_wild_that_rare_paths_carry_the_value_bring_a_warning():
    with pytest.warns(qlstop.QlstopWarning, match="bank account has a standard deviation of 1.9"):
        qlstop.fit(
            Hybrid(SHARE, HullWhite(CURVE, 0, 0.02)), Contract(Put(100), European(30)), **FAST
        )
