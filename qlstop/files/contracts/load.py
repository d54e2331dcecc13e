"""Read a contract file of any kind."""

import tomllib
from collections.abc import Sequence
from typing import Any, NamedTuple

from qlstop._disk import StrPath, read_text
from qlstop._errors import QlstopError, choice, refuse_a_vast_integer, within
from qlstop.files.contracts import equity_models, rates
from qlstop.files.contracts.convertibles import ConvertibleDocument
from qlstop.files.contracts.notes import NoteDocument
from qlstop.files.contracts.options import OptionDocument
from qlstop.files.contracts.spelling import (
    plain_key,
    with_plain_keys,
    with_plain_spaces,
    with_plain_values,
)
from qlstop.files.contracts.tables import Table

_DEEPEST = 12


class ContractFile(NamedTuple):
    model: Any
    contract: Any
    settings: dict[str, Any]  # the [engine] table


def _refuse_deep_nesting(value: Any, depth: int = 0) -> None:
    if depth > _DEEPEST:
        raise QlstopError(
            f"keys and lists may nest {_DEEPEST} deep at most; got more. Write a key as "
            "model.spot is written."
        )
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _refuse_deep_nesting(item, depth + 1)


def _refuse_vast_integers(key: str, value: Any) -> None:
    refuse_a_vast_integer(key, value)
    if isinstance(value, dict | list):
        for each in value.items() if isinstance(value, dict) else ((key, item) for item in value):
            _refuse_vast_integers(*each)


def load_contract(path: StrPath) -> ContractFile:
    """Read a contract file into its model, its contract and its [engine] settings."""
    return load_changed(path, ())


def load_changed(path: StrPath, changes: Sequence[str]) -> ContractFile:
    """Read a contract file as if it had these changes, which are written as ``model.spot=101``."""
    tables = read_tables(path)
    with within(f"{path}:"):
        return built(tables, changes)


def read_tables(path: StrPath) -> dict[str, Any]:
    """The tables of a contract file, or of a part of one, with their keys in lower case."""
    text = with_plain_spaces(read_text(path))
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise QlstopError(f"{path} must be valid TOML: {error}. Correct that line.") from None
    except ValueError:  # Python reads no integer of thousands of digits.
        line = max(enumerate(text.splitlines(), 1), key=lambda each: sum(map(str.isdigit, each[1])))
        raise QlstopError(
            f"{path}: a number must be far smaller; line {line[0]} has thousands of digits. "
            "Correct it."
        ) from None
    with within(f"{path}:"):
        _refuse_deep_nesting(tables)
        plain: dict[str, Any] = with_plain_keys(tables)
    return plain


def built(tables: dict[str, Any], changes: Sequence[str]) -> ContractFile:
    """What some tables stand for. The `changes` are written into them."""
    for change in changes:
        _change(tables, with_plain_spaces(change))
    _refuse_deep_nesting(tables)
    _refuse_vast_integers("the file", tables)
    tables, calendar = with_plain_values(tables)
    document = kind_of(tables).read(tables)
    model, contract = document.build(calendar)
    return ContractFile(model, contract.dated(calendar), document.engine)


def require_sound_changes(changes: Sequence[str]) -> None:
    """Refuse a change that no contract file could take."""
    for change in changes:
        _change({}, with_plain_spaces(change))


def _change(tables: dict[str, Any], change: str) -> None:
    """The value is read as TOML or, failing that, as a word."""
    place, equals, text = change.partition("=")
    *names, key = map(plain_key, place.split("."))
    table: Any = tables
    for name in names:
        table = table.setdefault(name, {}) if isinstance(table, dict) else None
    if not (equals and isinstance(table, dict) and (names or key == "today")):
        raise QlstopError(
            f"--set must name a table and one of its keys, as in model.spot=101; got {change!r}."
        )
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        value = text.strip()
    _refuse_deep_nesting(value, len(names))
    table[key] = with_plain_keys(value)


def kind_of(tables: dict[str, Any]) -> type[Table]:
    """The document that some tables are, which its fields name."""
    if "convertible" in tables:
        return ConvertibleDocument
    if "swap" in tables:
        return rates.SwapDocument
    if "swaption" in tables:
        return rates.SwaptionDocument
    if isinstance(model := tables.get("model"), dict) and "type" in model:
        with within("[model]"):
            if (
                choice("type", model["type"], [*equity_models.MODELS, *rates.MODELS])
                in rates.MODELS
            ):
                return rates.SwaptionDocument
    return NoteDocument if "note" in tables else OptionDocument
