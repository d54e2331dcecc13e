"""One decision, from Python, the command line and the QuantLib engine; and the CSV files."""

import csv
import datetime
import json
import re
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import qlstop
from experiments import cases, deals
from markets import FAST, QUICK, TODAY, bermudan, process, put
from qlstop import QlstopError
from qlstop.core.calendar import Calendar
from qlstop.files.contracts.spelling import with_plain_values

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def policy():
    return qlstop.fit(*cases.max_call(assets=2), **FAST)


@given(st.integers(1, 9), st.floats(40, 250), st.floats(40, 250))
def test_a_decision_is_the_policys_and_each_way_holds(policy, date, first, second):
    decision = policy.decide(date, [first, second])
    assert decision.stop == policy.stops(date, [first, second])[0]
    for vote in decision.votes:
        for name, sign, edge in (
            re.match(r"(\w+) = \S+ (\S+) (\S+)", x).groups() for x in vote.way
        ):
            slack = 1e-6 * abs(float(edge)) * (1 if sign == "<=" else -1)
            assert (decision.features[name] <= float(edge) + slack) == (sign == "<=")
    if date < 9 and decision.reward > 0:
        assert decision.stop == (sum(vote.stop for vote in decision.votes) >= 5)


def test_it_says_where_training_did_not_go(policy):
    usual, rare, beyond = (policy.decide(1, [spot, 90]) for spot in (110, 250, 50_000))
    assert (usual.notices, usual.outside_training, rare.outside_training) == ((), {}, {})
    assert "seldom come here" in rare.notices[0]
    assert 250 < beyond.outside_training["max"][1] < 50_000
    assert "outside the training paths" in str(beyond)
    old = qlstop.load_policy(FIXTURES / "v1" / "max_call.json")
    decision = old.decide(1, [100] * len(old.state_names))
    assert decision.outside_training is None
    assert "does not record" in str(decision)


def test_terms_that_come_before_the_trees_are_named():
    model, exercise = cases.put(dates=4)[0], qlstop.Bermudan.evenly(1, 4)
    out, knocks_in = (
        qlstop.fit(
            model, qlstop.Contract(qlstop.Put(100), exercise, qlstop.Barrier(kind, 80)), **FAST
        )
        for kind in ("down-and-out", "down-and-in")
    )
    assert "ends here" in out.decide(2, [70, 0]).reason
    assert "no right" in knocks_in.decide(2, {"touched": 0, "spot": 82}).reason
    assert "last date" in out.decide(4, [120, 0]).reason


def test_the_command(run, policy):
    policy.save("p.json")
    found = json.loads(run("decide", "p.json", "--date", 6, "--state", "150,95", "--json").out)
    assert found == json.loads(json.dumps(policy.decide(6, [150, 95]).to_dict()))
    assert (found["stop"], found["features"]["max"], len(found["votes"])) == (True, 150, 10)
    text = run("decide", "p.json", "--date", 6, "--state", "spot_2=101, spot_1=102").out
    assert text.startswith("Date 6 (2 years): CONTINUE. 0 of 10 trees say stop.")


@pytest.mark.parametrize(
    ("date", "state", "message"),
    [
        (6, "150", "must give spot_1 and spot_2"),
        (6, "150,95,90", "must give spot_1 and spot_2"),
        (6, "150,abc", "numbers between commas"),
        (6, "spot_1=150,95", "numbers between commas"),
        (6, "spot_1=150,spot_1=95", "numbers between commas"),
        (6, "spot_1=150,spot=95", "got spot_1 and spot"),
        (6, "150,nan", "finite"),
        (10, "150,95", "from 1 to 9"),
        ("2027-01-01", "150,95", "no calendar"),
    ],
)
def test_a_bad_question_is_refused(run, policy, date, state, message):
    policy.save("p.json")
    result = run("decide", "p.json", "--date", date, "--state", state)
    assert result.code == 2
    assert message in result.err


