"""Every way of saving the same prices gives the same table."""

from datetime import UTC, date, datetime

import pandas as pd
import pytest
from openpyxl import Workbook

from qlstop import QlstopError
from qlstop_sklearn import read_prices

DAYS = [date(2026, 1, 2), date(2026, 1, 9), date(2026, 1, 14), date(2026, 2, 3)]
PRICES = [998.5, 1234.25, 1301.0, 12345.75]


def table(header="Date,Close", row="{day},{price}", day="%Y-%m-%d", price=str, rows=slice(None)):
    lines = [
        row.format(day=d.strftime(day), price=price(p)) for d, p in zip(DAYS, PRICES, strict=True)
    ]
    return "\n".join([header, *lines[rows]]) + "\n"


def bars(header, row):
    """`row` has a {bar} of open, high, low and close, and a {volume}."""
    lines = [
        row.format(
            day=day,
            seconds=int(datetime(day.year, day.month, day.day, 21, tzinfo=UTC).timestamp()),
            bar=f"{price - 1},{price + 4},{price - 3},{price}",
            price=price,
            volume=volume,
        )
        for day, price, volume in zip(DAYS, PRICES, [1_700_000_000, 90, 51_000, 700], strict=True)
    ]
    return "\n".join([header, *lines]) + "\n"


