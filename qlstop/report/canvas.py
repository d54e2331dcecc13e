"""The look that all figures share. pyplot is avoided, so the user's own figures are untouched."""

import io
from typing import Any

from matplotlib.figure import Figure
from matplotlib.text import Text

STOP, CONTINUE, INK, FAINT = "#d9622b", "#2b6ca3", "#1f2933", "#9aa5b1"
STOP_FILL, CONTINUE_FILL = "#f6c9ae", "#d5e5f2"


def canvas(width: float, height: float, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """A figure, and its row of axes."""
    figure = Figure(figsize=(width, height), layout="constrained")
    row = figure.subplots(1, columns, squeeze=False, **options)[0]
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(FAINT)
        axes.tick_params(color=FAINT, labelsize=9)
    return figure, row


def as_written(*texts: Text) -> None:
    """Users' names are text, even with dollar signs in them."""
    for text in texts:
        text.set_parse_math(False)


def render(figure: Figure, kind: str = "png") -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format=kind, dpi=120)
    return out.getvalue()
