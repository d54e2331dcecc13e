"""A table of trades as one netting set: its model, and the dates of its exposure."""

import math
import re
from typing import Any

import numpy as np

from qlstop._descriptions import differences
from qlstop._errors import QlstopError, number, within
from qlstop._limits import MAX_DATES, MAX_YEARS
from qlstop.cli.book import Book
from qlstop.files.contracts.spelling import Clock
from qlstop.files.trades.values import Habits, value_of
from qlstop.learning.settings import Settings, changed
from qlstop.numerics.workers import Progress
from qlstop.valuation.exposure.api import USUAL_PATHS, exposure, require_a_job
from qlstop.valuation.exposure.positions import Position
from qlstop.valuation.exposure.profile import Profile

_USUAL_STEPS = (0.25, "1w"), (5.0, "1m"), (math.inf, "3m")  # each for a life up to so many years


class NettedBook:
    """A book whose every row has been read. All that can be refused is, before it is priced."""

    def __init__(
        self, book: Book, dates: str | None, every: str | None, habits: Habits, quantile: float
    ) -> None:
        self._book, self._quantile = book, quantile
        (self._model, first, _), rows = book.contracts[0], [line.row for line in book.lines]
        self._calendar = calendar = first.calendar
        for row, (model, contract, _) in zip(rows, book.contracts, strict=True):
            found = [*differences(model, self._model, "model")]
            if found or contract.calendar != calendar:
                raise QlstopError(
                    f"A netting set needs one model; row {row}'s {(found or ['today differs'])[0]} "
                    f"as in row {rows[0]}. Leave the model to the market file, and give trades in "
                    "another market a table of their own."
                )
        counts_months = bool(calendar and calendar.day_count == "30/360")
        self._clock = Clock(calendar and calendar.today, counts_months)
        if dates is not None and every is not None:
            raise QlstopError("Give --dates or --every; got both.")
        self._times = np.unique(
            self._stepped(every) if dates is None else self._listed(dates, habits)
        )
        require_a_job(len(rows), self._times.size, quantile)

    def _listed(self, dates: str, habits: Habits) -> list[float]:
        """Each item is spelled as a table's cell may be."""
        times = []
        for text in re.split(";" if ";" in dates or habits.decimal == "," else ",", dates):
            with within("--dates:"):
                given = value_of(
                    text.strip(), "time", habits._replace(decimal=habits.decimal or ".")
                )
                found = self._clock.after(given), self._clock.until("a date", given), given
                time = next(each for each in found if each is not None)
                times.append(number("a time", time, 0, MAX_YEARS))
        return times

    def _stepped(self, every: str | None) -> list[float]:
        """Today, and each multiple of the step until one has reached the last payment."""
        end = max(
            max(getattr(contract, "end", 0.0), contract.exercise_times(model)[-1])
            for model, contract, _ in self._book.contracts
        )
        step = every or next(step for life, step in _USUAL_STEPS if end <= life)
        if not (found := re.fullmatch(r"([1-9]\d{0,2}) ?([dwmy])", step.strip().lower())):
            raise QlstopError(f"--every must be a tenor, such as 1w, 1m, 3m or 1y; got {step!r}.")
        times = [0.0]
        while times[-1] < end - 1e-6 and len(times) <= MAX_DATES:
            times.append(self._clock.after(f"{len(times) * int(found[1])}{found[2]}") or math.inf)
        return times

    def profile(self, flags: dict[str, Any], progress: Progress) -> Profile:
        """The exposure, once the book has been priced. The first row's settings count for all."""
        book, calendar = self._book, self._calendar
        positions = [
            Position(contract, line.quantity or 0.0, line.priced and line.priced.valuation)
            for line, (_, contract, _) in zip(book.lines, book.contracts, strict=True)
        ]
        given = {"paths": USUAL_PATHS} | book.contracts[0].settings | flags
        days = [calendar and calendar.date(time) for time in self._times.tolist()]
        settings = changed(Settings(), **given)
        return exposure(
            self._model, positions, self._times, days, self._quantile, settings, progress
        )
