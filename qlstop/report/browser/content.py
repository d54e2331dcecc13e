"""What the tree browser holds of a policy, as plain data. `forest.js` reads it."""

import base64
from typing import Any, NamedTuple

import numpy as np

from qlstop._words import counted, with_error
from qlstop.features.glossary import GLOSSARY
from qlstop.learning import continuation
from qlstop.learning.rule import Rule
from qlstop.learning.settings import Settings
from qlstop.report.census import Census, features_read
from qlstop.report.narrative import Narrative
from qlstop.report.rules import condition
from qlstop.report.study import as_small_tree
from qlstop.trees.export import stop_boxes
from qlstop.trees.forest import LEAF, Forest
from qlstop.valuation.result import Valuation

_STOPPING_LEAF = LEAF - 1


class View(NamedTuple):
    narrative: Narrative
    valuation: Valuation | None = None
    label: str | None = None  # beside other policies


def content_of(view: View) -> dict[str, Any]:
    narrative, valuation = view.narrative, view.valuation
    policy, study = narrative.policy, narrative.study
    axes = [axis for census in study.censuses.values() for axis in census.axes] if study else []
    sizes = counted(policy.trees, "tree"), f"{policy.leaves:,} leaves"
    method = f"preset {policy.settings.preset}"
    if policy.settings.engine != Settings.engine:
        method += f", engine {policy.settings.engine}"
    telling = narrative.telling_dates(3)
    return {
        "label": view.label,
        "price": valuation and with_error(valuation.price, valuation.std_error),
        "size": f"{method}, {' with '.join(sizes)}",
        "features": policy.feature_names,
        "glossary": {
            "reward": GLOSSARY["reward"],
            **narrative.meanings(["reward", *axes, *policy.feature_names]),
        },
        "drawsRates": bool(policy.term_sheet.quoted_rate),
        "timeUnit": "years" if policy.model else "date",
        "firstShown": telling[len(telling) // 2],
        "dates": [_date(narrative, date) for date in policy.dates],
    }


def _date(narrative: Narrative, date: int) -> dict[str, Any]:
    policy, chances, rule = narrative.policy, narrative.probabilities, narrative.rule(date)
    content = {
        "number": date,
        "time": policy.time(date),
        "heading": narrative.heading(date),
        "probability": chances[date - policy.dates[0]] if chances else None,
    }
    if rule is None:
        return content
    census = narrative.study.censuses[date] if narrative.study else None
    ranges = policy.ranges[date] if policy.ranges else None
    read = features_read(rule, policy.feature_names)
    return content | {
        "nodes": _nodes(rule.forest, census),
        "blends": [[*blend, blend.name(policy.feature_names)] for blend in rule.forest.blends],
        "learned": rule.continuation and _learned(rule.continuation),
        "aboveZero": rule.above_zero,
        "reads": read,
        "ranges": None if ranges is None else _packed(ranges[:, read].T, "<f4"),
        "paths": census and _paths(census),
        "words": _words(narrative, date, rule, census),
    }


def _packed(array: Any, kind: str) -> str:
    """Base 64 keeps every bit of a float32, in half the room of its digits."""
    return base64.b64encode(np.ascontiguousarray(array, kind).tobytes()).decode()


def _nodes(forest: Forest, census: Census | None) -> dict[str, Any]:
    """All the trees' nodes in pre-order. A leaf's input is -2 if it stops, and otherwise -1."""
    nodes = forest.nodes
    inputs = np.where((nodes.feature == LEAF) & nodes.stop, _STOPPING_LEAF, nodes.feature)
    return {
        "inputs": _packed(inputs, "<i4"),
        "thresholds": _packed(nodes.threshold, "<f4"),
        "traffic": census and _packed(census.traffic, "<i4"),
    }


def _learned(formula: continuation.Continuation) -> dict[str, Any]:
    arrays = {name: _packed(array, "<f4") for name, array in formula._asdict().items()}
    return arrays | {"clip": continuation.CLIP}


def _paths(census: Census) -> dict[str, Any]:
    return {
        "axes": census.axes,
        "values": [[name, _packed(row, "<f4")] for name, row in census.values.items()],
        "stops": _packed(np.packbits(census.stops, bitorder="little"), "u1"),
        "unasked": _packed(np.packbits(census.unasked, bitorder="little"), "u1"),
        "count": census.stops.size,
    }


def _words(narrative: Narrative, date: int, rule: Rule, census: Census | None) -> dict[str, Any]:
    """The date's rule: it stops if all the conditions of any one of its clauses hold."""
    caveats = narrative.policy.rules_before_trees(date)
    if census and census.overruled:
        reason = "exercise on a later date, or never, is sure to be as good"
        if (census.stops & census.unasked).any():
            reason = "exercise now is sure to be best"
        caveats.append(
            f"On {census.overruled:.1%} of paths the trees are not asked, because {reason}."
        )
    words = {"party": narrative.party(date), "caveats": caveats}
    forest, digits, source = as_small_tree(rule), 7, "This is the whole rule."
    if len(narrative.policy.rules_before_trees(date)) > len(narrative.policy.standing_rules):
        source = "This is all that the trees say."
    if forest is None:
        if not narrative.study:
            source = "A summary needs paths, and this policy has none. The trees are exact."
            return words | {"clauses": None, "source": source}
        (forest, agreement, _), digits = narrative.study.summaries[date], 5
        source = f"This summary agrees with the vote on {agreement:.1%} of paths."
        if census and not census.traffic[0]:
            source = "No sampled path is left to test this summary."
    names, guard = forest.input_names(narrative.policy.feature_names), rule.above_zero
    clauses = [
        [condition({key: span}, names, digits) for key, span in box.items()]
        + (["reward > 0"] if guard else [])
        for box in stop_boxes(forest.trees[0])
    ]
    source = " ".join([source, *narrative.boundary(date)])
    return words | {"clauses": clauses, "source": source}
