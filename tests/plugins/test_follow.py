import json
from pathlib import Path

import numpy as np
import pytest

from qlstop import Call, Put, QlstopError
from qlstop_sklearn import BlockBootstrap, Follower, GeometricBrownianMotion

LINES = (Path(__file__).parents[2] / "examples" / "simulated_prices.csv").read_text().splitlines()
FLAGS = "--horizon", 12, "--retrain-every", 4, "--paths", 1_000, "--strike", 1_400


def follow(run, lines, *flags):
    Path("p.csv").write_text("\n".join(lines))
    return json.loads(run("follow", "p.csv", "--json", *FLAGS, *flags).out)


@pytest.mark.parametrize("model", ["gbm", "bootstrap"])
def test_later_rows_never_change_an_earlier_decision(run, model):
    flags = "--model", model, "--payoff", "call", "--strike", 1_000
    whole = follow(run, LINES, *flags)["decisions"]
    assert len(whole) > 9
    for known in (1, 4, 9):
        past = LINES[: 61 + known]
        crashed = [f"{line[:10]},{3 + index}" for index, line in enumerate(LINES[61 + known :])]
        for lines in (past, past + crashed):
            assert follow(run, lines, *flags)["decisions"][:known] == whole[:known]


def test_the_outcome_stands_beside_holding_and_hindsight(run):
    result = follow(run, LINES)
    rewards = [max(1_400 - float(line[11:]), 0) for line in LINES[61:74]]
    assert result["reward"] == pytest.approx(rewards[len(result["decisions"]) - 1])
    assert (result["hold_to_end"], result["hindsight"]) == pytest.approx(
        (rewards[-1], max(rewards))
    )


def test_a_file_that_ends_early_gives_todays_decision_and_a_plot(run):
    Path("p.csv").write_text("\n".join(LINES[:64]))
    result = run("follow", "p.csv", *FLAGS, "--payoff", "call", "--plot", "p.png")
    assert "Today's decision" in result.out
    assert "10 days left" in result.out
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert "--start" in run("follow", "p.csv", "--start", "2030-01-01").err


def test_the_models_keep_the_historys_drift_and_covariance():
    rng, covariance = np.random.default_rng(0), [[4e-4, -1e-4], [-1e-4, 1e-4]]
    returns = rng.multivariate_normal([0.002, 0], covariance, 500)
    history = 50 * np.exp(returns.cumsum(axis=0))
    for model in (GeometricBrownianMotion(200), BlockBootstrap(200, block=3)):
        model.fit(history)
        paths = np.log(model.simulate(7, 40_000, rng) / history[-1])
        steps = np.diff(paths, axis=1, prepend=0).reshape(-1, 2)
        np.testing.assert_allclose(steps.mean(axis=0), returns[-200:].mean(axis=0), atol=2e-4)
        np.testing.assert_allclose(np.cov(steps.T), np.cov(returns[-200:].T), rtol=0.03)


class Trend:
    """The last change goes on for ever."""

    def fit(self, history):
        self.history = history

    def simulate(self, steps, paths, rng):
        line = (
            self.history[-1] + np.arange(1, steps + 1)[:, None] * np.diff(self.history, axis=0)[-1]
        )
        return np.tile(line, (paths, 1, 1))


def test_a_model_of_ones_own_is_refitted_on_schedule():
    follower = Follower(Call(0), 9, Trend(), retrain_every=3, paths=50)
    decisions = [follower.start([9, 10]), *map(follower.observe, [11, 12, 13, 12, 11, 10])]
    assert [each.retrained for each in decisions] == [True, False, False] * 2 + [True]
    assert [each.stop for each in decisions] == [False] * 6 + [True]
    with pytest.raises(QlstopError, match="open decision"):
        follower.observe(9)


def test_a_model_with_the_wrong_shape_is_refused():
    class Flat(Trend):
        def simulate(self, steps, paths, rng):
            return np.ones((paths, steps))

    with pytest.raises(QlstopError, match=r"simulate must return shape \(50, 5, 1\)"):
        Follower(Put(10), 5, Flat(), paths=50).start([9, 10])


def test_day_0_can_be_the_last_row(run):
    result = follow(run, LINES, "--from-last")
    assert [(each["day"], each["date"]) for each in result["decisions"]] == [(0, LINES[-1][:10])]
    assert (
        "Today's decision" in run("follow", "p.csv", *FLAGS, "--from-last", "--plot", "p.png").out
    )
    assert "got both" in run("follow", "p.csv", "--from-last", "--start", LINES[70][:10]).err
