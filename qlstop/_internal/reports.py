"""For showing progress and results."""

from qlstop.cli.progress import progress_on_stderr
from qlstop.report.canvas import CONTINUE, FAINT, INK, STOP, as_written, canvas, render
from qlstop.report.explanation import explain_on, of_valuation
from qlstop.report.page import report_html
from qlstop.report.rules import reason
from qlstop.report.study import Visit
from qlstop.report.summary import dual_bounds, price_name, print_rows, with_error
from qlstop.report.terms import describe

__all__ = [
    "CONTINUE",
    "FAINT",
    "INK",
    "STOP",
    "Visit",
    "as_written",
    "canvas",
    "describe",
    "dual_bounds",
    "explain_on",
    "of_valuation",
    "price_name",
    "print_rows",
    "progress_on_stderr",
    "reason",
    "render",
    "report_html",
    "with_error",
]
