"""Tables of trades as people save them. Each gives the same trades, or a message with the cause."""

import csv
import datetime
import io
import re
from contextlib import nullcontext

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qlstop
from experiments import trade_tables
from experiments.cases import EXAMPLES
from qlstop import QlstopError, QlstopWarning
from qlstop.files.trades.table import read_trades
from qlstop.files.trades.values import Habits, value_of

HEADER, *ROWS = csv.reader((EXAMPLES / "book/trades.csv").read_text().splitlines())
SHARES = "model = { type = 'black-scholes', spot = 100, rate = 0.05, volatility = 0.2 }\n"
OPTIONS = SHARES + "exercise = { maturity = 1, dates = 4 }\npayoff = { type = 'put', strike = 90 }"


def results(path, market=EXAMPLES / "book/market.toml", **habits):
    """For each row: its id, its quantity and its contract file; or its error."""
    found = []
    for trade in read_trades(path, market, Habits(habits.get("decimal"), habits.get("day_first"))):
        try:
            found.append(
                (
                    trade.id,
                    trade.quantity,
                    *(file := trade.load(())),
                    vars(file.contract).get("settles_in_cash"),
                )
            )
        except QlstopError as error:
            found.append(str(error))
    return found


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, market=OPTIONS, name="trades.csv", **habits):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        (tmp_path / "market.toml").write_text(market)
        return results(tmp_path / name, tmp_path / "market.toml", **habits)

    return write_and_read


def as_text(rows, delimiter=",", **options):
    csv.writer(text := io.StringIO(), delimiter=delimiter, **options).writerows(rows)
    return text.getvalue()


def respelled(change):
    return [HEADER, *([row[0], *map(change, row[1:])] for row in ROWS)]


def dated(pattern):
    def change(cell):
        is_a_date = re.fullmatch(r"\d{4}-\d\d-\d\d", cell)
        return datetime.date.fromisoformat(cell).strftime(pattern) if is_a_date else cell

    return change


def grouped(mark):
    return lambda cell: f"{int(cell):,}".replace(",", mark) if cell.isdigit() else cell


def german(cell):
    return dated("%d.%m.%Y")(grouped(".")(cell.replace(".", ",")))


def workbook(rows, first=(1, 1), edit=lambda book: None):
    """With Excel's own numbers, percentages and dates."""
    sheet = (book := openpyxl.Workbook()).active
    for down, row in enumerate(rows):
        for across, text in enumerate(row):
            cell = sheet.cell(first[0] + down, first[1] + across, text or None)
            if re.fullmatch(r"-?[\d.]+%?", text) and text.count(".") < 2:
                cell.value = float(text.rstrip("%") + "e-2" * text.endswith("%"))
                cell.number_format = "0.00%" if text.endswith("%") else "General"
            elif re.fullmatch(r"\d{4}-\d\d-\d\d", text):
                cell.value = datetime.datetime.fromisoformat(text)
    edit(book)
    book.save(data := io.BytesIO())
    return data.getvalue()


