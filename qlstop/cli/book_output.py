"""A book's results on the terminal, as JSON and as CSV. A table's have a total."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from qlstop._words import amount, counted, with_error
from qlstop.cli.book import Line
from qlstop.cli.printing import print_columns, print_rows
from qlstop.report.tables import as_csv

_FIGURES = "price", "std_error", "european", "early_exercise_premium"
_ERROR = "_std_error"


class Total(NamedTuple):
    """The sum of quantity x each figure, over the trades that were priced.

    Trades with one seed share random numbers, so their errors are not independent. Each error here
    is the sum of theirs, which is the most that it can be.
    """

    value: float
    std_error: float
    interval: tuple[float, float] | None
    greeks: dict[str, dict[str, float]]  # for "shares" and for "rates"
    missing: int  # trades

    @staticmethod
    def of(lines: list[Line]) -> "Total":
        held = [(line.quantity or 0.0, line.priced) for line in lines if line.priced]
        greeks = defaultdict[str, dict[str, float]](dict)
        for quantity, priced in held:
            sums = greeks[priced.market]
            for own, figure in priced.greeks.items():
                name = re.sub(r"_\d+", "", own)  # A basket's assets count together.
                size = abs(quantity) if name.endswith(_ERROR) else quantity
                sums[name] = sums.get(name, 0.0) + size * figure
        ends = [sorted(q * end for end in each.figures.get("interval", ())) for q, each in held]
        return Total(
            math.fsum(quantity * each.figures["price"] for quantity, each in held),
            math.fsum(abs(quantity) * each.figures["std_error"] for quantity, each in held),
            tuple(map(math.fsum, zip(*ends, strict=True))) if ends and all(ends) else None,  # type: ignore[arg-type]
            dict(greeks),
            len(lines) - len(held),
        )

    @property
    def label(self) -> str:
        return "Total (incomplete)" if self.missing else "Total"

    @property
    def caveat(self) -> str | None:
        return (
            f"It leaves out {counted(self.missing, 'trade')} with an error."
            if self.missing
            else None
        )


def _is_a_table(lines: list[Line]) -> bool:
    return lines[0].row is not None


def _label(line: Line) -> dict[str, Any]:
    if line.row is None:
        return {"file": line.name}
    value = line.priced and (line.quantity or 0.0) * line.priced.figures["price"]
    return {"id": line.name, "row": line.row, "quantity": line.quantity, "value": value}


def book_json(lines: list[Line], warnings: Sequence[str]) -> dict[str, Any]:
    book: dict[str, Any] = {
        "contracts": [
            _label(line)
            | {"error": line.error, "warnings": list(line.warnings)}
            | (line.priced.figures if line.priced else {})
            for line in lines
        ]
    }
    if _is_a_table(lines):
        total = Total.of(lines)
        book |= {"total": total.value, "total_std_error": total.std_error}
        book |= {"total_interval": list(total.interval)} if total.interval else {}
        book |= {"total_greeks": total.greeks} if total.greeks else {}
        book |= {"complete": not total.missing, "warnings": list(warnings)}
    return book


def book_csv(lines: list[Line], warnings: Sequence[str]) -> str:
    rows = []
    for line in lines:
        row = _label(line) | dict.fromkeys(_FIGURES)
        if priced := line.priced:
            row |= {name: priced.figures[name] for name in _FIGURES}
            row |= _interval(priced.figures.get("interval")) | priced.greeks
        rows.append(row | {"warnings": " ".join(line.warnings), "error": line.error})
    if _is_a_table(lines):
        total = Total.of(lines)
        figures = {"value": total.value, "std_error": total.std_error, **_interval(total.interval)}
        rows.append(
            {"id": total.label, **figures, "warnings": " ".join(warnings), "error": total.caveat}
        )
        if len(total.greeks) == 1:
            rows[-1].update(*total.greeks.values())
        else:
            rows += [{"id": f"Total on {market}", **each} for market, each in total.greeks.items()]
    last = "warnings", "error"
    header = [*{name: None for row in rows for name in row if name not in last}, *last]
    return as_csv(header, (map(row.get, header) for row in rows), digits=12)


def _interval(ends: Any) -> dict[str, float]:
    return dict(zip(("interval_low", "interval_high"), ends or (), strict=False))


def _remarks(line: Line) -> list[tuple[str, str]]:
    """What stands below a line's price."""
    greeks = line.priced.greek_rows if line.priced else []
    return [(f"  {name}", text) for name, text in greeks] + [
        ("", f"Warning: {text}") for text in line.warnings
    ]


def _price_text(price: float, std_error: float, interval: Any) -> str:
    bounds = "; 95% interval {:.7g} to {:.7g}".format(*interval) if interval else ""
    return with_error(price, std_error) + bounds


def _own_price_text(line: Line) -> str:
    if not line.priced:
        return f"Error: {line.error}"
    figures = line.priced.figures
    return _price_text(figures["price"], figures["std_error"], figures.get("interval"))


def print_book(lines: list[Line]) -> None:
    if _is_a_table(lines):
        return _print_table(lines)
    rows = [("File", "Price, with one standard error")]
    for line in lines:
        rows += [(line.name, _own_price_text(line)), *_remarks(line)]
    print_rows(rows)


def _print_table(lines: list[Line]) -> None:
    rows = [("Id", "Quantity", "Value", "Price, with one standard error")]
    for line in lines:
        quantity, value = line.quantity, _label(line)["value"]
        figures = (
            "" if quantity is None else amount(quantity),
            "" if value is None else f"{value:z,.2f}",
        )
        rows.append((line.name, *figures, _own_price_text(line)))
        rows += [(name, "", "", text) for name, text in _remarks(line)]
    total = Total.of(lines)
    text = _price_text(total.value, total.std_error, None) + " at most"
    text += "; 95% interval {:.7g} to {:.7g}".format(*total.interval) if total.interval else ""
    rows.append(
        (
            total.label,
            "",
            f"{total.value:z,.2f}",
            " ".join(filter(None, [f"{text}.", total.caveat])),
        )
    )
    for market, greeks in total.greeks.items():
        for name in (name for name in greeks if not name.endswith(_ERROR)):
            label = name.title() + (f", on {market}" if len(total.greeks) > 1 else "")
            rows.append((f"  {label}", "", "", with_error(greeks[name], greeks[name + _ERROR])))
    print_columns(rows, "<>><")
