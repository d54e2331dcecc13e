"""A table of trades on the command line: its prices and total, and its exposure."""

import csv
import json
import math
import re
import signal
from pathlib import Path

import numpy as np
import pytest

import qlstop
from experiments import trade_tables
from experiments.cases import EXAMPLES
from qlstop_mlflow._runs import Tracker

FEW = "--paths", 4_000, "--train-paths", 4_000
EXAMPLE = EXAMPLES / "book/trades.csv", "--market", EXAMPLES / "book/market.toml"
OWN = "trades.csv", "--market", "market.toml"
PUTS = "model = { type = 'black-scholes', spot = 100, rate = 0.05, volatility = 0.2 }\n"
PUTS += "exercise = { maturity = 1, dates = 4 }\npayoff = { type = 'put', strike = 100 }"


def write(table, market=PUTS):
    Path("trades.csv").write_text(table)
    Path("market.toml").write_text(market)


def rows(name="out.csv"):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


@pytest.mark.slow
def test_each_trade_has_its_own_files_price_and_the_total_is_their_sum(run):
    files = trade_tables.write_book(Path(), 10)
    book = json.loads(run("price", *OWN, *FEW, "--json").out)
    lines = book["contracts"]
    for line, file in zip(lines, files, strict=True):
        assert line["price"] == json.loads(run("price", file, *FEW, "--json").out)["price"]
    assert book["total"] == pytest.approx(sum(x["quantity"] * x["price"] for x in lines))
    assert book["total_std_error"] == pytest.approx(
        sum(abs(x["quantity"]) * x["std_error"] for x in lines)
    )
    assert book["complete"]


def test_a_bad_row_leaves_a_total_that_says_so_and_text_stays_text(run):
    write("id,quantity,payoff.strike,engine.bags\n=A(),2,\n[red]B,-1,x\nC,-3,90\nD,1,,0\n")
    result = run("price", *OWN, *FEW, "--greeks", "--upper", "--csv", "out.csv")
    first, bad, last, unfit, total = rows()
    assert (result.code, first["id"], total["id"]) == (2, "'=A()", "Total (incomplete)")
    assert "2 of 4 trades were not priced: [red]B and D" in result.err
    assert bad["error"].startswith("Row 3, column payoff.strike")
    assert unfit["error"].startswith("Row 5, column engine.bags")
    assert "[red]B" in result.out and "It leaves out 2 trades" in result.out
    for name, own in ("value", "price"), ("delta", "delta"), ("vega", "vega"):
        assert float(total[name]) == pytest.approx(2 * float(first[own]) - 3 * float(last[own]))
    low = 2 * float(first["interval_low"]) - 3 * float(last["interval_high"])
    assert float(total["interval_low"]) == pytest.approx(low)


def test_greeks_to_shares_and_to_rates_have_totals_of_their_own(run):
    keys = "model.type,model.reversion,model.volatility,swap.type,swap.notional,swap.fixed_rate"
    write(f"id,quantity,{keys},swap.start,swap.end\nA,2\nB,3,hull-white,0.1,1%,payer,1,0,0,2\n")
    book = json.loads(run("price", *OWN, *FEW, "--greeks", "--json").out)
    greeks = book["total_greeks"]
    assert greeks["shares"]["delta"] == 2 * book["contracts"][0]["greeks"]["delta"]
    assert book["contracts"][1]["price"] == pytest.approx(1 - math.exp(-0.1))
    assert greeks["rates"]["delta"] == pytest.approx(3 * 2 * math.exp(-0.1), rel=1e-3)


def test_a_running_swap_needs_its_fixing(run):
    market = "model = { type = 'hull-white', rate = 0.03, reversion = 0.1, volatility = 0.01 }\n"
    market += (
        "swap = { type = 'receiver', notional = 100, fixed_rate = 0.04, start = -1.25, end = 1.75 }"
    )
    write("id,quantity,swap.running_rate\nA,1,2%\nB,1\n", market)
    priced, refused = json.loads(run("price", *OWN, "--json").out)["contracts"]
    near, far = np.exp(-0.03 * np.array([0.75, 1.75]))
    assert priced["price"] == pytest.approx(2 * near + 4 * far - 100 * (near - far), rel=1e-6)
    assert refused["error"].startswith("Row 3, column swap.running_rate")


