"""Write a policy as the text of its file."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qlstop._records import to_plain
from qlstop._version import __version__
from qlstop.files.policies.older_formats import FIRST_IN_FORMAT
from qlstop.files.policies.schema import FORMAT
from qlstop.learning.american import grid_of
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.rule import Rule
from qlstop.learning.settings import changed
from qlstop.trees.forest import Forest

_NO_DATE = -1


def policy_json(policy: FittedPolicy) -> str:
    """The file, in the policy's own format. Each key has a line."""
    dates_at: list[list[int]] = [[] for _ in policy.times]
    for date, step in zip(policy.dates, policy.steps, strict=True):
        dates_at[step].append(date)
    entries = [
        (time, date)
        for time, dates in zip(policy.times, dates_at, strict=True)
        for date in dates or [_NO_DATE]
    ]

    def by_entry(by_date: Mapping[int, Any] | None, plain: Callable[[Any], Any]) -> list[Any]:
        found = ((by_date or {}).get(date) for _, date in entries)
        return [None if each is None else plain(each) for each in found]

    calendar, terms = policy.contract and policy.contract.calendar, policy.hedge_terms
    document = {
        "format": FORMAT,
        "version": policy.version,
        "written_by": f"qlstop {__version__}",
        "model": to_plain(policy.model),
        "contract": to_plain(policy.contract),
        "settings": to_plain(changed(policy.settings, threads=None)),
        "lags": policy.lags,
        "features": policy.feature_names,
        "train_price": policy.train_price,
        "fit_seconds": policy.fit_seconds,
        "times": [time for time, _ in entries],
        "exercise_steps": [place for place, (_, date) in enumerate(entries) if date != _NO_DATE],
        "rules": by_entry(policy.rules, _plain_rule),
        "hedge_terms": terms and {"sensitivities": terms[0], "increments": terms[1]},
        "hedges": [_listed(hedge) for hedge in policy.hedges],
        "ranges": by_entry(policy.ranges, _listed),
        "calendar": calendar and calendar._asdict() | {"today": str(calendar.today)},
        "day_counts": to_plain(getattr(policy.model, "day_counts", None)),
    }
    if grid := grid_of(policy.contract):
        document["american_grid"] = grid
    if policy.coarse_rules is not None:
        document["coarse_rules"] = by_entry(policy.coarse_rules, _plain_rule)
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in document.items()
        if FIRST_IN_FORMAT.get(key, 1) <= policy.version
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _listed(array: Any) -> Any:
    if array.dtype == np.float32:  # Nine digits identify any float32.
        array = np.reshape([float(f"{x:.9g}") for x in array.ravel().tolist()], array.shape)
    return array.tolist()


def _plain_arrays(arrays: Any) -> dict[str, Any]:
    return {name: _listed(array) for name, array in arrays._asdict().items()}


def plain_trees(forest: Forest) -> list[dict[str, Any]]:
    """A forest's trees as a policy file holds them. `checked_tree` reads each one back."""
    return list(map(_plain_arrays, forest.trees))


def _plain_rule(rule: Rule) -> dict[str, Any]:
    blends = [blend._asdict() for blend in rule.forest.blends]
    return {
        "trees": plain_trees(rule.forest),
        "value_of_waiting": rule.continuation and _plain_arrays(rule.continuation),
        "above_zero": rule.above_zero,
    } | ({"blends": blends} if blends else {})
