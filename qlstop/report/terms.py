"""A model, a contract and settings as labelled lines."""

from typing import Any

from qlstop._records import to_plain
from qlstop.learning.policy import Policy


def _brief(plain: Any) -> str:
    if isinstance(plain, dict):
        return f"{plain['class']} ({', '.join(f'{k} {v}' for k, v in _fields(plain).items())})"
    if isinstance(plain, list):
        items = [_brief(item) for item in plain]
        if len(set(items)) == 1 and not isinstance(plain[0], list):
            return items[0] if len(items) == 1 else f"{items[0]} ({len(items)} times)"
        shown = (
            items if len(items) <= 10 else [*items[:3], f"... {len(items) - 4} more ...", items[-1]]
        )
        return f"[{', '.join(shown)}]"
    return f"{plain:.6g}" if isinstance(plain, float) else str(plain)


def _fields(plain: dict[str, Any]) -> dict[str, str]:
    return {k: _brief(v) for k, v in plain.items() if k != "class" and v not in (None, [])}


def describe(policy: Policy) -> dict[str, str]:
    """Long lists are shortened; the policy's file has them whole."""
    if policy.model is None or policy.contract is None:
        return {"data": f"{len(policy.dates)} dates of {', '.join(policy.state_names[:10])}"}
    model = to_plain(policy.model)
    terms = policy.contract.outline or _fields(to_plain(policy.contract))
    return {"model": model["class"], **_fields(model), **terms}


def differences(first: Any, second: Any, path: str) -> list[str]:
    """Where two models, or two contracts, differ."""
    ours, theirs = (each if isinstance(each, dict) else to_plain(each) for each in (first, second))
    if ours == theirs:
        return []
    if isinstance(ours, dict) and isinstance(theirs, dict) and ours["class"] == theirs["class"]:
        return [line for key in ours for line in differences(ours[key], theirs[key], key)]
    return [f"{path} is {_brief(ours)}, not {_brief(theirs)}"]