BOOK = [HEADER, *ROWS]
TITLED = [
    ["Rates desk, 2 March"],
    [],
    HEADER,
    ROWS[0],
    [""] * len(HEADER),
    *ROWS[1:],
    [],
    ["Total", "6"],
]
SAVED = {
    "semicolons": as_text(BOOK, ";"),
    "tabs in UTF-16": as_text(BOOK, "\t").encode("utf-16"),
    "bars": as_text(BOOK, "|"),
    "a mark of byte order": as_text(BOOK).encode("utf-8-sig"),
    "all in quotes": as_text(BOOK, quoting=csv.QUOTE_ALL),
    "Excel's hint": "sep=;\n" + as_text(BOOK, ";"),
    "German": as_text(respelled(german), ";").encode("cp1252"),
    "decimal commas in quotes": as_text(respelled(lambda cell: cell.replace(".", ","))),
    "French": as_text(
        respelled(lambda c: grouped("\u202f")(c.replace(".", ",").replace("%", " %"))), ";"
    ),
    "thousands": as_text(respelled(grouped(","))),
    "accountants' signs": as_text(respelled(lambda cell: re.sub("^-(.*)", r"(\1)", cell))),
    "a title, gaps and a total": as_text(TITLED),
    "a repeated header": as_text([*BOOK[:3], HEADER, *BOOK[3:]]),
    "capitals and spaces": as_text([[f" {c.upper()} " for c in HEADER], *respelled(str.title)[1:]]),
    "columns in reverse": as_text([row[::-1] for row in BOOK]),
    "a separator after each row": as_text([HEADER, *([*row, ""] for row in ROWS)]),
    "no empty cells at the ends": re.sub(",+\r", "\r", as_text(BOOK)),
    **{
        f"dates as {pattern}": as_text(respelled(dated(pattern)))
        for pattern in ("%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%Y/%m/%d 00:00")
    },
    "pandas, with its index": pd.read_csv(EXAMPLES / "book/trades.csv").to_csv(),
    "a column of comments": as_text([[*HEADER, "# type"], *([*row, "1,5"] for row in ROWS)]),
    "a workbook": workbook(BOOK),
    "a workbook with a title": workbook(TITLED, (3, 2), lambda book: book.create_sheet("Notes", 0)),
    "a workbook of text": workbook(respelled(lambda cell: cell and f" {german(cell)}")),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_example_book_is_the_same_however_it_is_saved(read, way):
    expected = results(EXAMPLES / "book/trades.csv")
    assert [type(each) for each in expected] == [tuple] * 6
    assert read(SAVED[way], (EXAMPLES / "book/market.toml").read_text()) == expected


def test_each_row_of_a_mixed_table_is_its_own_contract_file(tmp_path):
    files = trade_tables.write_book(tmp_path, 30)
    found = results(tmp_path / "trades.csv", tmp_path / "market.toml")
    assert [each[2:5] for each in found] == list(map(qlstop.load_contract, files))


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("1.234,5", ",", 1234.5),
        ("1,234", ".", 1234),
        ("1,234", ",", 1.234),
        ("−2,5E+03", ",", -2500),
        ("$1'000", None, 1000),
        ("12,5 bp", ",", "12.5bp"),
        ("WAHR", None, True),
        ("[0,5; 1]", ",", [0.5, 1]),
        ("[0,5, 1,5]", ",", [0.5, 1.5]),
        ("[0.5, 1]", ",", [0.5, 1]),
        ("[90,100]", ".", [90, 100]),
        ("90; 100", ".", [90, 100]),
        ("{ times = [1, 2], Values = [0.1, 0.2] }", ",", {"times": [1, 2], "values": [0.1, 0.2]}),
        ("90 95", ".", "90 95"),
        ("[100 110]", None, [100, 110]),
        ("4,500", ".", 4500),
    ],
)
def test_a_cell_has_the_value_that_its_writer_meant(cell, decimal, value):
    assert value_of(cell, "spot", Habits(decimal, None)) == value


@given(st.floats(-1e9, 1e9), st.sampled_from(".,"), st.integers(0, 6), st.booleans())
def test_any_number_comes_back_as_it_was_formatted(number, decimal, places, has_groups):
    text = f"{number:{',' if has_groups else ''}.{places}f}"
    text = text.translate(str.maketrans(".,", ",.")) if decimal == "," else text
    assert value_of(text, "strike", Habits(decimal, None)) == float(f"{number:.{places}f}")


