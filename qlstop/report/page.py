"""One self-contained HTML page."""

import base64
from pathlib import Path
from typing import Any

from qlstop._descriptions import market_in_words
from qlstop._disk import StrPath, write_atomically
from qlstop._version import __version__
from qlstop._words import counted, with_error
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.settings import method_of
from qlstop.policies.policy import Policy, unwrap
from qlstop.report.explanation import Explanation, explain, narrative_of, with_probabilities
from qlstop.report.tables import boundary_csv, rules_csv
from qlstop.report.terms import describe
from qlstop.valuation.result import Valuation
from qlstop.valuation.summary import greek_rows, price_name, result_rows, run_rows

_TREES_DRAWN = 3


def write_report(
    valuation: Valuation,
    path: StrPath,
    explanation: Explanation | None = None,
    *,
    title: str | None = None,
) -> None:
    """Write the terms, the price, the figures and the rules as one page that needs no other file.

    The default `title` names the kind of contract.
    """
    write_atomically(path, report_html(valuation, explanation or explain(valuation.policy), title))


def report_html(valuation: Valuation, explanation: Explanation, title: str | None = None) -> str:
    """The text of the report, with its figures and its CSV files embedded."""
    from jinja2 import Environment, StrictUndefined

    from qlstop.report.canvas import render
    from qlstop.report.figures import bounds

    def image(figure: Any) -> dict[str, Any]:
        width = round(figure.get_figwidth() * 96)
        return {"source": _embedded("image/png", render(figure)), "width": width}

    policy, cost = unwrap(valuation.policy), explanation.summary_cost
    narrative = narrative_of(explanation := with_probabilities(explanation, valuation))
    deciding = policy.dates[:-1]
    drawn = narrative.telling_dates(_TREES_DRAWN) if deciding else []
    dates = [
        {
            "heading": narrative.heading(date),
            "summary": "\n".join(narrative.summary(date)),
            "exact": "\n".join(narrative.exact(date)),
            "tree": image(explanation.draw(date)) if date in drawn else None,
            "folded": date not in drawn,
        }
        for date in policy.dates
    ]
    figures = explanation.figures()
    if len(explanation.importance) < 2:  # One feature has it all.
        figures.pop("importance", None)
    tables = {"rules.csv": rules_csv(policy)}
    if narrative.study and narrative.study.quantities:
        tables["boundary.csv"] = boundary_csv(policy, narrative.study)
    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(source).render(
        **_subject(policy, title),
        price=with_error(valuation.price, valuation.std_error),
        bounded=valuation.interval is not None,
        price_name=price_name(policy.contract),
        is_extrapolated=bool(valuation.grid and valuation.grid.extrapolated),
        results=result_rows(valuation)[1:],
        greeks=greek_rows(valuation),
        settings=_settings(valuation, policy),
        bounds=image(bounds(valuation)),
        figures={name: image(figure) for name, figure in figures.items()},
        glossary=narrative.glossary(),
        is_plain=narrative.is_plain,
        cost=cost and narrative.cost_text(cost),
        dates=dates,
        tables={name: _embedded("text/csv", text.encode()) for name, text in tables.items()},
    )


def _embedded(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _subject(policy: FittedPolicy, title: str | None) -> dict[str, Any]:
    model, contract = policy.model, policy.contract
    if model is None or contract is None:
        terms = {"Data": describe(Policy(policy))["data"]}
        return {
            "title": title or policy.term_sheet.title,
            "today": None,
            "terms": terms,
            "market": {},
        }
    return {
        "title": title or policy.term_sheet.title,
        "today": contract.calendar and contract.calendar.today,
        "terms": policy.term_sheet.terms or describe(Policy(policy)),
        "market": market_in_words(model, contract.when),
    }


def _settings(valuation: Valuation, policy: FittedPolicy) -> list[tuple[str, str]]:
    settings, fitted_seed = valuation.settings, policy.settings.seed
    trees = (
        f"{settings.bags} a date, at most {settings.max_depth} deep, with at least "
        f"{settings.min_node_size} paths in a leaf; {policy.leaves:,} leaves in all"
    )
    sampling = [settings.sampling, "antithetic"] if settings.antithetic else [settings.sampling]
    sampling += ["hedged" if method_of(settings).hedged else "not hedged"]
    sampling += [f"to a tolerance of {settings.tolerance:g}"] if settings.tolerance else []
    return [
        *run_rows(valuation),
        *([("Seed of the fit", str(fitted_seed))] if fitted_seed != settings.seed else []),
        ("Trees", trees),
        ("Sampling", f"{', '.join(sampling)}; {counted(len(policy.times) - 1, 'step')}"),
        ("Version", f"qlstop {__version__}, policy format {policy.version}"),
    ]
