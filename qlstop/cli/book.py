"""Many contract files, priced one by one into one table."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import qlstop
from qlstop._errors import QlstopError
from qlstop._words import with_error
from qlstop.cli import options
from qlstop.cli.printing import print_rows
from qlstop.numerics.workers import Progress
from qlstop.report.tables import as_csv
from qlstop.valuation.summary import greek_rows

_FIGURES = "price", "std_error", "european", "early_exercise_premium"


class Request(NamedTuple):
    """What the flags ask of every contract."""

    changes: list[str] | None
    flags: dict[str, Any]
    upper: bool
    greeks: bool


class Line(NamedTuple):
    file: Path
    valuation: "qlstop.Valuation | None"
    error: str | None = None
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        own = {"file": str(self.file), "error": self.error, "warnings": list(self.warnings)}
        return own | (self.valuation.to_dict() if self.valuation else {})


def priced(
    files: list[Path], request: Request, executor: Executor | None, progress: Progress
) -> Iterator[Line]:
    """Price each file, in order. Files are read here, and on a cluster each contract goes whole to
    one worker."""
    jobs = [_job(file, request, executor) for file in files]
    for done, (file, job) in enumerate(zip(files, jobs, strict=True)):
        progress("book", done / len(files))
        try:
            yield job()
        except Exception as error:  # No contract may cost the others their results.
            yield _failed(file, error)


def _failed(file: Path, error: Exception) -> Line:
    is_ours = isinstance(error, QlstopError)
    return Line(file, None, str(error) if is_ours else f"{type(error).__name__}: {error}")


def _job(file: Path, request: Request, executor: Executor | None) -> Any:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", qlstop.QlstopWarning)
            model, contract, settings = options.load(file, request.changes)
    except Exception as error:
        return partial(_failed, file, error)
    wanted = settings | request.flags | {"upper": request.upper, "greeks": request.greeks}
    task = partial(_price, file, model, contract, wanted, [str(each.message) for each in caught])
    return executor.submit(task).result if executor else task


def _price(file: Path, model: Any, contract: Any, wanted: dict[str, Any], said: list[str]) -> Line:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", qlstop.QlstopWarning)
        valuation = qlstop.price(model, contract, **wanted)
    return Line(file, valuation, None, (*said, *(str(each.message) for each in caught)))


def print_book(lines: list[Line]) -> None:
    rows = [("File", "Price, with one standard error")]
    for line in lines:
        if not (valuation := line.valuation):
            rows.append((str(line.file), f"Error: {line.error}"))
            continue
        parts = [with_error(valuation.price, valuation.std_error)]
        if valuation.interval:
            parts.append("95% interval {:.7g} to {:.7g}".format(*valuation.interval))
        rows.append((str(line.file), "; ".join(parts)))
        rows += [(f"  {name}", text) for name, text in greek_rows(valuation)]
        rows += [("", f"Warning: {text}") for text in line.warnings]
    print_rows(rows)


def _greeks(valuation: "qlstop.Valuation") -> dict[str, float]:
    """The Greeks as columns. With several assets they are delta_1, delta_2 and so on."""
    found: dict[str, float] = {}
    for name, estimate in valuation.greeks.items() if valuation.greeks else ():
        for suffix, part in zip(("", "_std_error"), estimate, strict=True):
            if isinstance(part, tuple):
                found |= {f"{name}_{asset}{suffix}": each for asset, each in enumerate(part, 1)}
            else:
                found[name + suffix] = part
    return found


def book_csv(lines: list[Line]) -> str:
    rows = []
    for line in lines:
        row: dict[str, Any] = {"file": str(line.file), **dict.fromkeys(_FIGURES)}
        if valuation := line.valuation:
            row |= {name: getattr(valuation, name) for name in _FIGURES}
            row |= dict(
                zip(("interval_low", "interval_high"), valuation.interval or (), strict=False)
            )
            row |= _greeks(valuation)
        rows.append(row)
    header = list({name: None for row in rows for name in row})
    cells = (
        [*map(row.get, header), " ".join(line.warnings), line.error]
        for row, line in zip(rows, lines, strict=True)
    )
    return as_csv([*header, "warnings", "error"], cells, digits=12)
