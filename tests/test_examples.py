"""The scripts in examples/ run as they stand, and agree with QuantLib's own engines."""

import runpy
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("registered")]


def run(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))


def test_a_barrier_on_a_calibrated_heston_model():
    found = run("heston_barrier")
    assert found["model"].rho() < -0.6
    allowed = 0.003 * found["on_grid"] + 3 * found["error"]
    assert found["price"] == pytest.approx(found["on_grid"], abs=allowed)


def test_a_calibrated_swaption_with_its_buckets():
    found = run("calibrated_swaption")
    allowed = 5e-4 * found["on_grid"] + 3 * found["error"]
    assert found["price"] == pytest.approx(found["on_grid"], abs=allowed)
    for name, share in (("deltas", 0.005), ("vegas", 0.02)):
        largest = max(map(abs, truths := found[f"grid_{name}"]))
        assert [each.value for each in found[name]] == pytest.approx(truths, abs=share * largest)


def test_a_callable_bond_with_its_spread():
    """The tree's price moves by about a cent with its steps, and its spread leaves out the day
    until settlement, which is worth 0.2 bp."""
    ours, trees = run("callable_bond")["found"].values()
    for figure, truth, allowed in zip(ours, trees, (0.02, 0.5e-4, 0.03), strict=True):
        assert figure == pytest.approx(truth, abs=allowed)
