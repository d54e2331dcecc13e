"""The tree browser as one file that fetches nothing and stores nothing."""

import html
import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from string import Template

from qlstop.report.browser.content import View, content_of

__all__ = ["View", "framed", "trees_html"]

_SCRIPTS = "elements.js", "forest.js", "tree.js", "charts.js", "values.js", "browser.js"


def trees_html(views: Sequence[View], title: str | None = None) -> str:
    """The page for one policy, or for several of one contract side by side."""
    title = title or views[0].narrative.policy.term_sheet.title
    policies = json.dumps(list(map(content_of, views)), separators=(",", ":"), allow_nan=False)
    return Template(_source("trees.html")).substitute(
        title=html.escape(title),
        style=_source("trees.css"),
        policies=policies.replace("<", "\\u003c"),  # so that no name can end the element
        script="\n".join(map(_source, _SCRIPTS)),
    )


def framed(page: str) -> str:
    """The page in a frame, which keeps its style and script apart from a notebook's."""
    return (
        f'<iframe title="Trees" sandbox="allow-scripts" srcdoc="{html.escape(page)}" '
        'style="width: 100%; height: 900px; border: 0"></iframe>'
    )


@cache
def _source(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")
