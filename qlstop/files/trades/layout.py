"""Which of a table's columns and rows are trades. What is left out is refused or said."""

import math
import re
import warnings
from typing import Any

from qlstop._errors import QlstopError, QlstopWarning
from qlstop._words import listed
from qlstop.files.trades.market import TABLES
from qlstop.files.trades.sheets import ID, QUANTITY, Row, Sheet, column_name, is_a_header, is_a_key
from qlstop.files.trades.values import Habits, value_of

COMMENT = "#"
_SUMS = r"(?:grand |sub.?)?(?:totals?|totale|totaal|sum|summe|somme|gesamt\w*|net)"
# Words that show a column would change a trade, were it not left out.
_TELLING = {
    "b", "barrier", "buy", "call", "coupon", "direction", "dividend", "end", "expiry", "long",
    "maturity", "multiplier", "notional", "pay", "position", "put", "rate", "sell", "side", "spot",
    "start", "strike", "type", "vol", "volatility", *TABLES,
} - {"note"}  # fmt: skip


def without_an_index(sheet: Sheet) -> Sheet:
    """The sheet with any first column of row numbers, as pandas writes it, made a comment."""
    first, *others = sheet.columns
    if first in ("", "unnamed:_0") and all(str(row.cells[0]).isdigit() for row in sheet.rows):
        return sheet._replace(columns=[COMMENT, *others])
    return sheet


def require_sound_columns(columns: list[str]) -> None:
    named = [each for each in columns if each and not each.startswith(COMMENT)]
    if repeated := [each for place, each in enumerate(named) if each in named[:place]]:
        raise QlstopError(f"a column may stand once; got {repeated[0]} twice. Remove one.")
    if not (
        others := [each for each in named if not is_a_key(each) and each not in (ID, QUANTITY)]
    ):
        return
    if telling := [each for each in others if _TELLING.intersection(re.findall("[a-z]+", each))]:
        raise QlstopError(
            "a column that changes a trade must be quantity or a key with its table, such as "
            f"payoff.strike or model.spot; got {telling[0]!r}. Rename it or, to leave it out, "
            f"start its heading with {COMMENT}."
        )
    names = listed(map(repr, others))
    if QUANTITY not in columns:
        raise QlstopError(
            f"a table with other columns needs one called quantity; got {names}. Rename one, or "
            "add it."
        )
    _warn(f"The columns that are no keys of a contract file are left out: {names}.")


def rows_of_trades(sheet: Sheet, habits: Habits) -> list[Row]:
    """The rows but for repeated headers, totals, and lines of text such as a heading or a note."""
    trades, left_out = list[Row](), list[str]()
    sums = _Sums()
    for row in sheet.rows:
        cells = {k: cell for k, cell in zip(sheet.columns, row.cells, strict=False) if cell != ""}
        cells.pop(COMMENT, None)
        label = str(cells.get(ID) or next(iter(cells.values()), ""))
        has_terms = any(is_a_key(k) and str(cell) != label for k, cell in cells.items())
        quantity = _number_or_nan(cells.get(QUANTITY, 0), habits)
        is_unnamed = ID in sheet.columns and ID not in cells
        if is_a_header(names := list(map(column_name, row.cells))):
            _require_the_same_header(row, names, sheet.columns)
        elif re.fullmatch(rf"{_SUMS}\W*", label, re.IGNORECASE) and not has_terms:
            sums.close()
        elif (is_unnamed or re.search(rf"\b{_SUMS}\b", label, re.IGNORECASE)) and (
            sums.has(quantity) or re.fullmatch(rf"{_SUMS}\W*", label, re.IGNORECASE)
        ):
            left_out.append(f"row {row.number}, which is a total")
            sums.close()
        elif len(cells) < 2 and QUANTITY in sheet.columns and not (QUANTITY in cells or row.fault):
            left_out.append(f"row {row.number}, which has only {label[:30]!r}")
        else:
            trades.append(row)
            sums.add(quantity)
    if left_out:
        _warn(f"These rows are no trades, and are left out: {'; '.join(left_out[:10])}.")
    return trades


class _Sums:
    """The quantities so far, which a row of totals adds up: all, or those since the last total."""

    def __init__(self) -> None:
        self._all, self._latest = list[float](), 0

    def add(self, quantity: float) -> None:
        self._all.append(quantity)

    def close(self) -> None:
        self._latest = len(self._all)

    def has(self, quantity: float) -> bool:
        runs = self._all, self._all[self._latest :]
        return any(len(run) > 1 and math.isclose(math.fsum(run), quantity) for run in runs)


def _number_or_nan(cell: Any, habits: Habits) -> float:
    try:
        value = value_of(cell, QUANTITY, habits)
    except QlstopError:
        return math.nan
    return float(value) if isinstance(value, int | float) and abs(value) < 1e300 else math.nan


def _require_the_same_header(row: Row, names: list[str], columns: list[str]) -> None:
    if any(name and name != column for name, column in zip(names, columns, strict=False)):
        raise QlstopError(
            f"a table has one header; row {row.number} is another, with other columns. Put all the "
            "trades under one."
        )


def _warn(message: str) -> None:
    warnings.warn(message, QlstopWarning, stacklevel=2)
