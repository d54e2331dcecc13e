"""Many files in one run."""

import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import qlstop
from experiments.cases import EXAMPLES
from qlstop.cli import book

FEW = "--paths", 2_000, "--train-paths", 2_000
FILES = "basket.toml", "=bad.toml", "swaption.toml"


@pytest.fixture(autouse=True)
def _files(run):
    for name in FILES[::2]:
        shutil.copy(EXAMPLES / name, name)
    Path(FILES[1]).write_text((EXAMPLES / "put.toml").read_text().replace("0.2", "-0.2"))


def rows():
    with Path("book.csv").open() as file:
        return list(csv.DictReader(file))


def test_one_bad_file_costs_no_other_its_result(run):
    result = run("price", *FILES, "missing.toml", *FEW, "--greeks", "--csv", "book.csv", "--json")
    assert result.code == 2
    assert "2 of 4 files were not priced" in result.err
    lines, (basket, bad, swaption, missing) = json.loads(result.out)["contracts"], rows()
    for row, line in ((basket, lines[0]), (swaption, lines[2])):
        alone = json.loads(run("price", row["file"], *FEW, "--greeks", "--json").out)
        assert (line["price"], line["error"]) == (alone["price"], None)
        assert float(row["price"]) == pytest.approx(alone["price"], rel=1e-11)
    assert float(basket["delta_3"]) < 0 < float(swaption["delta"])
    assert (bad["file"], bad["price"]) == ("'=bad.toml", "")
    assert "volatility" in bad["error"]
    assert "missing.toml" in missing["error"]


def test_a_warning_stays_with_its_contract(run):
    result = run("price", *FILES[::2], "--paths", 50, "--train-paths", 500, "--csv", "book.csv")
    assert (result.code, result.out.count("Warning: With only 50")) == (0, 2)
    assert all("only 50" in row["warnings"] for row in rows())


def test_ctrl_c_keeps_what_was_priced(run, monkeypatch):
    prices = iter([qlstop.price])

    def price(*arguments, **settings):
        if first := next(prices, None):
            return first(*arguments, **settings)
        raise KeyboardInterrupt

    monkeypatch.setattr(qlstop, "price", price, raising=False)
    assert run("price", *FILES[::2], *FEW, "--csv", "book.csv").code != 0
    assert [(bool(row["price"]), row["error"]) for row in rows()] == [
        (True, ""),
        (False, "Stopped before this file."),
    ]


def test_an_executor_gets_whole_contracts_and_changes_nothing():
    request = book.Request({"paths": 2_000, "train_paths": 2_000}, upper=True)

    def results(executor):
        priced = book.Book([book.entry_of_a_file(Path(name), None) for name in FILES], request)
        priced.read()
        priced.price(executor, lambda *_: None)
        return [line.error or line.priced.figures["interval"] for line in priced.lines]

    with ThreadPoolExecutor(1) as executor:
        assert results(None) == results(executor)


@pytest.mark.parametrize(
    "flags", [("--report", "r.html"), ("--csv", "basket.toml"), ("--csv", "other.toml")]
)
def test_what_cannot_go_with_a_book_is_refused_first(run, flags):
    result = run("price", *FILES, *flags)
    assert (result.code, result.out) == (2, "")
