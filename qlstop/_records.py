"""The base of the immutable descriptions: models, payoffs, schedules and settings."""

import copy
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, Self

_KINDS: dict[str, type] = {}


class Record:
    """A frozen dataclass that checks and normalises its fields in `__post_init__`.

    A policy file holds it by its class's name and its fields' names, so a released one keeps both.
    """

    def __init_subclass__(cls) -> None:
        """A user's class may be defined again, as in a notebook, but takes no name of ours."""
        if not _KINDS.get(cls.__name__, object).__module__.startswith("qlstop."):
            _KINDS[cls.__name__] = cls

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _unchecked(self, **fields: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(fields)
        return changed


def to_plain(value: Any) -> Any:
    """As JSON can hold it. A Python function leaves only its name."""
    if isinstance(value, Record):
        fields = dataclasses.fields(value)  # type: ignore[arg-type]
        plain = {f.name: to_plain(getattr(value, f.name)) for f in fields if f.compare}
        if "function" in plain:
            plain["function"] = plain.get("name", "payoff")
        return {"class": type(value).__name__, **plain}
    return [to_plain(item) for item in value] if isinstance(value, tuple) else value


def from_plain(plain: Any, function: Callable[[str], Any]) -> Any:
    """The inverse of `to_plain`. Only records are built, and each checks its own fields."""
    if isinstance(plain, list):
        return tuple(from_plain(item, function) for item in plain)
    if not isinstance(plain, dict):
        return plain
    fields = {name: from_plain(value, function) for name, value in plain.items()}
    kind = _KINDS.get(name := fields.pop("class", None))
    if kind is None or not dataclasses.is_dataclass(kind):
        raise ValueError(f"no class is called {name!r}")
    missing = {field.name for field in dataclasses.fields(kind) if field.compare} - fields.keys()
    if missing:  # A default in its place would be another contract.
        raise ValueError(f"{name} lacks {', '.join(sorted(missing))}")
    if "function" in fields:
        fields["function"] = function(fields["function"])
    return kind(**fields)


def functions_in(value: Any) -> Iterator[Callable[..., Any]]:
    """The user's Python functions in some records, which `to_plain` leaves out."""
    if isinstance(value, Record):
        for field in dataclasses.fields(value):  # type: ignore[arg-type]
            item = getattr(value, field.name)
            yield from [item] if field.name == "function" else functions_in(item)
    elif isinstance(value, tuple):
        for item in value:
            yield from functions_in(item)
