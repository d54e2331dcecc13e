"""A market file: the part of a contract file that a table's rows share."""

import copy
from typing import Any

from qlstop._disk import StrPath
from qlstop._errors import QlstopError, hint
from qlstop.files.contracts import equity_models, rates
from qlstop.files.contracts.convertibles import ConvertibleDocument
from qlstop.files.contracts.load import read_tables
from qlstop.files.contracts.notes import NoteDocument
from qlstop.files.contracts.options import OptionDocument
from qlstop.files.contracts.tables import Table

# Each kind of contract, by the table that only it has.
_KINDS: dict[str, type[Table]] = {
    "convertible": ConvertibleDocument,
    "swap": rates.SwapDocument,
    "swaption": rates.SwaptionDocument,
    "note": NoteDocument,
    "payoff": OptionDocument,
}
TABLES = sorted({name for kind in _KINDS.values() for name in kind.model_fields})
_MODELS = equity_models.MODELS | rates.MODELS
_OWN_TO_A_TYPE = "volatility", "correlation", "reversion"  # Each model reads these in its own way.


def read_market(path: StrPath | None) -> dict[str, Any]:
    tables = read_tables(path) if path else {}
    for name, table in tables.items():
        if name != "today" and (name not in TABLES or not isinstance(table, dict)):
            raise QlstopError(
                f"{path}: a market has today, and tables such as [model]; got {name!r}."
                + (hint(name, TABLES) if name not in TABLES else "")
            )
    return tables


def under(own: dict[str, Any], market: dict[str, Any]) -> dict[str, Any]:
    """A row's tables over the market's, which gives only what the row's contract and model take."""
    shared = copy.deepcopy(market)
    if kind := next((kind for name, kind in _KINDS.items() if name in own), None):
        shared = {k: v for k, v in shared.items() if k in kind.model_fields or k == "today"}
    ours, theirs = (_type_of(each) for each in (own, shared))
    if ours in _MODELS and theirs and ours != theirs:
        known = _MODELS[ours].model_fields.keys() - _OWN_TO_A_TYPE
        shared["model"] = {key: value for key, value in shared["model"].items() if key in known}
    _write_over(shared, own)
    return shared


def _type_of(tables: dict[str, Any]) -> str:
    return str(tables.get("model", {}).get("type", "")).strip().lower()


def _write_over(below: dict[str, Any], above: dict[str, Any]) -> None:
    for key, value in above.items():
        if isinstance(value, Keys) and isinstance(below.get(key), dict):
            _write_over(below[key], value)
        else:
            below[key] = value


class Keys(dict[str, Any]):
    """Some keys of a table, each from a column of its own. The market gives the rest, as it does
    not for a table that is written whole in one cell."""
