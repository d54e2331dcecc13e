"""What a run holds of a valuation. docs/mlflow.md lists it."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import qlstop
from qlstop import Explanation, Valuation
from qlstop.files.policies.write import policy_json
from qlstop.policies.policy import unwrap
from qlstop.report.browser.content import View
from qlstop.report.browser.page import trees_html
from qlstop.report.canvas import render
from qlstop.report.explanation import quick_view, view_of, with_probabilities
from qlstop.report.terms import describe
from qlstop.report.visits import Paths
from qlstop.valuation.summary import dual_bounds, price_name

Files = dict[str, str | bytes]

# A pruned trial was priced on too few paths to rank among the bounds.
_KEPT_IF_PRUNED = "price", "std_error", "train_price", "fit_seconds", "seconds", "leaves", "trees"


class Content(NamedTuple):
    title: str  # says what was priced
    params: Mapping[str, Any]
    metrics: Mapping[str, float]
    by_date: Mapping[str, Mapping[int, float]]  # metrics whose step is the date's number
    files: Files
    digest: str  # It stays the same when a valuation gains its bounds or its Greeks.


def of_valuation(
    valuation: Valuation,
    explanation: Explanation | None = None,
    label: str | None = None,
    beside: Sequence[View] = (),
) -> Content:
    """All that a run holds of a valuation.

    With a `label`, the tree browser shows this policy `beside` others.
    """
    explanation = with_probabilities(explanation or qlstop.explain(valuation.policy), valuation)
    return _content(valuation, explanation, [view_of(valuation, explanation, label), *beside])


def of_trial(valuation: Valuation, pruned: bool = False, paths: Paths | None = None) -> Content:
    """All that a trial's run holds, at less cost: it has no study of the policy. `paths` are for a
    policy that was fitted to data."""
    content = _content(valuation, Explanation(valuation.policy), [quick_view(valuation, paths)])
    if not pruned:
        return content
    glance = {"pruned_estimate": valuation.price, "pruned_std_error": valuation.std_error}
    return content._replace(metrics=glance | {k: content.metrics[k] for k in _KEPT_IF_PRUNED})


def _content(valuation: Valuation, explanation: Explanation, views: Sequence[View]) -> Content:
    policy = unwrap(valuation.policy)
    files: Files = {
        "policy.json": policy_json(policy),
        "rules.txt": explanation.text(),
        "tree.png": render(explanation.draw()),
        "trees.html": trees_html(views),
    }
    params = {**valuation.to_dict()["settings"], **describe(valuation.policy)}
    known = json.dumps([params, valuation.price], sort_keys=True, default=str)
    figures = metrics(valuation), _by_date(valuation, views[0])
    return Content(
        policy.term_sheet.title, params, *figures, files, hashlib.sha256(known.encode()).hexdigest()
    )


def metrics(valuation: Valuation) -> dict[str, float]:
    policy, seconds = unwrap(valuation.policy), valuation.seconds
    values = {
        "price": valuation.price,
        price_name(policy.contract).replace(" ", "_"): valuation.price,
        "std_error": valuation.std_error,
        "train_price": valuation.train_price,
        "european": valuation.european,
        "seconds": seconds.fit + seconds.price + seconds.upper,
        "fit_seconds": seconds.fit,
        "price_seconds": seconds.price,
        "leaves": policy.leaves,
        "trees": policy.trees,
        **valuation.outcomes,
    }
    for name, value, error in dual_bounds(valuation):
        side = name.split()[0].lower()
        values |= {f"{side}_bound": value, f"{side}_std_error": error}
        values["upper_seconds"] = seconds.upper
    for name, (greek, _) in valuation.greeks.items() if valuation.greeks else ():
        each = enumerate(greek, 1) if isinstance(greek, tuple) else ()
        values |= {f"{name}_{asset}": value for asset, value in each} or {name: greek}
    return values


def _by_date(valuation: Valuation, view: View) -> dict[str, dict[int, float]]:
    policy, study = unwrap(valuation.policy), view.narrative.study
    boundaries = study.boundaries if study else {}
    return {
        "exercise_probability": dict(
            zip(policy.dates, valuation.exercise_probabilities, strict=True)
        ),
        "exercise_boundary": {date: each.level for date, each in boundaries.items()},
        "leaves_by_date": {date: rule.forest.leaves for date, rule in policy.rules.items()},
    }
