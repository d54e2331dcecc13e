"""Find the header and the rows of a table of trades, in a text file or a workbook."""

import csv
import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple

from qlstop._disk import StrPath, decoded, read_bytes
from qlstop._errors import QlstopError, QlstopWarning, within
from qlstop._limits import MAX_TRADES
from qlstop._words import listed
from qlstop.files.cells import cleaned
from qlstop.files.contracts.spelling import plain_key
from qlstop.files.workbooks import is_workbook, opened

ID, QUANTITY = "id", "quantity"
_ALIASES = {"trade_id": ID, "tradeid": ID, "trade": ID, "qty": QUANTITY}
_DELIMITERS = ",", ";", "\t", "|"
_MOST_ABOVE = 50  # filled rows above the header
_MOST_COLUMNS = 2_000
_KEY = re.compile(r"[a-z_]+(\.[a-z0-9_]+)+")


class Percentage(str):
    """A workbook's number that is shown as a percentage, such as "3.5%"."""


class Unreadable(str):
    """What stands for a cell that has no value. It says why."""


class Row(NamedTuple):
    number: int  # in the file, from 1
    cells: list[Any]  # text, or a workbook's numbers and dates; "" if it is empty
    fault: str | None = None  # what is wrong with the row as a whole


class Sheet(NamedTuple):
    columns: list[str]  # as `column_name` has them
    rows: list[Row]  # below the header, and not empty
    delimiter: str | None  # None for a workbook
    header: int  # its row's number


def column_name(heading: Any) -> str:
    name = plain_key(re.sub(r" ?\. ?", ".", str(heading))).replace(" ", "_")
    return _ALIASES.get(name, name)


def is_a_key(column: str) -> bool:
    return column == "today" or bool(_KEY.fullmatch(column))


def is_a_header(names: list[str]) -> bool:
    """Whether a row names two of id, quantity and the keys."""
    return sum(is_a_key(each) or each in (ID, QUANTITY) for each in set(names)) >= 2


def read_sheet(path: StrPath) -> Sheet:
    data = read_bytes(path)
    text = None if is_workbook(data) else decoded(data, path)
    with within(f"{path}:"):
        found = _in_workbook(data) if text is None else _in_text(text)
        if found is None:
            raise QlstopError(
                "a table of trades needs a header with id, quantity and a contract file's keys, "
                "such as id,quantity,payoff.strike; no row has those. Add it above the trades."
            )
    return found


def _sheet(rows: Iterable[Row], delimiter: str | None) -> Sheet | None:
    """The filled rows below the first header, if there is one."""
    filled = (row for row in rows if any(cell != "" for cell in row.cells))
    for header in islice(filled, _MOST_ABOVE):
        columns = list(map(column_name, header.cells))
        if is_a_header(columns):
            body = list(islice(filled, MAX_TRADES + _MOST_ABOVE))
            if len(body) >= MAX_TRADES + _MOST_ABOVE:
                refuse_too_many(f"over {len(body):,} rows")
            return Sheet(columns, body, delimiter, header.number)
    return None


def refuse_too_many(count: str) -> None:
    raise QlstopError(
        f"a table may have {MAX_TRADES:,} trades at most; got {count}. Split it into several."
    )


def _in_text(text: str) -> Sheet | None:
    for delimiter in _DELIMITERS:
        if delimiter in text and (found := _sheet(_text_rows(text, delimiter), delimiter)):
            return found._replace(rows=list(_with_faults(found, text.endswith("\n"))))
    return None


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Rows are numbered as a spreadsheet shows them."""
    reader, number = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 0
    try:
        for number, cells in enumerate(reader, 1):
            # A cell may have several lines, but none that looks like a row.
            later_lines = (
                line for cell in cells if "[" not in cell for line in cell.split("\n")[1:]
            )
            is_open = any(line.count(delimiter) >= max(len(cells) - 1, 2) for line in later_lines)
            fault = "a quote must be closed; this row's takes in later rows. Close it."
            yield Row(number, list(map(cleaned, cells)), fault if is_open else None)
    except csv.Error as error:
        raise QlstopError(f"row {number + 1} must be CSV; {error}. Check its quotes.") from None


def _with_faults(sheet: Sheet, ends_its_line: bool) -> Iterator[Row]:
    """The rows, with a fault on each whose cells may have shifted, or been cut off."""
    width, lengths = len(sheet.columns), [len(row.cells) for row in sheet.rows]
    usual = min((length for length in lengths if length >= width), default=width)
    for row in sheet.rows:
        fault, count = row.fault, len(row.cells)
        if count > usual or any(row.cells[width:]):
            fault = fault or (
                f"a row must have no more cells than the header's {width}; got {count}. Put quotes "
                f"round any cell that contains {sheet.delimiter!r}."
            )
        elif count < width <= min(lengths[:-1], default=0) and not ends_its_line and count > 1:
            fault = fault or (
                f"the last row must be whole; it has {count} of {width} cells, and the file ends "
                "there. Save the file again."
            )
        yield row._replace(fault=fault)


def _in_workbook(data: bytes) -> Sheet | None:
    """The first sheet that is shown and has a header. A formula gives its last computed value."""
    found: dict[str, Sheet] = {}
    for each in opened(data, read_only=True).worksheets:  # Too long a table is never loaded whole.
        each.reset_dimensions()
        cells = enumerate(each.iter_rows(min_row=1, min_col=1, values_only=True), 1)
        rows = (Row(number, list(map(_plain, row[:_MOST_COLUMNS]))) for number, row in cells)
        if each.sheet_state == "visible" and (sheet := _sheet(rows, None)):
            found[each.title] = sheet
    if not found:
        return None
    first, *others = found
    if others:
        warnings.warn(
            f"Only the sheet {first!r} is read, and the trades of {listed(map(repr, others))} are "
            "left out. Put all the trades on one sheet.",
            QlstopWarning,
            stacklevel=2,
        )
    values, formulas = (opened(data, data_only=only)[first] for only in (True, False))
    numbers = found[first].header, *(row.number for row in found[first].rows)
    return _sheet(_workbook_rows(values, formulas, numbers), None)


def _workbook_rows(values: Any, formulas: Any, numbers: Iterable[int]) -> Iterator[Row]:
    """The rows of these numbers. A cell that is merged down several rows belongs to each."""
    merges = defaultdict[int, list[Any]](list)
    for merged in values.merged_cells.ranges:
        merges[merged.min_col].append(merged)

    def place(row: int, column: int) -> tuple[int, int]:
        tops = (each.min_row for each in merges[column] if each.min_row <= row <= each.max_row)
        return next(tops, row), column

    columns = range(1, min(values.max_column, _MOST_COLUMNS) + 1)
    for number in numbers:
        places = (place(number, column) for column in columns)
        yield Row(number, [_value(values.cell(*each), formulas.cell(*each)) for each in places])


def _value(cell: Any, as_typed: Any) -> Any:
    if cell.value is None and as_typed.data_type == "f" and cell.data_type not in ("str", "s"):
        return Unreadable(
            "a formula with no computed value. Open the workbook in Excel and save it"
        )
    is_number = isinstance(cell.value, int | float) and not isinstance(cell.value, bool)
    if is_number and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return Percentage(f"{Decimal(repr(cell.value)) * 100:f}%")
    return _plain(cell.value)


def _plain(value: Any) -> Any:
    return "" if value is None else cleaned(value) if isinstance(value, str) else value
