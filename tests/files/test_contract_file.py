import re
from dataclasses import fields
from pathlib import Path

import pytest

import qlstop
from qlstop import Bermudan, BlackScholes, Contract, Put, QlstopError, QlstopWarning, load_contract
from qlstop.files.contracts.notes import _NoteTable

EXAMPLES = Path(__file__).parents[2] / "examples"
BASKET = (EXAMPLES / "basket.toml").read_text()


def test_a_file_gives_the_objects_that_python_builds():
    model, contract, settings = load_contract(EXAMPLES / "put.toml")
    assert model == BlackScholes(100, 0.2, 0.05)
    assert contract == Contract(Put(100), Bermudan([n / 50 for n in range(1, 51)]))
    assert settings == {}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("volatility", "volatilty", r"\[model\].*'volatilty'.*Did you mean 'volatility'"),
        ("0.18", "-0.18", r"\[model\] volatility.*at least 0; got -0.18"),
        ("0.18", "18", r"volatility \(0.2 is 20%\) must be at most"),
        ("0.3, 0.18, 0.24", "0.3, 0.18", "volatility must be one value or a list of 3.*of 2"),
        ("0.6, 0.3, 0.4", "0.6, 0.3", r"\[payoff\] weights must have"),
        ("[1.0, 0.4, 0.2]", "[1.0, 0.5, 0.2]", "correlation must be symmetric"),
        ("[1.0, 0.4, 0.2]", "[1.0, 0.4]", "correlation must be a number or a 3 by 3"),
        ("rate = 0.03", 'rate = "3,5%"', "rate.* must be a finite number; got '3,5%'"),
        ("rate = 0.03", "rate = nan", "rate.* must be a finite number"),
        ("rate = 0.03", "", "rate is required"),
        ("strike = 100", "strike = true", "strike must be a finite number"),
        ("0.25, 0.5, 1.0", "0.5, 0.25, 1.0", "times must increase"),
        ("times =", "dates = 4\ntimes =", "maturity with dates, or times; got dates, times"),
        ("times =", "maturity = 2\ntimes =", "maturity must be the last"),
        ("[payoff]", "[payof]", "Did you mean 'payoff'"),
        ("[payoff]", "[payoff", "valid TOML.*line"),
        ('on = "average"', 'on = "mean"', "on must be one of"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    assert old in BASKET
    (tmp_path / "c.toml").write_text(BASKET.replace(old, new))
    with pytest.raises(QlstopError, match=message):
        load_contract(tmp_path / "c.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_line_ends_and_letter_case_do_not_matter(tmp_path, encoding):
    text = "# Société Générale, €\n" + BASKET.replace('"put"', '"PUT"').replace('"bl', '"Bl')
    (tmp_path / "c.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_contract(tmp_path / "c.toml") == load_contract(EXAMPLES / "basket.toml")


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("rate = 1.5", "rate is 1.5, which is read as 150% a year. For 1.5%, write 0.015"),
        ("rate = 0.03\ndividend_yield = 2", "dividend_yield is 2, which is read as 200%"),
        ("rate = { times = [1, 2], values = [1.5, 0.03] }", "read as 150%"),
    ],
)
def test_a_rate_that_looks_like_a_percentage_brings_a_warning(tmp_path, new, message):
    text = re.sub(r"rate = .*", new, (EXAMPLES / "put.toml").read_text())
    (tmp_path / "c.toml").write_text(text)
    with pytest.warns(QlstopWarning, match=message):
        load_contract(tmp_path / "c.toml")


@pytest.mark.parametrize("digits", ["9" * 5_000, "9" * 400, "0x" + "f" * 5_000], ids=len)
@pytest.mark.parametrize("old", ["100", '"put"', "0.25"])
def test_a_vast_integer_is_refused(tmp_path, old, digits):
    (tmp_path / "c.toml").write_text(BASKET.replace(old, digits))
    with pytest.raises(QlstopError, match="must be far smaller.*digits"):
        load_contract(tmp_path / "c.toml")
    with pytest.raises(QlstopError, match="strike must be far smaller"):
        Put(10**5_000)


NOTE, ASIAN = ((EXAMPLES / f"{name}.toml").read_text() for name in ("note", "asian"))
QUARTERS = Bermudan.evenly(1, 4)


@pytest.mark.parametrize(
    ("new", "contract"),
    [
        (
            '[asian]\nfixings = [0.5, 1]\naverage = "Geometric"\npast_fixings = [99]',
            qlstop.Asian(Put(100), QUARTERS, [0.5, 1], "geometric", past_fixings=[99]),
        ),
        (
            '[asian]\nfixings = "continuous"\nstart = -0.5\npast_average = 97',
            qlstop.Asian(Put(100), QUARTERS, "continuous", start=-0.5, past_average=97),
        ),
        ("[lookback]\nfixings = 12\nextreme = 90", qlstop.Lookback("put", QUARTERS, 100, 90, 12)),
        (
            '[barrier]\nkind = "knock-in"\nlower = 80\nupper = 120',
            Contract(Put(100), QUARTERS, qlstop.DoubleBarrier("knock-in", 80, 120)),
        ),
    ],
)
def test_tables_of_memory(tmp_path, new, contract):
    (tmp_path / "c.toml").write_text(ASIAN.replace("[asian]\nfixings = 52", new))
    assert load_contract(tmp_path / "c.toml").contract == contract


def test_a_notes_table_has_every_term():
    terms = {field.name for field in fields(qlstop.Note)} - {"exercise", "by"}
    assert set(_NoteTable.model_fields) == terms | {"payment_dates", "past_closes"}
    model, note, _ = load_contract(EXAMPLES / "note.toml")
    assert (note.by, note.knock_in_dates, model.dividends[0].fraction) == (
        "issuer",
        504,
        (0.02, 0.03, 0),
    )


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (NOTE, "knock_in = 0.6", "knock_in = 60", r"\[note\] knock_in \(a fraction"),
        (NOTE, 'on = "min"', "", r"\[note\] With 3 assets, `on` must be"),
        (NOTE, '"issuer"', '"bank"', r"\[exercise\] by must be one of"),
        (NOTE, "0.4, fraction = [0.02", "0.4, fraction = [2", r"fraction \(0.05 is 5%\)"),
        (NOTE, "0.4, fraction = [0.02, 0.03, 0]", "0.4", "an amount or a fraction; got neither"),
        (NOTE, "0.4, fraction = [0.02, 0.03, 0]", "0.4, amount = 1", "Cash dividends need"),
        (ASIAN, "fixings = 52", "", r"\[asian\] fixings is required"),
        (ASIAN, "dates = 4", 'dates = 4\nby = "issuer"', "by, for an option, must be"),
        (
            ASIAN,
            "strike = 100",
            "strike = 100\nknock_out_below = 70",
            r"\[asian\] and down-and-out",
        ),
    ],
    ids=lambda each: each[:24],
)
def test_a_mistake_in_a_contract_with_memory_is_named(tmp_path, text, old, new, message):
    assert old in text
    (tmp_path / "c.toml").write_text(text.replace(old, new))
    with pytest.raises(QlstopError, match=message):
        load_contract(tmp_path / "c.toml")
