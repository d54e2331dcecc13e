import numpy as np
import pytest

from qlstop import Call, Put, QlstopError


@pytest.mark.parametrize(
    ("payoff", "expected"),
    [
        (Call(5, "max"), 4),
        (Put(5, "min"), 1),
        (Call(5, "min"), 0),
        (Call(5, "average"), 1.5),
        (Call(5, "average", [2, 1]), 12),
        (Put(10, "geometric"), 4),
        (Put(1, "spread"), 6),
        (Call(-7, "SPREAD"), 2),
    ],
)
def test_rewards_at_prices_4_and_9(payoff, expected):
    level = payoff.underlying(2).level(np.array([[4.0], [9.0]]))
    assert payoff.reward(level)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Call(1, "spread").underlying(3), "needs 2"),
        (lambda: Call(1).underlying(2), "Set `on`"),
        (lambda: Call(1, "average", [1]).underlying(2), "weights must have"),
        (lambda: Call(1, "max", [1, 1]), "go with on = 'average'"),
        (lambda: Put(float("nan")), "strike must be a finite"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(QlstopError, match=message):
        build()
