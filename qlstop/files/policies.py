"""Policies as versioned JSON. docs/policies.md describes the format."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal, NoReturn

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from qlstop._disk import StrPath, read_text
from qlstop._errors import QlstopError
from qlstop._records import from_plain, functions_in, to_plain
from qlstop._version import __version__
from qlstop.core.calendar import Calendar, DayCount
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.learning import continuation
from qlstop.learning.fitted import VERSION, FittedPolicy
from qlstop.learning.rule import Rule
from qlstop.learning.settings import Settings, changed
from qlstop.numerics.arrays import Floats
from qlstop.trees.export import checked_tree
from qlstop.trees.forest import Blend, Forest

FORMAT = "qlstop-policy"

Functions = Mapping[str, Callable[..., Any]]
_FunctionNamed = Callable[[str], Callable[..., Any] | None]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class _Tree(_Strict):
    feature: list[int]
    threshold: list[float]
    right: list[int]
    stop: list[bool]
    gain: list[float]


class _Continuation(_Strict):
    centre: list[float]
    scale: list[float]
    coefficients: list[list[float]]


class _Blend(_Strict):
    first: int
    second: int
    weight: float


class _Rule(_Strict):
    trees: list[_Tree]
    value_of_waiting: _Continuation | None
    above_zero: bool
    blends: list[_Blend] = []  # from format 2


class _Calendar(_Strict):
    today: str
    day_count: DayCount | None


class _File(_Strict):
    format: Literal["qlstop-policy"]
    version: int
    written_by: str
    model: dict[str, Any] | None
    contract: dict[str, Any] | None
    settings: dict[str, Any]
    lags: int
    features: list[str]
    train_price: float
    fit_seconds: float
    times: list[float]
    exercise_steps: list[int]
    rules: list[_Rule | None]
    hedges: list[list[list[list[float]]]]
    ranges: list[list[list[float]] | None] = []  # from format 2
    calendar: _Calendar | None = None  # the same
    american_grid: list[float] | None = None
    coarse_rules: list[_Rule | None] = []


def policy_json(policy: FittedPolicy) -> str:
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
        "times": policy.times,
        "exercise_steps": policy.steps,
        "rules": [rule and _plain_rule(rule) for rule in policy.rules],
        "hedges": [_listed(hedge) for hedge in policy.hedges],
    }
    if policy.version > 1:
        document["ranges"] = [None if each is None else _listed(each) for each in policy.ranges]
        calendar = policy.contract and policy.contract.calendar
        document["calendar"] = calendar and calendar._asdict() | {"today": str(calendar.today)}
    if policy.contract and policy.contract.continuous_grid:
        document["american_grid"] = policy.contract.continuous_grid
    if policy.coarse_rules:
        document["coarse_rules"] = [rule and _plain_rule(rule) for rule in policy.coarse_rules]
    lines = (f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _listed(array: Any) -> Any:
    if array.dtype == np.float32:  # Nine digits identify any float32.
        array = np.reshape([float(f"{x:.9g}") for x in array.ravel().tolist()], array.shape)
    return array.tolist()


def _plain_arrays(arrays: Any) -> dict[str, Any]:
    return {name: _listed(array) for name, array in arrays._asdict().items()}


def plain_trees(forest: Forest) -> list[dict[str, Any]]:
    """As a policy file holds them. `checked_tree` reads each one back."""
    return list(map(_plain_arrays, forest.trees))


def _plain_rule(rule: Rule) -> dict[str, Any]:
    blends = [blend._asdict() for blend in rule.forest.blends]
    return {
        "trees": plain_trees(rule.forest),
        "value_of_waiting": rule.continuation and _plain_arrays(rule.continuation),
        "above_zero": rule.above_zero,
    } | ({"blends": blends} if blends else {})


def read_policy(path: StrPath, functions: Functions) -> FittedPolicy:
    return _parsed(read_text(path), path, functions.get)


def pickled_state(policy: FittedPolicy) -> dict[str, Any]:
    """The policy's file and the user's functions, in the order in which the file names them. It
    holds no class of ours, so it loads however those have moved."""
    functions = functions_in((policy.model, policy.contract, policy.settings))
    return {
        "file": policy_json(policy),
        "functions": [None if isinstance(each, _Absent) else each for each in functions],
        "threads": policy.settings.threads,
        "day_counts": to_plain(getattr(policy.model, "day_counts", None)),  # the Greeks' units
    }


def unpickled(state: Mapping[str, Any]) -> FittedPolicy:
    """The inverse of `pickled_state`."""
    functions = iter(state["functions"])
    policy = _parsed(state["file"], "The pickle", lambda _: next(functions))
    model: Any = policy.model
    if units := state.get("day_counts"):
        model = model.with_day_counts(from_plain(units, _Absent))
    return replace(policy, model=model, settings=changed(policy.settings, threads=state["threads"]))


def _parsed(text: str, path: StrPath, function_named: _FunctionNamed) -> FittedPolicy:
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
            return _policy(_File.model_validate(document), function_named)
    except ValidationError as error:
        first = error.errors()[0]
        reason = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
        reason = str(error).rstrip(".")
    raise QlstopError(f"{path} is a malformed policy ({reason}). {remedy}")


@dataclass(frozen=True)
class _Absent:
    """Stands for a function that was not passed, so that the rules can still be read."""

    name: str

    def __call__(self, _: Any) -> NoReturn:
        raise QlstopError(
            f"This policy needs the Python function {self.name!r}, which a file cannot hold. "
            f"Pass it as load_policy(path, functions={{{self.name!r}: ...}})."
        )


def needs_functions(policy: FittedPolicy) -> bool:
    functions = functions_in((policy.model, policy.contract, policy.settings))
    return any(isinstance(function, _Absent) for function in functions)


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise ValueError(what)


def _policy(file: _File, function_named: _FunctionNamed) -> FittedPolicy:
    model, contract, settings = (
        from_plain(plain, lambda name: function_named(name) or _Absent(name))
        for plain in (file.model, file.contract, file.settings)
    )
    priced = isinstance(model, Model) and isinstance(contract, BaseContract)
    on_data = model is None and contract is None and "reward" in file.features and file.lags >= 0
    _require((priced or on_data) and isinstance(settings, Settings), "its parts are misplaced")
    if priced and file.calendar:
        today = date.fromisoformat(file.calendar.today)
        _require(today.year < 9_000, "today is too late")
        contract = contract.dated(Calendar(today, file.calendar.day_count))
    if priced:
        contract = contract.on_grid(file.american_grid)
    fine = [rule for rule, coarse in zip(file.rules, file.coarse_rules, strict=False) if coarse]
    _require(
        len(file.coarse_rules) in (0, len(file.rules)) and all(fine), "coarse_rules are astray"
    )
    steps = [step for step, rule in enumerate(file.rules) if rule] + [len(file.times) - 1]
    _require(
        len(file.rules) == len(file.times) > 0
        and not file.rules[-1]
        and steps == file.exercise_steps,
        "rules do not match the dates",
    )
    policy = FittedPolicy(
        model,
        contract,
        settings,
        tuple(file.features),
        file.train_price,
        tuple(file.times),
        tuple(steps),
        tuple(rule and _rule(rule, file.features) for rule in file.rules),  # type: ignore[misc]
        tuple(map(_array, file.hedges)),
        file.fit_seconds,
        file.lags,
        file.version,
        _ranges(file),
        tuple(rule and _rule(rule, file.features) for rule in file.coarse_rules),  # type: ignore[misc]
    )
    if priced and model.transparent:
        policy.resolved  # noqa: B018 (resolving it checks the rest)
    return policy


def _array(values: Any) -> Floats:
    return np.array(values, np.float32)


def _readable(names: list[str]) -> int:
    return len(names) - (names[-1:] == [continuation.NAME])


def _ranges(file: _File) -> tuple[Floats | None, ...]:
    ranges = tuple(None if each is None else _array(each) for each in file.ranges)
    shapes = [None if each is None else each.shape for each in ranges]
    wanted = [rule and (4, _readable(file.features)) for rule in file.rules]
    _require(shapes == (wanted if file.version > 1 else []), "ranges do not match the rules")
    return ranges


def _rule(rule: _Rule, names: list[str]) -> Rule:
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
