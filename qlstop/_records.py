"""The base of the immutable descriptions: models, payoffs, schedules and settings."""

import copy
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, Self

# By name: our own classes, and then those of users.
_KINDS: tuple[dict[str, type["Record"]], dict[str, type["Record"]]] = {}, {}


class Record:
    """A frozen dataclass that checks and normalises its fields in `__post_init__`.

    A policy file holds it by its class's name and its fields' names, so a released one keeps both.
    One that is renamed keeps its old form in files, by `_stored` and `_restored`.
    """

    def __init_subclass__(cls) -> None:
        """A user's class may be defined again, as in a notebook."""
        _KINDS[not cls.__module__.startswith("qlstop.")][cls.__name__] = cls

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _unchecked(self, **fields: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(fields)
        return changed

    def _stored(self) -> tuple[str, dict[str, Any]]:
        """The name of the class and the fields, as a file has them."""
        return type(self).__name__, {name: getattr(self, name) for name in _terms(self)}

    @classmethod
    def _restored(cls, /, **fields: Any) -> "Record":
        """The record that a file with this class's name and these fields stands for."""
        if missing := set(_terms(cls)) - fields.keys():  # A default would be another contract.
            raise ValueError(f"{cls.__name__} lacks {', '.join(sorted(missing))}")
        return cls(**fields)


def _terms(record: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(record) if field.compare]


def to_plain(value: Any) -> Any:
    """A record as dicts and lists that JSON can hold. A Python function leaves only its name."""
    if isinstance(value, Record):
        kind, fields = value._stored()
        plain = {name: to_plain(item) for name, item in fields.items()}
        if "function" in plain:
            plain["function"] = plain.get("name", "payoff")
        return {"class": kind, **plain}
    return [to_plain(item) for item in value] if isinstance(value, tuple | list) else value


def from_plain(plain: Any, function: Callable[[str], Any]) -> Any:
    """The inverse of `to_plain`. Only records are built, and each checks its own fields."""
    if isinstance(plain, list):
        return tuple(from_plain(item, function) for item in plain)
    if not isinstance(plain, dict):
        return plain
    fields = {name: from_plain(value, function) for name, value in plain.items()}
    kind = _kind(fields.pop("class", None), fields)
    if "function" in fields:
        fields["function"] = function(fields["function"])
    return kind._restored(**fields)


def _kind(name: Any, fields: dict[str, Any]) -> type[Record]:
    """The class of this name. A later release may take the name of a user's class, so if there are
    two, theirs is meant if it alone has these fields."""
    if not (found := [kinds[name] for kinds in _KINDS if name in kinds]):
        raise ValueError(f"no class is called {name!r}; if it is your own, import it first")
    fitting = (k for k in found if dataclasses.is_dataclass(k) and fields.keys() == set(_terms(k)))
    return next(fitting, found[0])


def functions_in(value: Any) -> Iterator[Callable[..., Any]]:
    """The user's Python functions in some records, which `to_plain` leaves out."""
    if isinstance(value, Record):
        for field in dataclasses.fields(value):  # type: ignore[arg-type]
            item = getattr(value, field.name)
            if field.name == "function":
                yield item
            elif isinstance(item, Record | tuple):
                yield from functions_in(item)
    elif isinstance(value, tuple):
        for item in value:
            if isinstance(item, Record | tuple):  # A curve has thousands of numbers.
                yield from functions_in(item)