def test_ctrl_c_keeps_the_trades_that_were_priced(run, monkeypatch):
    write("id,quantity\nA,2\nB,1\n")
    price = qlstop.price

    def once(*arguments, **settings):
        monkeypatch.setattr(qlstop, "price", lambda *_, **__: signal.raise_signal(signal.SIGINT))
        return price(*arguments, **settings)

    monkeypatch.setattr(qlstop, "price", once, raising=False)
    assert run("price", *OWN, *FEW, "--csv", "out.csv").code != 0
    first, second, total = rows()
    assert (second["error"], total["id"]) == (
        "Stopped before this was priced.",
        "Total (incomplete)",
    )
    assert total["value"] == first["value"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("price", *OWN, "--csv", "trades.csv"), "a file of its own"),
        (("price", *OWN, "--report", "r.html"), "for one contract"),
        (("price", *OWN, "other.toml"), "one table of trades"),
        (("price", "market.toml", "--market", "market.toml"), "--market needs one table"),
        (("price", *OWN, "--decimal", ";"), "--decimal"),
        (("exposure", *OWN), "A netting set needs one model; row 3's spot"),
        (("exposure", *OWN, "--set", "payoff.strike=x"), "every trade; 2 of 2 failed.\nRow 2"),
        (("exposure", *EXAMPLE, "--dates", "soon"), "a date, a tenor or years"),
        (("exposure", *EXAMPLE, "--dates", "2020-01-01"), "before today"),
        (("exposure", *EXAMPLE, "--dates", "1y", "--every", "1m"), "got both"),
        (("exposure", *EXAMPLE, "--every", "0m"), "--every must be a tenor"),
        (("exposure", *EXAMPLE, "--quantile", "97.5"), "quantile"),
        (("exposure", *EXAMPLE, "--recovery", "0.3"), "no --hazard-rate"),
        (("exposure", *EXAMPLE, "--plot", "p.gif"), "--plot"),
    ],
)
def test_what_cannot_be_done_is_refused_first(run, arguments, words):
    write("id,quantity,model.spot\nA,1\nB,1,101\n")
    result = run(*arguments)
    assert (result.code, result.out) == (2, "")
    assert words in result.err


@pytest.mark.slow
def test_a_tables_exposure_has_the_known_profile_a_picture_a_csv_file_and_a_run(run):
    """Whole years stand for the known case's, which have leap days."""
    market = "model = { type = 'hull-white', rate = 0.03, reversion = 0.03, volatility = 0.01 }\n"
    market += (
        "swaption = { type = 'payer', notional = 1e4, fixed_rate = 0.03, start = 1, end = 10 }"
    )
    write("id,quantity,swaption.settlement\nA,1\nB,-1,cash\n", market)
    flags = "--hazard-rate", "2%", "--csv", "out.csv", "--plot", "out.png"
    with pytest.warns(qlstop.QlstopWarning, match="no loss from year 5"):
        result = run("exposure", *OWN, *flags, "--dates", "6m,1,5y,10", "--json", "--track")
    found = json.loads(result.out)
    profile = [row["discounted_ee"] - row["discounted_ene"] for row in found["profile"]]
    assert profile == pytest.approx([0, 504.182 - 363.925, 352.118 - 23.372 - 42.078, 0], abs=2.5)
    defaults = -np.diff(np.exp(-0.02 * np.array([0, 0.5, 1, 5, 10])))
    assert found["cva"] == pytest.approx(
        0.6 * defaults @ [float(r["discounted_ee"]) for r in rows()]
    )
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    tracker, name = Tracker(), re.search(r"run (\w+)", result.err)[1]
    metrics = tracker.client.get_run(name).data.metrics
    assert (metrics["price"], metrics["cva"]) == (found["price"], found["cva"])
    steps = tracker.client.get_metric_history(name, "pfe")
    assert sorted(each.step for each in steps) == [182, 365, 1825, 3650]
    files = {each.path for each in tracker.client.list_artifacts(name)}
    assert files == {"exposure.csv", "exposure.png", "trees.html", "trees_2.html"}


def test_the_example_books_exposure_runs_from_its_total_to_nothing(run):
    total = json.loads(run("price", *EXAMPLE, *FEW, "--json").out)
    lines = run("exposure", *EXAMPLE, *FEW, "--every", "2y").out.splitlines()
    today, *_, last = (line.replace(",", "").split() for line in lines[1 : lines.index("")])
    assert (today[0], last[0], float(last[2])) == ("2026-03-02", "2038-03-02", 0)
    assert float(today[2]) == pytest.approx(total["total"], rel=0.003)
