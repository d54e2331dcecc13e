"""One self-contained HTML page."""

import base64
from pathlib import Path
from typing import Any

import numpy as np

from qlstop._files import StrPath, write_atomically
from qlstop._version import __version__
from qlstop.report.explanation import Explanation, explain, narrative_of
from qlstop.report.summary import price_name, summary_rows, with_error
from qlstop.report.terms import describe
from qlstop.valuation.result import Valuation

_TREES_DRAWN = 3


def write_report(
    valuation: Valuation, path: StrPath, explanation: Explanation | None = None
) -> None:
    """Write the price, the figures and the rules as one page that needs no other file."""
    write_atomically(path, report_html(valuation, explanation or explain(valuation.policy)))


def report_html(valuation: Valuation, explanation: Explanation) -> str:
    from jinja2 import Environment, StrictUndefined

    from qlstop.report.canvas import render
    from qlstop.report.figures import bounds

    def image(figure: Any) -> dict[str, Any]:
        data = base64.b64encode(render(figure)).decode()
        return {
            "source": f"data:image/png;base64,{data}",
            "width": round(figure.get_figwidth() * 96),
        }

    policy, cost = valuation.policy, explanation.summary_cost
    narrative = narrative_of(explanation)
    deciding = list(policy.dates[:-1])
    spread = np.linspace(0, len(deciding) - 1, _TREES_DRAWN + 2)[1:-1].round().astype(int)
    drawn = {deciding[index] for index in spread} if deciding else set()
    dates = [
        {
            "heading": narrative.heading(date),
            "summary": "\n".join(narrative.summary(date)),
            "exact": "\n".join(narrative.exact(date)),
            "tree": image(explanation.draw(date)) if date in drawn else None,
            "folded": len(deciding) > 12 and date not in drawn,
        }
        for date in policy.dates
    ]
    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(source).render(
        version=__version__,
        price=with_error(valuation.price, valuation.std_error),
        bounded=valuation.interval is not None,
        price_name=price_name(policy.contract),
        results=summary_rows(valuation)[1:],
        terms=describe(policy),
        bounds=image(bounds(valuation)),
        figures={name: image(figure) for name, figure in explanation.figures().items()},
        glossary=narrative.glossary(),
        cost=cost and with_error(*cost),
        dates=dates,
    )
