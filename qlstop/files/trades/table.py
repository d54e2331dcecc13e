"""A table of trades. Each row becomes a contract file, or an error that names its place."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from qlstop._disk import StrPath
from qlstop._errors import QlstopError, QlstopWarning, number, within
from qlstop._limits import MAX_AMOUNT, MAX_TRADES
from qlstop._words import listed
from qlstop.files.contracts.load import ContractFile, built
from qlstop.files.trades.market import Keys, read_market, under
from qlstop.files.trades.sheets import (
    ID,
    QUANTITY,
    Row,
    column_name,
    is_a_key,
    read_sheet,
    refuse_too_many,
)
from qlstop.files.trades.values import Habits, value_of

_TOTAL = re.compile(r"(grand |sub.?)?(totals?|totale|sum|summe|gesamt)\b.*", re.IGNORECASE)
# Columns that would change a trade, were they not left out: keys with no table, and a side.
_TELLING = {
    "barrier", "buy/sell", "buy_sell", "coupon", "direction", "dividend_yield", "end", "expiry",
    "fixed_rate", "long/short", "long_short", "maturity", "multiplier", "notional", "position",
    "rate", "side", "spot", "start", "strike", "vol", "volatility",
}  # fmt: skip


class Trade:
    """One row. Nothing of it is read until it is asked for, so no row can fail another."""

    def __init__(self, row: Row, table: "_Table", first_row: int) -> None:
        """`first_row` is the first that has its id."""
        self.row, self._table, self._first_row = row.number, table, first_row
        self.id, self._fault = table.id_of(row), row.fault
        self._cells = {
            k: cell for k, cell in zip(table.columns, row.cells, strict=False) if cell != ""
        }

    @cached_property
    def quantity(self) -> float:
        if self._fault:
            raise QlstopError(f"Row {self.row}: {self._fault}")
        with within(f"Row {self.row}, column {QUANTITY}:"):
            if QUANTITY not in self._cells and QUANTITY in self._table.columns:
                raise QlstopError("a trade needs a quantity; got none. Write 1, or -1 for a sale.")
            given = value_of(self._cells.get(QUANTITY, 1), QUANTITY, self._table.habits)
            return number("It", given, -MAX_AMOUNT, MAX_AMOUNT)

    def load(self, changes: Sequence[str]) -> ContractFile:
        """The row as a contract file, with these changes."""
        if self._first_row != self.row:
            raise QlstopError(
                f"Row {self.row}, column {ID}: an id may stand once; {self.id!r} is in row "
                f"{self._first_row} too. Remove one of them, or rename it."
            )
        if "" in self._cells:
            raise QlstopError(
                f"Row {self.row}: a cell needs a heading; {self._cells['']!r} has none. Give its "
                "column a name, or remove it."
            )
        own = Keys()
        for column in filter(is_a_key, self._cells):
            with within(f"Row {self.row}, column {column}:"):
                *names, key = column.split(".")
                table = own
                for name in names:
                    if not isinstance(table := table.setdefault(name, Keys()), Keys):
                        raise QlstopError(f"{name} has a column of its own too. Fill only one.")
                if key in table:
                    raise QlstopError("its own keys have columns too. Fill only this, or those.")
                table[key] = value_of(self._cells[column], key, self._table.habits)
        with self.blamed():
            return built(under(own, self._table.market), changes)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give a refusal the row, and the column that its words point to."""
        try:
            yield
        except QlstopError as error:
            raise QlstopError(f"Row {self.row}{self._place_of(str(error))}: {error}") from None

    def _place_of(self, message: str) -> str:
        """The column whose key the message names first, or else whose cell it quotes."""
        table, text = re.fullmatch(r"(?:\[(\w+)\])?(.*)", message, re.DOTALL).groups()  # type: ignore[union-attr]
        columns = [
            c for c in self._table.columns if is_a_key(c) and table in (None, c.split(".")[0])
        ]
        market = self._table.market.get(table or "", {})
        rule = re.split(r"; |\. ", text)[0]

        def mention(column: str) -> tuple[float, bool]:
            words = column.split(".")[bool(table) :]
            found = (re.search(rf"\b{re.escape(word)}\b", rule) for word in words)
            return min(
                (each.start() for each in found if each), default=_NEVER
            ), column not in self._cells

        best = min([*columns, *(f"{table}.{key}" for key in market)], key=mention, default="")
        if best and mention(best)[0] < _NEVER:
            is_given = best in self._cells or "is required" in rule
            is_markets = not is_given and best.partition(".")[2] in market
            return f", the market's {best}" if is_markets else f", column {best}"
        if missing := re.match(r" ?(\w+) is required", text):
            return f", column {table}.{missing[1]}" if table else ""
        filled = [column for column in columns if column in self._cells]
        return f", column{'s' if filled[1:] else ''} {listed(filled)}" if filled and table else ""


