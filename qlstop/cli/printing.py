"""Results on the terminal."""

import sys
from collections.abc import Sequence

from rich.console import Console
from rich.table import Table

from qlstop.valuation.result import Valuation
from qlstop.valuation.summary import greek_rows, result_rows, run_rows


def print_rows(rows: list[tuple[str, str]]) -> None:
    """Labelled values on stdout, the first in bold. The text is never read as markup."""
    console = Console(markup=False, highlight=False, emoji=False)
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for index, (label, text) in enumerate(rows):
        text = text if console.encoding.startswith("utf") else text.replace("±", "+-")
        table.add_row(label, text, style=None if index else "bold")
    console.print(table)


def print_columns(rows: Sequence[Sequence[str]], sides: str) -> None:
    """Rows of any length on stdout, with no line wrapped. Each column keeps to a side: < or >."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for row in rows:
        cells = (
            f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)
        )
        line = "  ".join(cells).rstrip()
        line = line if encoding.lower().startswith("utf") else line.replace("±", "+-")
        print(line.encode(encoding, "replace").decode(encoding))


def print_summary(valuation: Valuation) -> None:
    print_rows(result_rows(valuation) + greek_rows(valuation) + run_rows(valuation))
