"""A table of trades. Each row becomes a contract file, or an error that names its place."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

from qlstop._disk import StrPath
from qlstop._errors import QlstopError, within
from qlstop._limits import MAX_AMOUNT, MAX_TRADES
from qlstop._words import listed
from qlstop.files.contracts.load import ContractFile, built
from qlstop.files.trades import layout
from qlstop.files.trades.blame import place_of
from qlstop.files.trades.market import KINDS, Keys, changes_for, read_market, require_a_model, under
from qlstop.files.trades.sheets import (
    ID,
    QUANTITY,
    Row,
    Sheet,
    is_a_key,
    read_sheet,
    refuse_too_many,
)
from qlstop.files.trades.values import Habits, value_of


class _Table(NamedTuple):
    """What the rows of a table share."""

    columns: list[str]
    habits: Habits
    market: dict[str, Any]
    first_rows: dict[str, int]  # that have each id


class Trade:
    """One row. Nothing of it is read until it is asked for, so no row can fail another."""

    def __init__(self, row: Row, table: _Table) -> None:
        self.row, self._fault, self._table = row.number, row.fault, table
        cells = zip(table.columns, row.cells, strict=False)
        self._cells = {column: cell for column, cell in cells if cell != ""}
        shown = "".join(filter(str.isprintable, str(self._cells.get(ID, ""))))
        self.id = shown or f"row {row.number}"
        table.first_rows.setdefault(self.id, row.number)

    @cached_property
    def quantity(self) -> float:
        if self._fault:
            raise QlstopError(f"Row {self.row}: {self._fault}")
        cell = self._cells.get(QUANTITY, "" if QUANTITY in self._table.columns else 1)
        with within(f"Row {self.row}, column {QUANTITY}:"):
            given = value_of(cell, QUANTITY, self._table.habits)
            if type(given) not in (int, float) or not abs(given) <= MAX_AMOUNT:
                raise QlstopError(
                    f"a quantity must be a number within {MAX_AMOUNT:g}; got {str(cell)[:40]!r}. "
                    "Write one such as 1000, or -1000 for a sale."
                )
        return float(given)

    def load(self, changes: Sequence[str]) -> ContractFile:
        """The row as a contract file, with those of the changes that are for its kind."""
        self._require_one_trade()
        own = Keys()
        for column in filter(is_a_key, self._cells):
            with within(f"Row {self.row}, column {column}:"):
                *names, key = column.split(".")
                own.put(names, key, value_of(self._cells[column], key, self._table.habits))
        tables = under(own, self._table.market)
        with within(f"Row {self.row}:"):
            require_a_model(tables, changes)
        with self.blamed():
            return built(tables, changes_for(tables, changes))

    def _require_one_trade(self) -> None:
        if (first := self._table.first_rows[self.id]) != self.row:
            raise QlstopError(
                f"Row {self.row}, column {ID}: an id may stand once; {self.id!r} is in row "
                f"{first} too. Remove one of them, or rename it."
            )
        if "" in self._cells:
            raise QlstopError(
                f"Row {self.row}: a cell needs a heading; {self._cells['']!r} has none. Give its "
                "column a name, or remove it."
            )
        by_kind = ([c for c in self._cells if c.startswith(f"{kind}.")] for kind in KINDS)
        fewest, *others = sorted(filter(None, by_kind), key=len) or [[]]
        if others:
            raise QlstopError(
                f"Row {self.row}, column {listed(fewest)}: a row is one kind of contract; this "
                f"one also has {others[-1][0]}. Empty the cells of the other kind."
            )

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give a refusal the row, and the column that its words point to."""
        try:
            yield
        except QlstopError as error:
            keys = list(filter(is_a_key, self._table.columns))
            place = place_of(str(error), keys, self._cells, self._table.market)
            row = f"Row {self.row}, {place}" if place else f"Row {self.row}"
            raise QlstopError(f"{row}: {error}") from None


def read_trades(path: StrPath, market: StrPath | None, habits: Habits) -> list[Trade]:
    """The trades of a CSV or Excel file. The `habits` that are None are read from its cells."""
    shared, sheet = read_market(market), layout.without_an_index(read_sheet(path))
    with within(f"{path}:"):
        layout.require_sound_columns(sheet.columns)
        habits = habits.or_those_of(_cells_with_keys(sheet), sheet.delimiter)
        rows = layout.rows_of_trades(sheet, habits)
        if len(rows) > MAX_TRADES:
            refuse_too_many(f"{len(rows):,}")
        if not rows:
            raise QlstopError("a table needs a trade below its header; got none.")
    table = _Table(sheet.columns, habits, shared, {})
    return [Trade(row, table) for row in rows]


def _cells_with_keys(sheet: Sheet) -> Iterator[tuple[str, Any]]:
    """Each cell of a key or a quantity, after the last part of its column's name."""
    keys = [c.split(".")[-1] if is_a_key(c) or c == QUANTITY else None for c in sheet.columns]
    for row in sheet.rows:
        yield from ((key, cell) for key, cell in zip(keys, row.cells, strict=False) if key and cell)
