"""Read a contract file of any kind."""

import tomllib
from typing import Any, NamedTuple

from qlstop._errors import QlstopError, choice, refuse_a_vast_integer, within
from qlstop._files import StrPath, read_text
from qlstop.contracts.file import equity_models, rates
from qlstop.contracts.file.notes import NoteDocument
from qlstop.contracts.file.options import OptionDocument


class ContractFile(NamedTuple):
    model: Any
    contract: Any
    settings: dict[str, Any]  # the [engine] table


def _refuse_vast_integers(key: str, value: Any) -> None:
    refuse_a_vast_integer(key, value)
    if isinstance(value, dict | list):
        for each in value.items() if isinstance(value, dict) else ((key, item) for item in value):
            _refuse_vast_integers(*each)


def load_contract(path: StrPath) -> ContractFile:
    """Read a contract file into its model, its contract and its [engine] settings."""
    text = read_text(path)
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
        _refuse_vast_integers("the file", tables)
        document = _kind(tables).read(tables)
        model, contract = document.build()
    return ContractFile(model, contract, document.engine)


def _kind(tables: dict[str, Any]) -> type[OptionDocument | NoteDocument | rates.SwaptionDocument]:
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
