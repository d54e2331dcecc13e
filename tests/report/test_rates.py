"""What is said and drawn of swaptions and bonds."""

import re

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import qlstop
from experiments import deals
from qlstop.report.boundary import boundary

pytestmark = pytest.mark.usefixtures("in_january")


def test_the_stated_boundary_is_where_the_swap_equals_the_last_european():
    model = deals.gsr(curve := deals.sloping(0.02, 0.04))
    result = ql.MCDeltaTreeEngine(model, seed=1).valuation(deals.swaption(curve, 3))
    first, second, end = map(deals.year, (1, 2, 3))
    accruals = [deals.DAYS.yearFraction(*pair) for pair in ((first, second), (second, end))]

    def swap(y):
        bonds = [model.zerobond(date, first, y) for date in (second, end)]
        return (1 - bonds[1]) / (annuity := np.dot(accruals, bonds)), annuity

    def margin(y):
        growth = 1 + 0.03 * accruals[1]
        terms = second, second, end, 1 / growth, first, y
        rate, annuity = swap(y)
        return (rate - 0.03) * annuity - growth * model.zerobondOption(ql.Option.Put, *terms)

    text = qlstop.explain(result.policy).text(1)
    assert text.startswith("Date 1 (2027-01-15)")
    stated = float(re.search(r"Exercise if the swap rate is above ([\d.]+)%", text)[1])
    assert stated == pytest.approx(100 * swap(brentq(margin, -3, 3))[0], abs=0.02)
    assert result.to_dict()["exercise_dates"] == ["2027-01-15", "2028-01-15"]


def test_the_report_of_a_bond_with_calls_and_puts(tmp_path):
    bond = deals.bond([(deals.year(2), 101), (deals.year(4), 101)], [(deals.year(3), 99)])
    engine = ql.MCDeltaTreeEngine(deals.hull_white(deals.flat(0.04)), seed=1, requiredSamples=9_000)
    qlstop.write_report(engine.valuation(bond, upper=True), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    for words in (
        "with both parties following it",
        "Lower bound",
        "Upper bound",
        "The issuer exercises if the swap rate is below",
        "Exercise if the swap rate is above",
        "on 2 dates from 2028-01-15 to 2030-01-15",
        'alt="boundary"',
    ):
        assert words in page


@given(st.lists(st.booleans(), min_size=1, max_size=30))
def test_no_level_parts_the_paths_better(exercised):
    exercised, quotes = np.array(exercised), np.arange(len(exercised), dtype=np.float32)
    shares = [np.mean((quotes > level) == exercised) for level in np.arange(-1, quotes.size)]
    best, plain = max(*shares, 1 - min(shares)), max(shares[0], shares[-1])
    found = boundary(np.append(quotes, np.nan)[::-1], np.append(exercised, True)[::-1])
    assert (found is None) == (best == pytest.approx(plain))
    if found:
        assert np.mean(((quotes > found.level) == found.above) == exercised) == pytest.approx(best)
        assert found.agreement == pytest.approx(best)
