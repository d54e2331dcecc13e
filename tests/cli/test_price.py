import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
FAST = ("--train-paths", 10_000, "--paths", 10_000)


def program(*arguments, **options):
    command = [sys.executable, "-m", "qlstop", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def test_json_is_one_object_with_the_promised_keys(run):
    result = json.loads(run("price", "--json", *FAST).out)
    assert result["european"] < result["price"] == pytest.approx(26.1, abs=1)
    assert result["train_price"] == pytest.approx(26.1, abs=1)
    assert result["std_error"] > 0
    assert len(result["exercise_probabilities"]) == 9
    assert 0.7 < sum(result["exercise_probabilities"]) < 1
    assert set(result["seconds"]) >= {"fit", "price", "upper"}


def test_flags_override_the_engine_table(run):
    Path("c.toml").write_text((EXAMPLES / "put.toml").read_text() + "[engine]\nbags=3\nseed=5\n")
    settings = json.loads(run("price", "c.toml", "--seed", 6, "--json", *FAST).out)["settings"]
    assert (settings["bags"], settings["seed"]) == (3, 6)


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_every_example_prices(run, example):
    result = run("price", example, *FAST)
    assert result.code == 0
    assert result.out.startswith("Price")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.toml"], "Cannot read missing.toml"),
        (["--bags", 0], "bags must be from 1"),
        (["--preset", "papr"], "Did you mean 'paper'"),
        (["--train-paths", 5], "at least bags"),
        (["--paths", "many"], "--paths"),
    ],
)
def test_bad_input_is_refused(run, arguments, message):
    result = run("price", *arguments)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_the_program_exits_with_2_and_no_traceback(tmp_path):
    (tmp_path / "c.toml").write_text((EXAMPLES / "put.toml").read_text() + "[engine]\nbgas=3\n")
    result = program("price", tmp_path / "c.toml")
    assert (result.returncode, result.stdout) == (2, "")
    assert "[engine]" in result.stderr
    assert "Did you mean 'bags'" in result.stderr
    assert "Traceback" not in result.stderr


def test_help_imports_nothing_heavy():
    result = program("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "QuantLib", "mlflow", "optuna", "sklearn", "pandas"}


def test_upper_and_greeks_add_their_keys(run):
    result = json.loads(run("price", "--upper", "--greeks", "--json", "--engine", "lsm", *FAST).out)
    assert result["interval"][0] < result["price"] <= result["upper_bound"] < result["interval"][1]
    assert result["upper_std_error"] >= result["std_error"]
    assert len(result["greeks"]["delta"]) == len(result["greeks"]["delta_std_error"]) == 5


def test_save_price_again_and_explain(run):
    first = run("price", EXAMPLES / "basket.toml", "--save-policy", "p.json", "--json", *FAST)
    for contract in ([], [EXAMPLES / "basket.toml"]):
        again = run("price", *contract, "--policy", "p.json", "--json")
        assert json.loads(again.out)["price"] == json.loads(first.out)["price"]
    assert "Date 4" in run("explain", "p.json").out
    assert "value_of_waiting =" in run("explain", "p.json", "--date", 3, "--draw", "t.svg").out
    assert "<svg" in Path("t.svg").read_text()
    assert "from 1 to 4" in run("explain", "p.json", "--date", 5).err
    other = run("price", EXAMPLES / "put.toml", "--policy", "p.json")
    assert (other.code, other.out) == (2, "")
    assert "same model and contract" in other.err


def test_an_output_never_replaces_an_input(run):
    Path("c.toml").write_text(text := (EXAMPLES / "put.toml").read_text())
    assert run("price", "c.toml", "--save-policy", "c.toml").code == 2
    assert run("price", "c.toml", "--report", "no/r.html").code == 2
    assert Path("c.toml").read_text() == text