@pytest.mark.parametrize(
    ("heading", "cells", "words"),
    [
        ("payoff.strike", "abc", "column payoff.strike: .*finite number; got 'abc'"),
        ("payoff.strike", "#N/A", "column payoff.strike"),
        ("payoff.type;model.volatility", "call;-0,2", "column model.volatility"),
        ("payoff.strik", "90", "column payoff.strik: .*Did you mean 'strike'"),
        ("payof.strike", "90", "column payof.strike: .*Did you mean 'payoff'"),
        ("barrier.kind", "up-and-out", "column barrier.level: .*required"),
        ("payoff.strike", "1.000", "column payoff.strike: the decimal mark is ambiguous"),
        ("model.spot;payoff.strike;model.rate", "99,5;90.5;0,1", "column payoff.strike: .*','"),
        ("model.spot;model.rate", "[90,100];0,1", "column model.spot: a list's commas"),
        ("today;exercise.maturity", "2026-01-02;03/04/2027", "exercise.maturity: .*--day-first"),
        (
            "today;exercise.maturity",
            "2026-01-02;31/02/2027",
            "exercise.maturity: a date must exist",
        ),
        ("today;exercise.maturity", "2026-01-02;2025-01-02", "exercise.maturity: .*before today"),
        ("model.type", "hull-white", "needs a model of shares"),
        ("model.rate;model.rate.times", "0,1;1", "column model.rate.times: rate has a column"),
        ("payoff.strike", "90;5", "Row 2: a row must have no more cells"),
        ("model.spot;model.rate", "100,110;0.1", "column model.spot: .*look like a list"),
        ("model.spot", "100 110", "column model.spot: .*look like a list"),
        ("model.spot;model.rate;payoff.strike", "95,5;0.1;1.000", "decimal mark"),
        ("exercise.maturity", "Mar-27", "column exercise.maturity: .*a date, a tenor or years"),
        ("payoff.type;payoff.strike;swap.end", "put;9;5", "column swap.end: .*one kind"),
        ("payoff.strike;", "90;5", "'5' has none"),
    ],
)
def test_a_bad_row_names_its_place_and_costs_no_other(read, heading, cells, words):
    bad, good = read(f"id;quantity;{heading}\nA;1;{cells}\nB;2\n")
    assert re.search(words, bad) and bad.startswith("Row 2"), bad
    assert good[:2] == ("B", 2)


def test_a_row_needs_a_quantity_an_id_of_its_own_and_a_sound_market(read):
    first, again, none, wordy = read("id,quantity,payoff.strike\nA,1\nA,2\nB,,90\nC,many\n")
    assert first[0] == "A"
    assert again.startswith("Row 3, column id: an id may stand once; 'A' is in row 2")
    assert none.startswith("Row 4, column quantity")
    assert wordy.startswith("Row 5, column quantity")
    (refusal,) = read("id,quantity\nA,1\n", OPTIONS.replace("0.2", "-0.2"))
    assert refusal.startswith("Row 2, the market's model.volatility")


def test_flags_settle_what_the_cells_leave_open(read):
    text = "id;quantity;today;exercise.maturity\nA;1.000;2026-01-01;02/03/2026\n"
    for habits, expected in (
        ({"decimal": ",", "day_first": True}, (1_000, 60)),
        ({"decimal": ".", "day_first": False}, (1, 33)),
    ):
        ((_, quantity, _, contract, *_),) = read(text, **habits)
        assert (quantity, round(365 * contract.exercise.times[-1])) == expected


def test_another_type_of_model_takes_the_markets_rate_and_never_its_volatility(read):
    keys = "model.type,model.reversion,model.volatility,swap.type,swap.notional,swap.fixed_rate"
    rows = (
        f"{name},1,hull-white,0.1,{vol},payer,1,3%,0,2" for name, vol in (("A", "1%"), ("B", ""))
    )
    (*_, model, _, _, _), refusal = read(
        "\n".join([f"id,quantity,{keys},swap.start,swap.end", *rows])
    )
    assert model == qlstop.HullWhite(0.05, 0.1, 0.01)
    assert refusal.startswith("Row 3, column model.volatility: [model] volatility is required")


def test_a_cut_file_and_an_open_quote_are_no_trades(read):
    head = "id,quantity,payoff.strike,model.spot\n"
    assert "must be whole" in read(head + "A,1,90,100\nB,1,9")[1]
    assert "quote must be closed" in read(head + 'A,1,"90,100\nB,1,90,100\n')[0]


