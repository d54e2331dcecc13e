"""Results on the terminal."""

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


def print_summary(valuation: Valuation) -> None:
    print_rows(result_rows(valuation) + greek_rows(valuation) + run_rows(valuation))
