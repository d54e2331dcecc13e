"""A market file: the part of a contract file that a table's rows share."""

import copy
import re
from collections.abc import Sequence
from typing import Any

from qlstop._disk import StrPath
from qlstop._errors import QlstopError, hint
from qlstop.files.contracts import equity_models, rates
from qlstop.files.contracts.convertibles import ConvertibleDocument
from qlstop.files.contracts.load import read_tables
from qlstop.files.contracts.notes import NoteDocument
from qlstop.files.contracts.options import OptionDocument
from qlstop.files.contracts.spelling import plain_key
from qlstop.files.contracts.tables import Table

# Each kind of contract, by the table that only it has.
KINDS: dict[str, type[Table]] = {
    "convertible": ConvertibleDocument,
    "swap": rates.SwapDocument,
    "swaption": rates.SwaptionDocument,
    "note": NoteDocument,
    "payoff": OptionDocument,
}
TABLES = sorted({name for kind in KINDS.values() for name in kind.model_fields})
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
    """A row's tables over the market's, which gives only what suits the row's kind of contract, its
    model and its exercise."""
    shared = copy.deepcopy(market)
    if kind := _kind_of(own):
        shared = {k: v for k, v in shared.items() if k in kind.model_fields or k == "today"}
    ours, theirs = (_type_of(each, "model") for each in (own, shared))
    if ours in _MODELS and theirs and ours != theirs:
        known = _MODELS[ours].model_fields.keys() - _OWN_TO_A_TYPE
        shared["model"] = {key: value for key, value in shared["model"].items() if key in known}
    for key in _replaced_exercise(own, shared):
        shared.get("exercise", {}).pop(key, None)
    _write_over(shared, own)
    return shared


def _kind_of(tables: dict[str, Any]) -> type[Table] | None:
    return next((kind for name, kind in KINDS.items() if name in tables), None)


def _type_of(tables: dict[str, Any], name: str) -> str:
    return str(tables.get(name, {}).get("type", "")).strip().lower()


def _replaced_exercise(own: dict[str, Any], market: dict[str, Any]) -> list[str]:
    """The market's keys of exercise that a row's own make needless. A Bermudan's count of `dates`
    would otherwise become an American's number of steps."""
    given = own.get("exercise", {})
    if "times" in given or isinstance(given.get("dates"), list):
        return ["dates", "times", "maturity"]
    is_another = _type_of(own, "exercise") not in ("", _type_of(market, "exercise") or "bermudan")
    return ["dates", "times"] if is_another or "dates" in given else []


def require_a_model(tables: dict[str, Any], changes: Sequence[str]) -> None:
    """Refuse a row that has no model, or whose model is of rates and whose contract is not."""
    if any(_table_of(change) == "model" for change in changes):
        return
    if "model" not in tables:
        raise QlstopError("a trade needs a model; got none. Pass --market, or add model.type.")
    kind, name = _kind_of(tables), _type_of(tables, "model")
    if name in rates.MODELS and kind not in (None, rates.SwapDocument, rates.SwaptionDocument):
        raise QlstopError(
            f"a contract on shares needs a model of shares; got the model.type {name}. Give this "
            "row its own, such as black-scholes, with its spot and its volatility."
        )


def _table_of(change: str) -> str:
    return plain_key(re.split("[.=]", change)[0])


def changes_for(tables: dict[str, Any], changes: Sequence[str]) -> list[str]:
    """The changes but for those to a table that only other kinds of contract have."""
    kind = _kind_of(tables)
    others = set(TABLES) - kind.model_fields.keys() if kind else set()
    return [change for change in changes if _table_of(change) not in others]


def _write_over(below: dict[str, Any], above: dict[str, Any]) -> None:
    for key, value in above.items():
        if isinstance(value, Keys) and isinstance(below.get(key), dict):
            _write_over(below[key], value)
        else:
            below[key] = value


class Keys(dict[str, Any]):
    """Some keys of a table, each from a column of its own. The market gives the rest, as it does
    not for a table that is written whole in one cell."""

    def put(self, names: Sequence[str], key: str, value: Any) -> None:
        """Set a key within the tables of these names."""
        table = self
        for name in names:
            if not isinstance(table := table.setdefault(name, Keys()), Keys):
                raise QlstopError(f"{name} has a column of its own too. Fill only one.")
        if key in table:
            raise QlstopError("its own keys have columns too. Fill only this, or those.")
        table[key] = value
