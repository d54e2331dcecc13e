"""The [exercise] table."""

from typing import Any

from qlstop._errors import QlstopError, choice
from qlstop.contracts.exercise import American, Bermudan, European, Exercise
from qlstop.files.contracts.tables import Table


class ExerciseTable(Table):
    type: Any = "bermudan"
    maturity: Any = None
    dates: Any = None
    times: Any = None
    start: Any = 0.0
    by: Any = None

    def build(self) -> Exercise:
        given = self.model_fields_set - {"type", "by"}
        if isinstance(self.dates, list) and "times" not in given:  # It lists them, as times does.
            self.times, given = self.dates, given - {"dates"} | {"times"}
        kind = choice("type", self.type, ("bermudan", "american", "european"))
        if kind == "american" and {"maturity"} <= given <= {"maturity", "start", "dates"}:
            return American(self.maturity, self.start, self.dates)
        if kind == "european" and given == {"maturity"}:
            return European(self.maturity)
        if kind == "bermudan" and given == {"maturity", "dates"}:
            return Bermudan.evenly(self.maturity, self.dates)
        if kind == "bermudan" and given in ({"times"}, {"times", "maturity"}):
            exercise = Bermudan(self.times)
            if self.maturity not in (None, exercise.times[-1]):
                raise QlstopError(
                    f"maturity must be the last of times, {exercise.times[-1]:g}; got "
                    f"{self.maturity!r}. Leave it out."
                )
            return exercise
        needs = {
            "bermudan": "maturity with dates, or times",
            "american": "maturity, and may have start and dates",
            "european": "maturity alone",
        }
        raise QlstopError(
            f"{kind} needs {needs[kind]}; got {', '.join(sorted(given)) or 'nothing'}."
        )
