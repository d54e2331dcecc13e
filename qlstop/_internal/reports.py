"""For showing progress and results."""

from qlstop._notebook import table
from qlstop._words import with_error
from qlstop.cli.printing import print_rows
from qlstop.cli.progress import progress_on_stderr
from qlstop.report.browser.page import View, trees_html
from qlstop.report.canvas import CONTINUE, FAINT, INK, STOP, as_written, canvas, render
from qlstop.report.explanation import explain_on, quick_view, view_of, with_probabilities
from qlstop.report.page import report_html
from qlstop.report.rules import reason
from qlstop.report.terms import describe
from qlstop.report.visits import Paths, Visit
from qlstop.valuation.summary import dual_bounds, price_name

__all__ = [
    "CONTINUE",
    "FAINT",
    "INK",
    "STOP",
    "Paths",
    "View",
    "Visit",
    "as_written",
    "canvas",
    "describe",
    "dual_bounds",
    "explain_on",
    "price_name",
    "print_rows",
    "progress_on_stderr",
    "quick_view",
    "reason",
    "render",
    "report_html",
    "table",
    "trees_html",
    "view_of",
    "with_error",
    "with_probabilities",
]
