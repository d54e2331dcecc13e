"""The file of a note: [model], [note] and [exercise]."""

from typing import Any

import numpy as np
from pydantic import Field

from qlstop._errors import QlstopError, choice, number, within
from qlstop._limits import MAX_YEARS
from qlstop._words import in_years
from qlstop.contracts.exercise import American, Exercise
from qlstop.contracts.notes.note import PARTIES, Note
from qlstop.contracts.on_shares import shares_of
from qlstop.contracts.seasoning.notes import NoteSheet
from qlstop.contracts.seasoning.past import Past, checked_close
from qlstop.core.calendar import Calendar
from qlstop.core.contract import BaseContract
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
    payment_dates: Any = None
    past_closes: Any = None


class NoteDocument(Table):
    model: dict[str, Any]
    note: dict[str, Any]
    exercise: dict[str, Any]
    engine: dict[str, Any] = Field(default={})

    def build(self, calendar: Calendar | None) -> tuple[Model, BaseContract]:
        model = read_model(self.model)
        with within("[exercise]"):
            table = ExerciseTable.read(self.exercise)
            exercise, dates = _schedule(table)
            by = choice("by", "nobody" if table.by is None else table.by, PARTIES)
        with within("[note]"):
            if "by" in self.note:
                raise QlstopError("by belongs under [exercise]. Move it there.")
            terms = _NoteTable.read(self.note).model_dump(exclude_unset=True) | {"by": by}
            watched = terms.get("knock_in_dates")
            has_passed = (
                isinstance(watched, list) and min(_times("knock_in_dates", watched), default=0) < 0
            )
            if exercise and not (has_passed or terms.keys() & {"payment_dates", "past_closes"}):
                contract: BaseContract = Note(exercise, **terms)
            else:
                contract = _seasoned(dates, terms, shares_of(model).spots.tolist(), calendar)
            if isinstance(contract, Note):
                contract.performance(model)
        return model, contract


def _schedule(table: ExerciseTable) -> tuple[Exercise | None, list[float]]:
    """The note's dates, and its exercise if none of them has come."""
    listed = table.dates if table.times is None else table.times
    if isinstance(listed, list) and min(dates := _times("dates", listed), default=1) <= 0:
        shift = 1 - min(dates)  # The rest of the table is checked as if all were to come.
        later: dict[str, Any] = {
            "times" if table.dates is None else "dates": [time + shift for time in dates]
        }
        if table.maturity is not None:
            later["maturity"] = number("maturity", table.maturity) + shift
        table.model_copy(update=later).build()
        return None, dates
    exercise = table.build()
    if isinstance(exercise, American):
        raise QlstopError("type must be bermudan or european for a note; got american.")
    return exercise, exercise.schedule(np.empty(0)).tolist()


def _times(name: str, given: Any) -> list[float]:
    if not isinstance(given, list):
        raise QlstopError(f"{name} must be a list of dates; got {given!r}.")
    return [number(f"Each of {name}", each, -MAX_YEARS, MAX_YEARS) for each in given]


def _seasoned(
    dates: list[float], terms: dict[str, Any], spots: list[float], calendar: Calendar | None
) -> BaseContract:
    def name(time: float) -> str:
        return str(calendar.date(time)) if calendar else in_years(time)

    payments, closes = terms.pop("payment_dates", None), terms.pop("past_closes", {})
    if not isinstance(closes, dict):
        raise QlstopError(
            f"past_closes must be a table, such as {{ 2026-01-15 = [61.2, 150] }}; got {closes!r}."
        )
    sheet = NoteSheet(
        dates, None if payments is None else _times("payment_dates", payments), terms, name
    )
    closes = {time: checked_close(name(time), prices) for time, prices in closes.items()}
    return sheet.seasoned(Past(0.0, float, closes, spots, name=name))
