"""From a starter file to a changed price."""

import json
from pathlib import Path

import pytest

from qlstop.cli.new import _STARTERS

FEW = "--train-paths", "2e3", "--paths", "2_000", "--json"


@pytest.mark.parametrize("kind", _STARTERS)
def test_a_starter_prices_as_it_stands(run, kind):
    assert run("new", kind.upper(), "c.toml").code == 0
    assert run("new", kind).out == Path("c.toml").read_text()
    result = json.loads(run("price", "c.toml", *FEW).out)
    assert result["price"] > 10 * result["std_error"] > 0
    assert result["settings"]["train_paths"] == result["settings"]["paths"] == 2_000


def test_no_file_is_written_over(run):
    Path("c.toml").write_text("mine")
    assert "c.toml exists" in run("new", "put", "c.toml").err
    assert "Did you mean 'swaption'" in run("new", "swaptions").err
    assert Path("c.toml").read_text() == "mine"


def test_a_change_prices_as_the_edited_file_does(run):
    text = run("new", "put").out
    Path("c.toml").write_text(text)
    edited = (
        text.replace("spot = 100", "spot = 101").replace("20%", "25%").replace('"put"', '"call"')
    )
    Path("d.toml").write_text(edited + "[engine]\nseed = 7")
    changes = "Model.Spot=101", "model.volatility=25%", "payoff.type=call", "engine.seed = 7"
    changed = run("price", "c.toml", *FEW, *(f"--set={each}" for each in changes))
    assert json.loads(changed.out)["price"] == json.loads(run("price", "d.toml", *FEW).out)["price"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "spot=101"], "as in model.spot=101"),
        (["--set", "model.spot"], "as in model.spot=101"),
        (["--set", "model.spot.first=1"], "as in model.spot=101"),
        (["--set", "model.spto=101"], "Did you mean 'spot'"),
        (["--set", "model.spot=1", "--policy", "p.json"], "Name the file too"),
        (["--paths", "1.5"], "whole number"),
        (["--paths", "inf"], "whole number"),
    ],
)
def test_a_bad_flag_is_named(run, flags, message):
    result = run("price", *flags)
    assert result.code == 2 and message in result.err