_NEVER = float("inf")


class _Table:
    """What the rows of a table share."""

    def __init__(self, columns: list[str], habits: Habits, market: dict[str, Any]) -> None:
        self.columns, self.habits, self.market = columns, habits, market

    def id_of(self, row: Row) -> str:
        cell = dict(zip(self.columns, row.cells, strict=False)).get(ID, "")
        shown = "".join(letter for letter in str(cell) if letter.isprintable())
        return shown or f"row {row.number}"


def read_trades(path: StrPath, market: StrPath | None, habits: Habits) -> list[Trade]:
    """The trades of a CSV or Excel file. The `habits` that are None are read from its cells."""
    shared, (columns, rows, delimiter) = read_market(market), read_sheet(path)
    with within(f"{path}:"):
        _require_sound_columns(columns)
        rows = _trades_among(rows, columns, path)
        if len(rows) > MAX_TRADES:
            refuse_too_many(f"{len(rows):,}")
        if not rows:
            raise QlstopError("a table needs a trade below its header; got none.")
    read = [
        (place, c.split(".")[-1]) for place, c in enumerate(columns) if is_a_key(c) or c == QUANTITY
    ]
    cells = (
        (key, row.cells[place]) for row in rows for place, key in read if place < len(row.cells)
    )
    table, first_rows = (
        _Table(columns, habits.or_those_of(cells, delimiter), shared),
        dict[str, int](),
    )
    return [Trade(row, table, first_rows.setdefault(table.id_of(row), row.number)) for row in rows]


def _require_sound_columns(columns: list[str]) -> None:
    named = list(filter(None, columns))
    if repeated := [each for place, each in enumerate(named) if each in named[:place]]:
        raise QlstopError(f"a column may stand once; got {repeated[0]} twice. Remove one.")
    others = [each for each in named if not is_a_key(each) and each not in (ID, QUANTITY)]
    if telling := [each for each in others if each in _TELLING]:
        raise QlstopError(
            "a column that changes a trade must be quantity or a key with its table, such as "
            f"payoff.strike or model.spot; got {telling[0]!r}. Rename or remove it."
        )
    names = listed(map(repr, others)) if others else ""
    if others and QUANTITY not in columns:
        raise QlstopError(
            f"a table with other columns needs one called quantity; got {names}. "
            "Rename one, or add it."
        )
    if others:
        _warn(f"The columns that are no keys of a contract file are left out: {names}.")


def _trades_among(rows: list[Row], columns: list[str], path: StrPath) -> list[Row]:
    """The rows but for repeated headers, totals, and lines of text such as a heading or a note."""
    trades, notes = [], []
    for row in rows:
        filled = [(c, cell) for c, cell in zip(columns, row.cells, strict=False) if cell != ""]
        terms = [cell for column, cell in filled if is_a_key(column)]
        is_header = all(column_name(cell) == column for column, cell in filled) and filled[1:]
        is_total = (
            filled and _TOTAL.fullmatch(str(filled[0][1])) and len(terms) <= is_a_key(filled[0][0])
        )
        if (
            len(filled) == 1
            and filled[0][0] != QUANTITY
            and not row.fault
            and not is_total
            and (QUANTITY in columns or not terms)
        ):
            notes.append(f"{row.number} ({str(filled[0][1])[:30]!r})")
        elif not (is_header or is_total):
            trades.append(row)
    if notes:
        _warn(
            f"{path}: a row with only one cell is no trade, and is left out: row {listed(notes)}."
        )
    return trades


def _warn(message: str) -> None:
    warnings.warn(message, QlstopWarning, stacklevel=2)
