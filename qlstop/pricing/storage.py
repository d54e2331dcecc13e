"""Policies as versioned JSON. docs/policies.md describes the format."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from qlstop._arrays import Floats
from qlstop._errors import QlstopError
from qlstop._files import StrPath, read_text, write_atomically
from qlstop._records import from_plain, to_plain
from qlstop._version import __version__
from qlstop.contracts import custom  # noqa: F401 (a record must be imported to be read)
from qlstop.contracts.contract import Contract
from qlstop.models import adjusted, black_scholes, external, heston, local_volatility, smile  # noqa: F401
from qlstop.models.base import Model
from qlstop.pricing import waiting
from qlstop.pricing.policy import Policy, Rule
from qlstop.pricing.settings import Settings
from qlstop.trees.export import checked_tree
from qlstop.trees.forest import Forest

FORMAT, VERSION = "qlstop-policy", 1

Functions = Mapping[str, Callable[..., Any]]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class _Tree(_Strict):
    feature: list[int]
    threshold: list[float]
    right: list[int]
    stop: list[bool]
    gain: list[float]


class _Waiting(_Strict):
    centre: list[float]
    scale: list[float]
    coefficients: list[list[float]]


class _Rule(_Strict):
    trees: list[_Tree]
    value_of_waiting: _Waiting | None
    above_zero: bool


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


def policy_json(policy: Policy) -> str:
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"qlstop {__version__}",
        "model": to_plain(policy.model),
        "contract": to_plain(policy.contract),
        "settings": to_plain(policy.settings._with(threads=None)),
        "lags": policy._lags,
        "features": policy.feature_names,
        "train_price": policy.train_price,
        "fit_seconds": policy._fit_seconds,
        "times": policy._times,
        "exercise_steps": policy._steps,
        "rules": [rule and _plain_rule(rule) for rule in policy._rules],
        "hedges": [_listed(hedge) for hedge in policy._hedges],
    }
    lines = (f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _listed(array: Any) -> Any:
    if array.dtype == np.float32:  # Nine digits identify any float32.
        array = np.reshape([float(f"{x:.9g}") for x in array.ravel().tolist()], array.shape)
    return array.tolist()


def _plain_rule(rule: Rule) -> dict[str, Any]:
    def plain(arrays: Any) -> dict[str, Any]:
        return {name: _listed(array) for name, array in arrays._asdict().items()}

    return {
        "trees": [plain(tree) for tree in rule.forest.trees],
        "value_of_waiting": rule.waiting and plain(rule.waiting),
        "above_zero": rule.above_zero,
    }


def save_policy(policy: Policy, path: StrPath) -> None:
    write_atomically(path, policy_json(policy))


def load_policy(path: StrPath, functions: Functions | None = None) -> Policy:
    """Read a saved policy.

    A file holds no code. If the policy has features of your own, pass them again in `functions`
    by name, and a `CustomPayoff`'s function as "payoff".
    """
    text = read_text(path)
    remedy = "Restore the file, or fit and save the policy again."
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise QlstopError(f"{path} must be a whole JSON policy file: {error}. {remedy}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise QlstopError(f"{path} is not a qlstop policy. Make one with --save-policy.")
    if type(version := document.get("version")) is not int or version != VERSION:
        newer = isinstance(version, int) and version > VERSION
        raise QlstopError(
            f"{path} must have format version {VERSION}; got {version!r}. "
            + ("It is from a newer qlstop: upgrade to read it." if newer else remedy)
        )
    try:
        with np.errstate(over="raise"):
            return _policy(_File.model_validate(document), functions or {})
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


def needs_functions(policy: Policy) -> bool:
    payoff = policy.contract and policy.contract.payoff
    holders = (payoff, *policy.settings._own_features)
    return any(isinstance(getattr(each, "function", None), _Absent) for each in holders)


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise ValueError(what)


def _policy(file: _File, functions: Functions) -> Policy:
    model, contract, settings = (
        from_plain(plain, lambda name: functions.get(name, _Absent(name)))
        for plain in (file.model, file.contract, file.settings)
    )
    priced = isinstance(model, Model) and isinstance(contract, Contract)
    on_data = model is None and contract is None and "reward" in file.features and file.lags >= 0
    _require((priced or on_data) and isinstance(settings, Settings), "its parts are misplaced")
    steps = [step for step, rule in enumerate(file.rules) if rule] + [len(file.times) - 1]
    _require(
        len(file.rules) == len(file.times) > 0
        and not file.rules[-1]
        and steps == file.exercise_steps,
        "rules do not match the dates",
    )
    policy = Policy(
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
    )
    if priced and model.transparent:
        policy._problem  # noqa: B018 (resolving it checks the rest)
    return policy


def _array(values: Any) -> Floats:
    return np.array(values, np.float32)


def _rule(rule: _Rule, names: list[str]) -> Rule:
    learned = None
    readable = len(names) - (names[-1:] == [waiting.NAME])
    if stored := rule.value_of_waiting:
        learned = waiting.Waiting(*map(_array, (stored.centre, stored.scale, stored.coefficients)))
        _require(readable < len(names) and learned.fits(readable), f"{waiting.NAME} is misshapen")
    _require(len(rule.trees) > 0, "a rule has no trees")
    trees = [checked_tree(vars(tree), readable + bool(learned)) for tree in rule.trees]
    return Rule(Forest.of(trees), learned, rule.above_zero)
