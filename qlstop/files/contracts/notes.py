"""The file of a note: [model], [note] and [exercise]."""

from typing import Any

from pydantic import Field

from qlstop._errors import QlstopError, choice, within
from qlstop.contracts.notes.note import PARTIES, Note
from qlstop.core.model import Model
from qlstop.files.contracts.equity_models import read_model
from qlstop.files.contracts.exercise import ExerciseTable
from qlstop.files.contracts.tables import Table


class _NoteTable(Table):
    """What is left out has the default of `Note`."""

    on: Any = None
    weights: Any = None
    initial: Any = None
    notional: Any = None
    coupon: Any = None
    coupon_barrier: Any = None
    memory: Any = None
    missed_coupons: Any = None
    strike: Any = None
    knock_in: Any = None
    knock_in_dates: Any = None
    knocked_in: Any = None
    autocall: Any = None
    exercise_price: Any = None
    lockout: Any = None


class NoteDocument(Table):
    model: dict[str, Any]
    note: dict[str, Any]
    exercise: dict[str, Any]
    engine: dict[str, Any] = Field(default={})

    def build(self) -> tuple[Model, Note]:
        model = read_model(self.model)
        with within("[exercise]"):
            table = ExerciseTable.read(self.exercise)
            exercise, by = (
                table.build(),
                choice("by", "nobody" if table.by is None else table.by, PARTIES),
            )
        with within("[note]"):
            if "by" in self.note:
                raise QlstopError("by belongs under [exercise]. Move it there.")
            note = Note(
                exercise, by=by, **_NoteTable.read(self.note).model_dump(exclude_unset=True)
            )
            note.performance(model)
        return model, note
