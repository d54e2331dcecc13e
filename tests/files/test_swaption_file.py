from pathlib import Path

import pytest

import qlstop
from qlstop import QlstopError

EXAMPLE = (Path(__file__).parents[2] / "examples" / "swaption.toml").read_text()
HULL_WHITE = 'type = "hull-white"\nreversion = 0.03\nvolatility = 0.01'
G2 = 'type = "g2"\nreversion = [0.5, 0.03]\nvolatility = [0.01, 0.01]\ncorrelation = -0.7'
PAYER = 'type = "payer"\nfixed_rate = 0.03\nstart = 1\nend = 10\n'
FALLING = [10_000 * (9 - number) / 9 for number in range(9)]


@pytest.fixture
def load(tmp_path):
    def loaded(text):
        (tmp_path / "c.toml").write_text(text)
        return qlstop.load_contract(tmp_path / "c.toml")

    return loaded


@pytest.mark.parametrize(
    ("model", "terms", "truth"),
    [
        (HULL_WHITE, "notional = 1e4", 504.18),
        (G2, "notional = 1e4", 429.58),
        (HULL_WHITE, "notional = 1e4\nforecast_rate = 0.035", 707.20),
        (HULL_WHITE, "notional = 1e4\nspread = 0.005", 697.64),
        (HULL_WHITE, f"notional = 1e4\nnotice = {30 / 365}", 496.64),
        (HULL_WHITE, "notional = 1e4\nrebate = -50\nfloating_frequency = 12", 472.69),
        (HULL_WHITE, f"notional = {FALLING}", 255.35),
    ],
)
def test_a_file_prices_as_the_dated_deal_does(load, model, terms, truth):
    """The dated deals have two more days, for the leap years."""
    file = load(f"[model]\nrate = 0.03\n{model}\n[swaption]\n{PAYER}{terms}")
    assert qlstop.price(file.model, file.contract).price == pytest.approx(truth, rel=0.0012)


def test_a_market_model_on_the_swaps_own_tenor(load):
    """Premia's figure for a swaption of Andersen (2000)."""
    model = 'type = "market-model"\nrate = 0.0591176\nvolatility = 0.2\nfactors = 1\n'
    model += "correlation = { floor = 1, decay = 0 }"
    terms = 'type = "Payer"\nnotional = 1e4\nfixed_rate = 0.06\nstart = 1\nend = 4\n'
    file = load(f"[model]\n{model}\n[swaption]\n{terms}fixed_frequency = 2")
    result = qlstop.price(file.model, file.contract, train_paths=20_000, paths=20_000)
    assert result.price == pytest.approx(157.1, abs=1.7)


def test_a_rounded_time_means_the_periods_start(load):
    monthly = EXAMPLE.replace("fixed_frequency = 1", "fixed_frequency = 12")
    assert load(monthly + "exercise_times = [1.6667]").contract.rights[0].time == 1 + 8 / 12


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"hull-white"', '"hullwhite"', "Did you mean 'hull-white'"),
        ('"hull-white"', '"heston"', r"\[model\] type must be one of hull-white"),
        ('"hull-white"', '"g2"\ncorrelation = 0', "one for each of two factors; got 0.03"),
        ("volatility = 0.01", "volatility = 1", r"\[model\] volatility \(0.01 is 100 bp\)"),
        ("volatility = 0.01", "volatility = [0.01, 0.02]", "one more than the 0 step_times"),
        ("[swaption]", "[payoff]", "swaption is required"),
        ('"payer"', '"call"', "payer, receiver"),
        ("fixed_rate = 0.035", "fixed_rate = 3.5", r"\[swaption\] fixed_rate \(0.05 is 5%\)"),
        ("10_000", "[1, 2]", "each of the 9 fixed periods; got 2"),
        ("10_000", "-1", "notional must be at least 0"),
        ("end = 10", "end = 10.4", "whole number of periods"),
        ("end = 10", "end = 1", "end must be above 1"),
        ("end = 10", "end = 2036-01-15", "end is the date 2036-01-15.*today ="),
        ("end = 10", "end = 10\nnotice = 30", "notice, in years, must be at most 1"),
        ("end = 10", "end = 10\nexercise_times = [2, 10]", "start of the last period, 9.75"),
        ("end = 10", "end = 10\nlookback = 2", "'lookback' is not a key"),
    ],
)
def test_a_mistake_is_named(load, old, new, message):
    assert old in EXAMPLE
    with pytest.raises(QlstopError, match=message):
        load(EXAMPLE.replace(old, new))
