"""Many contracts, priced one by one. Each is a contract file, or a row of a table of trades."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import qlstop
from qlstop._errors import QlstopError, within
from qlstop.cli import options
from qlstop.learning.settings import Settings, changed
from qlstop.models.equity.base import PRICES
from qlstop.numerics.allocator import keeping_freed_memory
from qlstop.numerics.workers import Progress, result_of
from qlstop.valuation.summary import greek_rows

if TYPE_CHECKING:
    from qlstop.files.contracts.load import ContractFile
    from qlstop.files.trades.table import Trade
    from qlstop.files.trades.values import Habits


class Request(NamedTuple):
    """What the flags ask of every contract."""

    flags: dict[str, Any]
    upper: bool = False
    greeks: bool = False
    keeps_valuations: bool = False  # Thousands of policies would fill the memory.


class Priced(NamedTuple):
    """What a book shows of a valuation."""

    figures: dict[str, Any]  # as in `Valuation.to_dict`
    greeks: dict[str, float]  # delta_1, delta_1_std_error, delta_2 and so on, with several assets
    greek_rows: list[tuple[str, str]]
    market: str  # "shares" or "rates", whose Greeks have different units
    valuation: "qlstop.Valuation | None"


class Line(NamedTuple):
    """A contract's result. Only a table's lines have a `row` and a `quantity`."""

    name: str
    row: int | None = None
    quantity: float | None = None
    priced: Priced | None = None
    error: str | None = "Stopped before this was priced."
    warnings: tuple[str, ...] = ()
    has_failed: bool = False  # Otherwise its error may say that it has not been priced.

    def failed(self, error: Exception) -> "Line":
        text = str(error) if isinstance(error, QlstopError) else f"{type(error).__name__}: {error}"
        is_placed = self.row is None or text.startswith(f"Row {self.row}")
        return self._replace(
            error=text if is_placed else f"Row {self.row}: {text}", has_failed=True
        )


class Entry(NamedTuple):
    line: Line  # before it is priced
    load: Callable[[], "ContractFile"]


def entry_of_a_file(file: Path, changes: list[str] | None) -> Entry:
    return Entry(
        Line(str(file), error="Stopped before this file."), partial(options.load, file, changes)
    )


def book_of_a_table(
    table: Path, market: Path | None, habits: "Habits", changes: list[str] | None, request: Request
) -> "Book":
    from qlstop.files.contracts.load import require_sound_changes
    from qlstop.files.trades.table import read_trades

    require_sound_changes(changes or ())
    with _noted() as said:
        trades = read_trades(table, market, habits)
    for text in said:
        warnings.warn(text, qlstop.QlstopWarning, stacklevel=2)
    return Book([_entry_of_a_trade(trade, changes) for trade in trades], request, said)


def _entry_of_a_trade(trade: "Trade", changes: list[str] | None) -> Entry:
    def load() -> "ContractFile":
        if quantity is None:
            raise refusal
        loaded = trade.load(changes or ())
        with trade.blamed(), within("[engine]"):
            changed(Settings(), **loaded.settings)
        return loaded

    try:
        quantity: float | None = trade.quantity
    except QlstopError as error:
        quantity, refusal = None, error
    return Entry(Line(trade.id, trade.row, quantity), load)


class Book:
    """`lines` has a line for each entry at every moment, so an interrupted book keeps its work."""

    def __init__(
        self, entries: list[Entry], request: Request, warnings: Sequence[str] = ()
    ) -> None:
        self.warnings = warnings  # of its table as a whole
        self.lines, self._request = [each.line for each in entries], request
        self._entries, self._tasks = entries, dict[int, Callable[[], Line]]()
        self.contracts: list[ContractFile] = []  # of the entries that could be read
        self.has_begun = False

    def read(self) -> None:
        """Read every entry, here and in order. One that cannot be read gets its error."""
        for place, (line, load) in enumerate(self._entries):
            try:
                with _noted() as said:
                    self.contracts.append(contract := load())
            except Exception as error:  # No contract may cost the others their results.
                self.lines[place] = line.failed(error)
            else:
                line = line._replace(warnings=tuple(said))
                self._tasks[place] = partial(_price, line, contract, self._request)

    def price(self, executor: Executor | None, progress: Progress) -> None:
        """Price what has been read. On a cluster, each contract goes whole to one worker."""
        futures: dict[int, Future[Line]] = {}
        try:
            futures.update(
                (p, executor.submit(task)) for p, task in self._tasks.items() if executor
            )
            for done, (place, task) in enumerate(self._tasks.items()):
                progress("book", done / len(self._tasks))
                if executor:
                    task = partial(result_of, futures.pop(place), executor, task)
                self._keep(place, task)
        finally:
            for place, future in futures.items():
                if future.done() and not future.cancelled():
                    self._keep(place, future.result)

    def _keep(self, place: int, task: Callable[[], Line]) -> None:
        try:
            self.lines[place] = task()
        except Exception as error:
            self.lines[place] = self.lines[place].failed(error)
        self.has_begun = True


@contextmanager
def _noted() -> Iterator[list[str]]:
    """A list that has the text of each warning, once the block has ended."""
    said: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", qlstop.QlstopWarning)
        yield said
    said += [str(each.message) for each in caught]


def _price(line: Line, file: "ContractFile", request: Request) -> Line:
    model, contract, settings = file
    with _noted() as said, keeping_freed_memory():
        wanted = settings | request.flags
        valuation = qlstop.price(
            model, contract, upper=request.upper, greeks=request.greeks, **wanted
        )
    priced = Priced(
        valuation.to_dict(),
        _greeks(valuation),
        greek_rows(valuation),
        "shares" if PRICES.find(model) else "rates",
        valuation if request.keeps_valuations else None,
    )
    return line._replace(priced=priced, error=None, warnings=(*line.warnings, *said))


def _greeks(valuation: "qlstop.Valuation") -> dict[str, float]:
    found: dict[str, float] = {}
    for name, estimate in valuation.greeks.items() if valuation.greeks else ():
        for suffix, part in zip(("", "_std_error"), estimate, strict=True):
            if isinstance(part, tuple):
                found |= {f"{name}_{asset}{suffix}": each for asset, each in enumerate(part, 1)}
            else:
                found[name + suffix] = part
    return found
