"""Options whose strike is the average of their underlying over time."""

from dataclasses import dataclass

import numpy as np

from qlstop._descriptions import TermSheet
from qlstop._errors import QlstopError
from qlstop.contracts.options import wording
from qlstop.contracts.options.asian import Asian, ResolvedAsian
from qlstop.contracts.options.payoffs import Call, Put
from qlstop.core.contract import ResolvedContract
from qlstop.core.model import Model
from qlstop.core.timeline import Timeline
from qlstop.numerics.arrays import Reals


@dataclass(frozen=True)
class AverageStrike(Asian):
    """An `Asian` whose `payoff`, a call or a put struck at 0, is on the underlying less the
    average so far."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.payoff, Call | Put) or self.payoff.strike:
            raise QlstopError(
                f"An average strike needs a plain call or put struck at 0; got {self.payoff!r}. "
                "Write any other as a qlstop.CustomContract."
            )

    def term_sheet(self, model: Model) -> TermSheet:
        sheet = super().term_sheet(model)
        parts = wording.underlying_text(self.payoff), "the average so far"
        first, second = parts if self.payoff.terms.side > 0 else parts[::-1]
        terms = {**sheet.terms, "Exercise pays": f"{first} less {second}, if that is above 0"}
        return TermSheet(sheet.title.replace("Asian", "average-strike Asian"), terms)

    def resolve(self, model: Model, timeline: Timeline) -> ResolvedContract:
        return ResolvedAverageStrike(self, model, timeline)


class ResolvedAverageStrike(ResolvedAsian):
    def paid_on(self, level: Reals, average: Reals) -> Reals:
        return np.subtract(level, average)
