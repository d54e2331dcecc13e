"""Each named feature is what docs/features.md says: by its formula, and in its worked example."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qlstop
from markets import on_few_paths
from qlstop import Bermudan, BlackScholes, Call, Contract, Put
from qlstop.contracts.convertibles.convertible import Convertible
from qlstop.contracts.convertibles.rights import Offer
from qlstop.features.glossary import GLOSSARY
from toys import formulas as f

ROOT = Path(__file__).parents[2]
QUARTERLY, ONE = Bermudan.evenly(1, 4), BlackScholes(100, 0.2, 0.05)
VOLATILITIES, CARRIES = np.array([0.2, 0.25, 0.3]), np.full(3, 0.03)
THREE = BlackScholes(100, VOLATILITIES.tolist(), 0.05, 0.02, 0.3)
CORRELATION = 0.3 + 0.7 * np.eye(3)
EXAMPLES = {}


def example(title, model, contract, state, scale=None):
    """On date 1, whose horizons are a quarter and three quarters of a year away."""

    def register(formulas):
        EXAMPLES[title] = model, contract, np.array(state, float), scale, formulas

    return register


def one_put(spot, deviation):
    def value(years):
        return f.black(-1, spot * np.exp(0.05 * years), 100, deviation(years))

    reward = max(100 - spot, 0)
    return {"spot": spot, "reward": reward} | f.premiums(value, reward, 0.05, 0.25, 0.75)


@example("One asset", ONE, Contract(Put(100), QUARTERLY), [90])
def _(spot):
    return one_put(spot, lambda years: 0.2 * years**0.5)


HESTON = qlstop.Heston(100, v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.6, rate=0.05)


@example("Heston and Bates", HESTON, Contract(Put(100), QUARTERLY), [90, 0.09])
def _(spot, variance):
    def deviation(years):
        return np.sqrt(0.04 * years + (variance - 0.04) * (1 - np.exp(-2 * years)) / 2)

    return one_put(spot, deviation) | {"variance": variance}


KNOCK_OUT = Contract(Put(100), QUARTERLY, qlstop.Barrier("down-and-out", 70))


@example("Barriers", ONE, KNOCK_OUT, [90, 0])
def _(spot, touched):
    return {
        f"barrier_chance_{name}": f.N(-f.d1(spot * np.exp(0.05 * years), 70, 0.2 * years**0.5))
        for name, years in (("near", 0.25), ("far", 0.75))
    }


def best_or_worst(rank, prices, side, strike):
    """The features at both horizons of a call (`side` 1) or a put on the max (`rank` 1) or min."""
    market = rank, prices, CARRIES, VOLATILITIES, 0.3
    reward = max(side * (rank * max(rank * prices) - strike), 0)

    def value(years):
        forward, s, *_ = f.ranked(*market, years)
        return f.black(side, forward, strike, s)

    return f.ranked_features(*market, 0.25, 0.375) | f.premiums(value, reward, 0.05, 0.25, 0.375)


def on_the_leader(rank, prices):
    both = best_or_worst(rank, np.array(prices), rank, 100)
    first, second, _ = sorted(prices, reverse=rank > 0)
    far = {name: value for name, value in both.items() if not name.endswith("_near")}
    return far | {"lead": abs(first - second) / max(first, second)}


@example("The highest price", THREE, Contract(Call(100, "max"), QUARTERLY), [120, 105, 90])
def _(*prices):
    third, second, highest = sorted(prices)
    ranks = {"max": highest, "second": second, "third": third, "gap": highest - second}
    return ranks | on_the_leader(1, prices)


@example("The lowest price", THREE, Contract(Put(100, "min"), QUARTERLY), [120, 105, 90])
def _(*prices):
    ranks = dict(zip(("min", "second_lowest", "third_lowest"), sorted(prices), strict=True))
    return ranks | on_the_leader(-1, prices)


MAX_PUT = Contract(Put(125, "max"), QUARTERLY)


@example("Other options on the highest or lowest price", THREE, MAX_PUT, [120, 105, 90])
def _(*prices):
    return best_or_worst(1, np.array(prices), -1, 125)


def weighted(holdings, value, reward):
    size = holdings.size
    market = holdings, CARRIES[:size], VOLATILITIES[:size], CORRELATION[:size, :size]
    forward, deviation = f.weighted_sum(*market, 0.75)
    own = {"volatility": deviation / 0.75**0.5, "drift": (forward - holdings.sum()) / 0.75}
    return own | f.premiums(lambda t: value(*f.weighted_sum(*market, t)), reward, 0.05, 0.25, 0.75)


@example("An average", THREE, Contract(Call(100, "average"), QUARTERLY), [120, 105, 90])
def _(*prices):
    def value(forward, deviation):
        return f.black(1, forward, 100, deviation / forward)

    average = np.mean(prices)
    return {"average": average} | weighted(np.array(prices) / 3, value, max(average - 100, 0))


TWO = BlackScholes(100, [0.2, 0.25], 0.05, 0.02, 0.3)


@example("A spread", TWO, Contract(Call(5, "spread"), QUARTERLY), [120, 105])
def _(first, second):
    def value(forward, deviation):
        return f.bachelier(1, forward, 5, deviation)

    spread = first - second
    return {"spread": spread} | weighted(np.array([first, -second]), value, max(spread - 5, 0))


@example("A geometric mean", THREE, Contract(Call(100, "geometric"), QUARTERLY), [120, 105, 90])
def _(*prices):
    mean, variance = np.prod(prices) ** (1 / 3), VOLATILITIES @ CORRELATION @ VOLATILITIES / 9

    def value(years):
        forward = mean * np.exp((np.mean(CARRIES - VOLATILITIES**2 / 2) + variance / 2) * years)
        return f.black(1, forward, 100, np.sqrt(variance * years))

    return {"geometric_mean": mean} | f.premiums(value, max(mean - 100, 0), 0.05, 0.25, 0.75)


def width(prices):
    return np.ptp(prices, axis=-1)


OWN = Contract(qlstop.CustomPayoff(width), QUARTERLY)


@example("A payoff of your own", THREE, OWN, [120, 105, 90])
def _(*prices):
    def value(years):
        return f.probed(width, np.array(prices), CARRIES, VOLATILITIES, years)

    return {"mean": np.mean(prices)} | f.premiums(value, width(prices), 0.05, 0.25, 0.75)


@example("Asians", ONE, qlstop.Asian(Put(100), QUARTERLY, 12), [90, 94])
def _(spot, average):
    def value(years):
        fixings = np.arange(1, round(12 * years) + 1) / 12
        forwards, count = spot * np.exp(0.05 * fixings), 3 + fixings.size
        variance = forwards @ (0.04 * np.minimum.outer(fixings, fixings)) @ forwards
        return f.bachelier(-1, (3 * average + forwards.sum()) / count, 100, variance**0.5 / count)

    named = {"running_average": average, "excess": spot - average}
    return named | f.premiums(value, max(100 - average, 0), 0.05, 0.25, 0.75)


def lookback(side, spot, extreme):
    extreme = side * max(side * extreme, side * spot)

    def value(years):
        forward = spot * np.exp(0.05 * years)
        return 2 * f.black(side, forward, extreme, 0.2 * years**0.5) + side * (extreme - forward)

    reward = side * (extreme - spot)
    named = {"running_max" if side > 0 else "running_min": extreme, "retreat": reward / extreme}
    return named | f.premiums(value, reward, 0.05, 0.25, 0.75)


example("Lookbacks", ONE, qlstop.Lookback("put", QUARTERLY), [90, 110])(
    lambda *state: lookback(1, *state)
)
example("a lookback call", ONE, qlstop.Lookback("call", QUARTERLY), [110, 90])(
    lambda *state: lookback(-1, *state)
)
TERMS = {"coupon": 2, "coupon_barrier": 0.8, "memory": True, "knock_in": 0.7}
NOTE = qlstop.Note(QUARTERLY, by="issuer", on="min", **TERMS)


@example("Notes", THREE, NOTE, [120, 105, 78, 0, 0])
def _(*state):
    levels, (knocked_in, missed) = np.array(state[:3]) / 100, state[3:]
    level, second, third = sorted(levels)
    knocked_in = max(knocked_in, float(level <= 0.7))
    market = -1, levels, CARRIES, VOLATILITIES, 0.3
    forward, s, *_ = f.ranked(*market, 0.75)
    return f.ranked_features(*market, 0.25, 0.75) | {
        "level": level,
        "second_level": second,
        "third_level": third,
        "knocked_in": knocked_in,
        "missed_coupons": (missed + 2) * (level < 0.8),
        "risk": f.N(-f.d1(forward, 1 if knocked_in else 0.7, s)),
    }


CALLS = [Offer(time, 104) for time in (0.25, 0.5, 0.75)]
CONVERTIBLE = Convertible(1, 100, 100, 2, qlstop.European(1), calls=CALLS, puts=[Offer(0.5, 95)])


@example("Convertibles", ONE, CONVERTIBLE, [49])
def _(spot):
    def call(strike, years):
        growth = np.exp(0.05 * years)
        return f.black(1, 2 * spot * growth, strike, 0.2 * years**0.5) / growth

    options = {"option_near": call(100, 0.25), "option_far": call(100, 0.75)}
    overshoots = {"overshoot_near": call(104, 0.25), "overshoot_far": call(104, 0.5)}
    return {"parity": 2 * spot, **options, **overshoots}


G2 = qlstop.G2(0.03, (0.5, 0.03), (0.01, 0.01), -0.7)
SWAPTION = qlstop.load_contract(ROOT / "examples" / "swaption.toml").contract


@example("Swaptions and bonds", G2, SWAPTION, [0.002, 0.015], scale=0.02)
def _(*state):
    return f.swaption(1, np.array(state), 0.03, (0.5, 0.03), (0.01, 0.01), -0.7, 0.035, 10, 1e4)


TEN_YEARS = qlstop.CustomContract(lambda now: now.bond(10), Bermudan([1, 5.5]))
FORWARDS = qlstop.MarketModel(0.03, [0, 1, 1.25, 5.5, 10], 0.2, 0.8)


@example(
    "Functions of the yield curve", FORWARDS, TEN_YEARS, [0.03, 0.02, 0.035, 0.045], scale=0.01
)
def _(_fixed, *forwards):
    interest = np.cumsum(np.log1p(np.multiply(forwards, [0.25, 4.25, 4.5])))
    return dict(
        zip(("near_rate", "middle_rate", "far_rate"), interest / [0.25, 4.5, 9], strict=True)
    )


@cache
def policies(title):
    model, contract = EXAMPLES[title][:2]
    choices = [{"preset": "readable"}, {"preset": "plain"}]
    choices += [{"preset": "paper"}] * (model is THREE and contract is not NOTE)
    choices += [{"preset": "best"}] * (contract is CONVERTIBLE)
    return [qlstop.fit(model, contract, train_paths=200, **each) for each in choices]


def computed(title, state):
    decisions = [policy.decide(1, state) for policy in policies(title)]
    return {"reward": decisions[0].reward} | {
        k: v for d in decisions for k, v in d.features.items()
    }


def assert_close(found, wanted):
    for name, value in wanted.items():
        rounding = 0.01 if name in ("swap_value", "carry", "european") else 2e-4
        rounding = 2e-6 if name.endswith(("_rate", "slope")) else rounding
        assert found[name] == pytest.approx(value, rel=0.001, abs=rounding), name


@pytest.mark.parametrize("title", EXAMPLES)
@settings(max_examples=12)
@given(st.integers(0, 2**32))
@on_few_paths
def test_each_feature_follows_its_formula(title, seed):
    *_, state, scale, formulas = EXAMPLES[title]
    moves = np.random.default_rng(seed).uniform(-1, 1, state.size)
    state = state + scale * moves if scale else state * np.exp(0.25 * moves)
    assert_close(computed(title, state), formulas(*state))


def worked_examples():
    """By section, the name and the value in each row of a table."""
    sections = re.split(r"^#+ (.*)\n", (ROOT / "docs" / "features.md").read_text(), flags=re.M)
    rows = r"^\| `(\w+)` \|.*\| (-?[\d.]+) \|$"
    return {
        title: {name: float(value) for name, value in re.findall(rows, text, re.M)}
        for title, text in zip(sections[1::2], sections[2::2], strict=True)
    }


@pytest.mark.parametrize("title", [title for title in EXAMPLES if title[0].isupper()])
@on_few_paths
def test_the_worked_examples_are_right(title):
    *_, state, _, formulas = EXAMPLES[title]
    printed = worked_examples()[title]
    assert printed
    assert_close(formulas(*state), printed)
    assert_close(computed(title, state), printed)


def test_no_named_feature_lacks_a_formula():
    names = set(GLOSSARY)
    checked = {name for *_, state, _, formulas in EXAMPLES.values() for name in formulas(*state)}
    page = (ROOT / "docs" / "features.md").read_text()
    assert names <= checked
    assert names <= set(re.findall(r"`(\w+)`", page))


@on_few_paths
def test_the_ramps_of_a_contract_of_your_own_rise_between_quantiles_of_its_level():
    contract = qlstop.CustomContract(lambda now: 100 - now.prices[:, 0].clip(None, 100), QUARTERLY)
    shares = [0.002, 0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97, 0.998]
    knots = 100 * np.exp(0.03 * 0.25 + 0.1 * f.norm.ppf(shares))
    found = qlstop.fit(ONE, contract, train_paths=200).decide(1, [98]).features
    wanted = np.clip((98 - knots[:-1]) / np.diff(knots), 0, 1)
    assert [found[f"ramp_{k}"] for k in range(1, 9)] == pytest.approx(wanted, abs=0.07)
