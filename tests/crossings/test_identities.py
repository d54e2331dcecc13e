"""A sample of the cases that `python -m experiments identities` runs."""

import pytest

from experiments.identities import on_shares
from experiments.identities.run import IDENTITIES, judge
from experiments.markets import MATCHED, WRONG
from qlstop.contracts.options.bridges import Bridge

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_january")]


@pytest.mark.parametrize("first", range(len(IDENTITIES)))
def test_no_case_is_wrong_in_silence(first):
    rows = [judge(first + len(IDENTITIES) * turn) for turn in range(4)]
    assert [row for row in rows if row["outcome"] == WRONG] == []
    assert any(row["outcome"] == MATCHED for row in rows)


def test_the_identities_notice_a_barrier_that_is_watched_only_between_steps(monkeypatch):
    monkeypatch.setattr(
        Bridge, "touches", lambda self, level, side: side * self.end[0] > side * level
    )
    assert judge(IDENTITIES.index(on_shares.struck_at_the_barrier))["outcome"] == WRONG
