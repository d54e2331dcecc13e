"""Read a policy file of any format, and refuse one that is damaged."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import groupby
from typing import Any, NoReturn, cast

import numpy as np
from pydantic import ValidationError

from qlstop._disk import StrPath, read_text
from qlstop._errors import QlstopError
from qlstop._records import from_plain, functions_in
from qlstop.core.calendar import Calendar
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.files.policies import records as records
from qlstop.files.policies.older_formats import FIRST_IN_FORMAT, with_named_terms
from qlstop.files.policies.schema import FORMAT, PolicyFile, StoredRule
from qlstop.learning import continuation
from qlstop.learning.american import on_grid
from qlstop.learning.fitted import VERSION, FittedPolicy
from qlstop.learning.rule import Rule
from qlstop.learning.settings import Settings
from qlstop.models.equity.base import DayCounts
from qlstop.numerics.arrays import Floats
from qlstop.trees.export import checked_tree
from qlstop.trees.forest import Blend, Forest

Functions = Mapping[str, Callable[..., Any]]
_FunctionNamed = Callable[[str], Callable[..., Any] | None]


def read_policy(path: StrPath, functions: Functions) -> FittedPolicy:
    return parsed_policy(read_text(path), path, functions.get)


def parsed_policy(text: str, path: StrPath, function_named: _FunctionNamed) -> FittedPolicy:
    """The policy in a file's text. `path` names that file in a refusal."""
    remedy = "Restore the file, or fit and save the policy again."
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise QlstopError(f"{path} must be a whole JSON policy file: {error}. {remedy}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise QlstopError(f"{path} is not a qlstop policy. Make one with --save-policy.")
    if type(version := document.get("version")) is not int or not 1 <= version <= VERSION:
        newer = isinstance(version, int) and version > VERSION
        raise QlstopError(
            f"{path} must have a format version from 1 to {VERSION}; got {version!r}. "
            + ("It is from a newer qlstop: upgrade to read it." if newer else remedy)
        )
    try:
        with np.errstate(over="raise"):
            return _policy(PolicyFile.model_validate(document), function_named)
    except ValidationError as error:
        first = error.errors()[0]
        reason = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
        reason = str(error).rstrip(".")
    raise QlstopError(f"{path} is a malformed policy ({reason}). {remedy}")


@dataclass(frozen=True)
class AbsentFunction:
    """Stands for a function that was not passed, so that the rules can still be read."""

    name: str

    def __call__(self, _: Any) -> NoReturn:
        raise QlstopError(
            f"This policy needs the Python function {self.name!r}, which a file cannot hold. "
            f"Pass it as load_policy(path, functions={{{self.name!r}: ...}})."
        )


def needs_functions(policy: FittedPolicy) -> bool:
    """Whether it was read without one of the user's functions, and so cannot be priced."""
    functions = functions_in((policy.model, policy.contract, policy.settings))
    return any(isinstance(function, AbsentFunction) for function in functions)


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise ValueError(what)


def counting_days(model: Any, day_counts: dict[str, Any]) -> Model:
    """The model with its Greeks in the units of these stored day counts."""
    units = from_plain(day_counts, AbsentFunction)
    _require(isinstance(units, DayCounts) and units.suit(model), "day_counts are misplaced")
    return cast(Model, model.with_day_counts(units))


def _policy(file: PolicyFile, function_named: _FunctionNamed) -> FittedPolicy:
    """The policy in a file whose keys have the right types. It raises if they do not fit
    together."""
    model, contract, settings = (
        from_plain(plain, lambda name: function_named(name) or AbsentFunction(name))
        for plain in (file.model, file.contract, file.settings)
    )
    priced = isinstance(model, Model) and isinstance(contract, BaseContract)
    on_data = model is None and contract is None and "reward" in file.features and file.lags >= 0
    _require((priced or on_data) and isinstance(settings, Settings), "its parts are misplaced")
    if priced and file.calendar:
        today = date.fromisoformat(file.calendar.today)
        _require(today.year < 9_000, "today is too late")
        contract = contract.dated(Calendar(today, file.calendar.day_count))
    if file.day_counts:
        model = counting_days(model, file.day_counts)
    places = _places_of_dates(file)
    times = [time for time, _ in groupby(file.times)]
    steps = np.cumsum(np.diff(file.times, prepend=file.times[0]) != 0)[places].tolist()
    ruled = list(enumerate(places[:-1], int(steps[0] > 0)))

    def by_date(items: Sequence[Any], read: Callable[[Any], Any]) -> dict[int, Any] | None:
        return {n: read(items[place]) for n, place in ruled if items[place]} if items else None

    rule, terms = partial(_rule, names=file.features), file.hedge_terms
    policy = FittedPolicy(
        model,
        on_grid(contract, file.american_grid) if priced else None,
        settings,
        tuple(file.features),
        file.train_price,
        tuple(times),
        tuple(steps),
        by_date(file.rules, rule) or {},
        file.fit_seconds,
        hedges=tuple(map(_array, file.hedges)),
        hedge_terms=terms.named if terms else None,
        lags=file.lags,
        version=file.version,
        ranges=by_date(file.ranges, _array),
        coarse_rules=by_date(file.coarse_rules, rule),
    )
    if policy.has_a_problem:
        if file.version < FIRST_IN_FORMAT["hedge_terms"]:
            policy = with_named_terms(policy)
        policy.resolved  # noqa: B018 (resolving it checks the rest)
    return policy


def _places_of_dates(file: PolicyFile) -> list[int]:
    """Where each date is among the file's times, if all that is listed by time agrees on that."""
    places = [place for place, rule in enumerate(file.rules) if rule] + [len(file.times) - 1]
    is_whole = len(file.rules) == len(file.times) > 0 and not file.rules[-1]
    _require(is_whole and places == file.exercise_steps, "rules do not match the dates")
    fine = [rule for rule, coarse in zip(file.rules, file.coarse_rules, strict=False) if coarse]
    is_whole = len(file.coarse_rules) in (0, len(file.rules))
    _require(is_whole and all(fine), "coarse_rules are astray")
    shapes = [None if each is None else _array(each).shape for each in file.ranges]
    wanted = [rule and (4, _readable(file.features)) for rule in file.rules]
    has_ranges = file.version >= FIRST_IN_FORMAT["ranges"]
    _require(shapes == (wanted if has_ranges else []), "ranges do not match the rules")
    return places


def _array(values: Any) -> Floats:
    return np.array(values, np.float32)


def _readable(names: list[str]) -> int:
    return len(names) - (names[-1:] == [continuation.NAME])


def _rule(rule: StoredRule, names: list[str]) -> Rule:
    learned = None
    readable = _readable(names)
    if stored := rule.value_of_waiting:
        learned = continuation.Continuation(
            *map(_array, (stored.centre, stored.scale, stored.coefficients))
        )
        _require(
            readable < len(names) and learned.fits(readable), f"{continuation.NAME} is misshapen"
        )
    _require(len(rule.trees) > 0, "a rule has no trees")
    blends = tuple(Blend(each.first, each.second, each.weight) for each in rule.blends)
    for first, second, weight in blends:
        is_sound = 0 <= first < readable and 0 <= second < readable and abs(weight) < 1e30
        _require(is_sound, "a blend has no such feature, or too large a weight")
    inputs = len(blends) or readable + bool(learned)
    trees = [checked_tree(vars(tree), inputs) for tree in rule.trees]
    return Rule(Forest.of(trees, blends), learned, rule.above_zero)