@pytest.mark.usefixtures("registered")
def test_the_engine_takes_a_calendar_date(tmp_path):
    option = ql.VanillaOption(put(), bermudan(91, 182, 365))
    engine = ql.MCDeltaTreeEngine(process(), seed=1, **QUICK)
    decision = engine.decide(option, TODAY + 182, [70])
    assert (decision.stop, decision.date, decision.reward) == (True, 2, 30)
    assert not engine.decide(option, 2, [99]).stop
    engine.valuation(option).policy.save(tmp_path / "p.json")
    assert qlstop.load_policy(tmp_path / "p.json").decide("2026-08-31", [70]) == decision
    with pytest.raises(QlstopError, match="one of 2026-06-01, 2026-08-31 and 2027-03-02"):
        engine.decide(option, TODAY + 100, [70])


@pytest.mark.usefixtures("in_january")
def test_rates_stand_in_for_a_models_state():
    curve = deals.sloping(0.02, 0.04)
    engine, swaption = ql.MCDeltaTreeEngine(deals.g2(curve), seed=1), deals.swaption(curve)
    decision = engine.decide(swaption, deals.year(3), {"swap_rate": 0.06, "first_rate": 0.055})
    again = engine.decide(swaption, 3, decision.state)
    assert again.stop
    assert (again.features["swap_rate"], again.features["slope"]) == pytest.approx(
        (0.06, 0.005), abs=2e-6
    )
    with pytest.raises(QlstopError, match="x and y, or name swap_rate and first_rate"):
        engine.decide(swaption, 3, {"swap_rate": 0.06})


@given(
    st.dates(datetime.date(2020, 1, 1), datetime.date(2030, 1, 1)),
    st.integers(0, 4_000),
    st.booleans(),
)
def test_a_files_dates_come_back_from_its_times(today, days, counts_months):
    day, table = today + datetime.timedelta(days), "swaption" if counts_months else "exercise"
    plain, calendar = with_plain_values({"today": today, table: {"end": day}})
    assert calendar == Calendar(today, "30/360" if counts_months else "Actual/365")
    # 30/360 counts the 31st as the 30th.
    assert calendar.date(plain[table]["end"]) == (
        day.replace(day=min(day.day, 30)) if counts_months else day
    )


def test_the_boundary_as_csv(run):
    qlstop.fit(*cases.put()).save("p.json")
    assert run("explain", "p.json", "--boundary-csv", "b.csv").code == 0
    with Path("b.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {(row["quantity"], row["above"]) for row in rows} == {("spot", "")}
    np.testing.assert_allclose(
        [float(row["up_to"]) for row in rows], cases.put_boundary(), rtol=0.01
    )
    assert run("explain", "p.json", "--rules-csv", "p.json").code == 2


def test_a_name_stays_text_in_a_spreadsheet(tmp_path):
    model, contract = cases.max_call(assets=2)
    gap = [qlstop.Feature("=gap", lambda prices: np.ptp(prices, axis=1))]
    policy = qlstop.fit(model, contract, preset="paper", features=["state", *gap], **FAST)
    qlstop.explain(policy).write_rules(tmp_path / "r.csv")
    with (tmp_path / "r.csv").open() as file:
        names = {row["quantity"] for row in csv.DictReader(file)}
    assert "'=gap" in names
    assert "=gap" not in names


def test_exercise_at_a_touch_is_stated_wherever_the_rule_is(tmp_path):
    barrier = qlstop.Barrier("up-and-out", 115, continuous=True)
    contract = qlstop.Contract(qlstop.Call(100), qlstop.American(0.5, dates=5), barrier)
    result = qlstop.price(cases.put()[0], contract, preset="plain", **FAST)
    explanation, words = qlstop.explain(result.policy), "before the price touches 115"
    explanation.write_rules(tmp_path / "r.csv")
    assert words in (tmp_path / "r.csv").read_text()
    assert words in str(result.policy.decide(3, [114, 0]))
    text = explanation.text(3)
    assert words in text
    shown = float(re.search(r"probability: ([\d.]+)%", text)[1]) / 100
    assert shown == pytest.approx(result.exercise_probabilities[3], abs=0.01)
    for state, message in ([116, 0], "has touched it"), ([90, 0.5], "whole"), ([-5, 0], "at least"):
        with pytest.raises(QlstopError, match=message):
            result.policy.decide(3, state)
