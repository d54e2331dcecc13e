"""A policy's boundary and its rules as CSV. docs/policies.md describes the columns."""

import csv
import io
import math
from collections.abc import Iterable, Iterator
from typing import Any

from qlstop.learning.fitted import FittedPolicy
from qlstop.report.regions import has_one_price, stop_intervals, usual_memory
from qlstop.report.study import Study
from qlstop.trees.export import stop_boxes

_WHEN = "date", "years", "calendar_date"
_RANGE = "quantity", "above", "up_to"


def rules_csv(policy: FittedPolicy) -> str:
    """A tree votes to stop if all the rows of any one of its clauses hold."""
    return as_csv(
        (*_WHEN, "trees", "tree", "clause", *_RANGE, "needs_reward", "note"), _conditions(policy)
    )


def _conditions(policy: FittedPolicy) -> Iterator[tuple[Any, ...]]:
    for date, rule in policy.rules.items():
        names, trees = rule.forest.input_names(policy.feature_names), rule.forest.trees
        yield from (
            (*_when(policy, date), *[None] * 7, text) for text in policy.rules_before_trees(date)
        )
        for number, tree in enumerate(trees, 1):
            for clause, box in enumerate(stop_boxes(tree), 1):
                head = *_when(policy, date), len(trees), number, clause
                ranges: list[Any] = [(names[key], *span) for key, span in box.items()]
                yield from (
                    (*head, *each, rule.above_zero, None) for each in ranges or [[None] * 3]
                )


def boundary_csv(policy: FittedPolicy, study: Study) -> str:
    return as_csv((*_WHEN, *_RANGE, "agreement", "given"), _boundaries(policy, study))


def _boundaries(policy: FittedPolicy, study: Study) -> Iterator[tuple[Any, ...]]:
    for date in policy.dates[:-1]:
        when = _when(policy, date)
        if has_one_price(policy):
            name, *others = policy.state_names
            values = zip(others, [*study.ranges[date][1, 1:], *usual_memory(policy)], strict=True)
            given = "; ".join(f"{other} = {value:.4g}" for other, value in values)
            for interval in stop_intervals(policy, study, date):
                yield *when, name, *(end and float(f"{end:.5g}") for end in interval), 1.0, given
        elif found := study.boundaries.get(date):
            level = float(f"{found.level:.5g}")
            ends = (level, None) if found.above else (None, level)
            yield *when, study.quantities[0], *ends, round(found.agreement, 4), None


def _when(policy: FittedPolicy, date: int) -> tuple[Any, ...]:
    return date, policy.time(date), policy.calendar_date(date)


def as_csv(header: Iterable[str], rows: Iterable[Iterable[Any]], digits: int = 7) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        [header, *([_cell(each, digits) for each in row] for row in rows)]
    )
    return out.getvalue()


def _cell(value: Any, digits: int) -> Any:
    """A user's name that a spreadsheet would run as a formula is marked as text."""
    if isinstance(value, float):
        return f"{value:.{digits}g}" if math.isfinite(value) else None
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