def test_what_is_left_out_is_said(read):
    with pytest.warns(QlstopWarning) as caught:
        found = read("id,desk,quantity,model.spot\nPuts\nA,London,1\nTotal SA,Paris,2,55\n")
    assert [each[0] for each in found] == ["A", "Total SA"]
    assert re.search(
        "'desk'.*row 2, which has only 'Puts'", " ".join(str(each.message) for each in caught)
    )


def test_a_workbooks_merged_cells_formulas_and_other_sheets(read):
    def edit(book):
        book.active.merge_cells("C2:C3")
        book.active["C4"] = "=C2+1"
        book.copy_worksheet(book.active)

    rows = [["id", "quantity", "payoff.strike"], ["A", "1", "70"], ["B", "1"], ["C", "1"]]
    with pytest.warns(QlstopWarning, match="Only the sheet 'Sheet'"):
        first, second, third = read(workbook(rows, edit=edit), name="trades.xlsx")
    assert first[3] == second[3] and first[3].payoff.strike == 70
    assert third.startswith("Row 4, column payoff.strike: a cell must have a value; got a formula")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "needs a header"),
        ("A,1,90\nB,2,95\n", "needs a header"),
        ("id,quantity\n", "needs a trade"),
        ("id,quantity,strike\nA,1,90\n", "with its table.*'strike'"),
        ("id,quantity,Side\nA,1,sell\n", "'side'"),
        ("id,quantity,Strike Price\nA,1,90\n", "'strike_price'"),
        ("id,quantity,B/S\nA,1,S\n", "'b/s'"),
        ("id,quantity,model.spot\nA,1,9\nid,model.spot,quantity\nB,9,1\n", "row 3 is another"),
        ("id,lots,payoff.strike\nA,5,90\n", "needs one called quantity"),
        ("id,quantity,model.spot,Model.Spot\nA,1,90,95\n", "model.spot twice"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as .xlsx"),
        pytest.param("id,quantity\n" + "A,1\n" * 10_001, "10,000 trades at most", id="too long"),
        pytest.param(
            "id,quantity\n" + "A,1\n" * 900_000, "10,000 trades at most", id="far too long"
        ),
    ],
)
def test_a_table_that_cannot_be_read_is_refused_whole(read, content, words):
    with pytest.raises(QlstopError, match=words):
        read(content)


@pytest.mark.parametrize("total", [",30,", "Desk A Total,30,", "Total,,195", "Gesamtergebnis,30,"])
def test_a_sum_is_no_trade_but_a_company_called_total_is(read, total):
    with (
        pytest.warns(QlstopWarning, match="row 4, which is a total")
        if total[0] != "G"
        else nullcontext()
    ):
        found = read(f"id,quantity,payoff.strike\nA,10,90\nB,20,95\n{total}\nTotal SA put,500\n")
    assert [each[:2] for each in found] == [("A", 10), ("B", 20), ("Total SA put", 500)]


def test_a_list_does_not_decide_the_decimal_mark(read):
    first, second = read('id,quantity,model.spot\nA,"1,000",\nB,1,"90,95"\n')
    assert first[1] == 1_000
    assert "must not look like a list" in second
    first, _ = read("id;quantity;exercise.dates;model.spot\nA;1.000;0.25, 0.5\nB;1;;95,5\n")
    assert (first[1], first[3].exercise.times) == (1_000, (0.25, 0.5))


def test_a_row_with_its_own_exercise_takes_none_of_the_markets_dates(read):
    american, european = read("id,quantity,exercise.type\nA,1,American\nB,1,european\n")
    assert american[3].exercise.is_continuous
    assert european[3].exercise == qlstop.European(1)


def test_a_change_applies_to_the_rows_that_have_its_table():
    trades = read_trades(
        EXAMPLES / "book/trades.csv", EXAMPLES / "book/market.toml", Habits(None, None)
    )
    rates = [each.load(["swap.fixed_rate=5%"]).contract.flows[0].rate for each in trades]
    assert rates == [0.05, 0.05, 0.05, 0.035, 0.02875, 0.04]