def european(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    return read_prices(tmp_path / "p.csv", **options)


FORMS = {
    "clean": table(),
    "CRLF": table().replace("\n", "\r\n"),
    "no header": table(header=""),
    "tabs": table().replace(",", "\t"),
    "semicolons": table("Datum;Kurs", "{day};{price}", "%d.%m.%Y", european),
    "a separator line": "sep=;\n" + table("Date;Close;", "{day};{price};", price=european),
    "thousands": table(row='{day},"{price}"', price="{:,.2f}".format),
    "spaces in numbers": table(
        "Date;Close", "{day};{price} €", price=lambda p: european(p).replace(".", "\xa0")
    ),
    "apostrophes": table(price=lambda p: f"{p:,.2f}".replace(",", "'")),
    "a title": "ACME Corp, daily\nExported,2026-03-01\n\n" + table(),
    "a footnote": table() + "\nSource: an exchange\n",
    "empty rows": table().replace("\n", "\n,\n\n"),
    "letter case": table(" DATE , OPEN , cLoSe ", "{day} , 7 , {price}"),
    "newest first": table(rows=slice(None, None, -1)),
    "date last": table("Close,Date", "{price},{day}"),
    "an index column": table(",Date,Close", "0,{day},{price}"),
    "a ticker column": table("Symbol,Date,Close", "ACME,{day},{price}"),
    "Yahoo": table("Date,Open,High,Low,Close,Adj Close,Volume", "{day},1,2,3,{price},4,500"),
    "yfinance": table(
        "Price,Close,High,Volume\nTicker,ACME,ACME,ACME\nDate,,,", "{day},{price},2,500"
    ),
    "Bloomberg": bars("Date,PX_LAST,PX_VOLUME", "{day},{price},{volume}"),
    "Bloomberg bars": bars("Date,PX_OPEN,PX_HIGH,PX_LOW,PX_LAST", "{day},{bar}"),
    "a named volume": bars("Date,ACME,ACME Volume", "{day},{price},{volume}"),
    "Polish": bars("Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie,Wolumen", "{day},{bar},{volume}"),
    "another language": bars("Päivä,Avaus,Ylin,Alin,Päätös,Vaihto", "{day},{bar},{volume}"),
    "MetaTrader": bars("", "{day:%Y.%m.%d},00:00,{bar},{volume}"),
    "MetaTrader 5": bars("", "{day:%Y%m%d},000000,{bar},{volume},0,3"),
    "epoch seconds": bars("volume,time,close", "{volume},{seconds},{price}"),
    "epoch milliseconds": bars("timestamp,price", "{seconds}000,{price}"),
    "an epoch and no header": bars("", "{seconds}000,{bar},{volume},{seconds}999"),
    "an epoch beside the date": bars("unix,date,price", "{seconds},{day},{price}"),
    "yfinance by ticker": bars(
        "Ticker,A,A,A,A,A\nPrice,Open,High,Low,Close,Volume\nDate,,,,,", "{day},{bar},{volume}"
    ),
    "older yfinance": bars(",A,A,A,A\n,Open,High,Low,Close\nDate,,,,", "{day},{bar}"),
    "Nasdaq": table("Date,Close/Last,Volume,Open", "{day},${price},500,$1", "%m/%d/%Y"),
    **{
        spelling: table(row='"{day}",{price}', day=spelling)
        for spelling in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d-%b-%y",
            "%b %d, %Y",
            "%A, %d %B %Y",
            "%Y-%m-%dT23:30:00-05:00",
            "%m/%d/%Y 4:00 PM",
        )
    },
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_forms(tmp_path, text):
    prices = read(tmp_path, text)
    assert (list(prices.index.date), prices.to_numpy().tolist()) == (DAYS, [[p] for p in PRICES])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    prices = read(tmp_path, table("Date,Société €"), encoding)
    assert prices.to_dict("list") == {"Société €": PRICES}


def test_several_assets(tmp_path):
    text = table("Date,A,B", "{day},{price},7")
    assert list(read(tmp_path, text)) == ["A", "B"]
    assert read(tmp_path, text, columns=["b"]).to_dict("list") == {"B": [7] * 4}
    assert list(
        read(tmp_path, table("Price,Close,Close,Low\nTicker,A,B,A", "{day},{price},7,1"))
    ) == ["A", "B"]


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("d,p\n01/02/2026,1\n02/01/2026,2", "row 2.*--day-first", {"day_first": True}, [2, 1]),
        ("d,p\n01/02/2026,1\n02/01/2026,2", "ambiguous", {"day_first": False}, [1, 2]),
        ("d;p\n2026-01-02;1,234", "row 2.*--decimal", {"decimal": ","}, [1.234]),
        ("d;p\n2026-01-02;1.234", "row 2.*--decimal", {"decimal": ","}, [1234]),
        ("d,p\n2026-01-02,1\n\n2026-01-05,null", "row 4.*--missing", {"missing": "skip"}, [1]),
        ("d,p\n2026-01-02,1\n2026-01-05,#N/A N/A", "row 3.*--missing", {"missing": "skip"}, [1]),
        (
            "d,p,q\n2026-01-02,1.5,90\n2026-01-05,1.5,400\n2026-01-06,1.5,7",
            "'q'.*volume.*--column",
            {"columns": "p"},
            [1.5] * 3,
        ),
        ("d,p\n2026-01-05,\n2026-01-02,1", "row 2.*--missing", {"missing": "previous"}, [1, 1]),
        ("d,p\n2026-01-02,1\n2026-01-02,2", "rows 2 and 3.*--repeats", {"repeats": "last"}, [2]),
    ],
)
def test_an_open_question_names_its_row_and_the_flag(tmp_path, text, message, options, expected):
    with pytest.raises(QlstopError, match=message):
        read(tmp_path, text)
    assert list(read(tmp_path, text, **options)["p"]) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "a date and a price"),
        ("date,ticker,close\n2026-01-02,A,1\n2026-01-05,B,9", "row 3 brings a second"),
        (table().replace("2026-01-09", "2026-02-30"), "row 3 must have a date"),
        (table().replace("2026-01-02", "2O26-01-02"), "row 2 must have a date"),
        (table().replace("1301.0", "-5"), "row 4 must have a price above zero"),
        (table(price="{:,.2f}".format), "row 3 must have no more cells"),
        (table(day="%d/%m/%Y") + "02/13/2026,5", "row 6 must have a date with the day first"),
        ("d;p\n2026-01-02;1.5\n2026-01-03;2,5", "row 3 must have a price"),
    ],
)
def test_a_broken_row_is_named(tmp_path, text, message):
    with pytest.raises(QlstopError, match=message):
        read(tmp_path, text)


def test_four_assets_that_keep_their_order_are_no_bar(tmp_path):
    assert list(read(tmp_path, table("Date,A,B,C,D", "{day},{price},99999.5,5.5,900.5"))) == [
        *"ABCD"
    ]


def test_tickers_in_a_second_header(tmp_path):
    header = "Ticker,A,A,A,A,B,B\nPrice,Open,High,Low,Close,Close,Volume\nDate,,,,,,"
    text = bars(header, "{day},{bar},7,{volume}")
    assert read(tmp_path, text).to_dict("list") == {"A": PRICES, "B": [7] * 4}
    assert read(tmp_path, text, columns="b").to_dict("list") == {"B": [7] * 4}
    assert list(read(tmp_path, text, columns=["A", "High"])["A"]) == [p + 4 for p in PRICES]
    with pytest.raises(QlstopError, match=r"one of \['A', 'B', 'Open'"):
        read(tmp_path, text, columns="C")


def test_tickers_in_a_column(tmp_path):
    text = table("symbol,date,price", "A,{day},{price}") + table("", "B,{day},7", rows=slice(3))
    assert read(tmp_path, text, columns="a").to_dict("list") == {"A": PRICES}
    with pytest.raises(QlstopError, match="missing on 2026-02-03, under 'B'"):
        read(tmp_path, text, columns=["A", "B"])
    both = read(tmp_path, text, columns=["A", "B"], missing="previous")
    assert both.to_dict("list") == {"A": PRICES, "B": [7] * 4}


def test_a_workbook(tmp_path):
    book = Workbook()
    book.active.append(["Notes, before the prices"])
    sheet = book.create_sheet("Prices")
    for row in [
        ["ACME\nCorp"],
        [],
        [None, "Date", "Close"],
        *zip([None] * 4, DAYS, PRICES, strict=True),
    ]:
        sheet.append(row)
    book.save(tmp_path / "p.xlsx")
    prices = read_prices(tmp_path / "p.xlsx")
    assert (list(prices.index.date), list(prices["Close"])) == (DAYS, PRICES)
    sheet["C6"] = "#N/A"
    book.save(tmp_path / "p.xlsx")
    with pytest.raises(QlstopError, match="missing in row 6"):
        read_prices(tmp_path / "p.xlsx")
    (tmp_path / "p.xlsx").write_bytes((tmp_path / "p.xlsx").read_bytes()[:200])
    with pytest.raises(QlstopError, match="Save it as .xlsx or CSV"):
        read_prices(tmp_path / "p.xlsx")


def test_a_ticker_that_is_spelt_like_a_column(tmp_path):
    text = table("Price,Close,Close,Low,Low\nTicker,HD,LOW,HD,LOW", "{day},7,{price},1,2")
    assert read(tmp_path, text, columns=["HD", "LOW"]).to_dict("list") == {
        "HD": [7] * 4,
        "LOW": PRICES,
    }
    assert read(tmp_path, text, columns=["Low", "HD"]).to_dict("list") == {"HD": [1] * 4}


def test_pairs_side_by_side_each_have_their_own_dates(tmp_path):
    text = "Date,A,Date,B\n2026-01-02,1.5,2026-01-02,7.5\n2026-01-05,2.5,2026-01-06,8.5\n"
    text += "2026-01-06,3.5,,\n"
    with pytest.raises(QlstopError, match="missing on 2026-01-05, under 'B'"):
        read(tmp_path, text)
    assert read(tmp_path, text, missing="skip").to_dict("list") == {
        "A": [1.5, 3.5],
        "B": [7.5, 8.5],
    }


def test_an_index_is_an_asset_unless_it_counts_the_rows(tmp_path):
    assert list(read(tmp_path, table("Date,Stock,Index", "{day},{price},3010.5"))) == [
        "Stock",
        "Index",
    ]
    assert list(read(tmp_path, table("Index,Date,Stock", "1,{day},{price}"))) == ["Stock"]


def test_bloombergs_tickers_above_its_fields(tmp_path):
    header = ",A US Equity,B US Equity\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST"
    prices = read(tmp_path, table(header, "{day},{price},7"), columns="A US Equity")
    assert prices.to_dict("list") == {"A US Equity": PRICES}


def test_a_workbook_with_merged_headings(tmp_path):
    columns = pd.MultiIndex.from_product(
        [["Close", "Volume"], ["A", "B"]], names=["Price", "Ticker"]
    )
    rows = [[price, 7, 500, 900] for price in PRICES]
    pd.DataFrame(rows, pd.Index(DAYS, name="Date"), columns).to_excel(tmp_path / "p.xlsx")
    assert read_prices(tmp_path / "p.xlsx").to_dict("list") == {"A": PRICES, "B": [7] * 4}
