"""Paths that another library generates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from qlstop._errors import QlstopError
from qlstop._words import When
from qlstop.core.opaque import Opaque, require_transparent
from qlstop.models.curves import Term
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.checks import check_rate
from qlstop.models.equity.dynamics import EquityDynamics, EquityMove
from qlstop.numerics.arrays import Doubles, Floats, empty, floats
from qlstop.numerics.draws import Draws

Generate = Callable[[Doubles, int, int], Doubles]
"""(times, paths, seed) -> (times, assets + factors, paths)"""


@dataclass(frozen=True)
class External(EquityModel, Opaque):
    """Shares whose paths come from the function `generate`.

    Without that function, it is only a record of where a policy's paths came from.
    """

    name: str
    spot: Sequence[float]
    rate: Term
    factors: Sequence[str] = ()
    generate: Generate | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        self._set(spot=tuple(map(float, self.spot)), factors=tuple(self.factors))
        self._set(rate=check_rate("rate", self.rate), dividend_yield=(0.0,) * len(self.spot))

    def in_words(self, when: When) -> Mapping[str, str]:
        known = super().in_words(when)
        return {"Model": f"QuantLib's {self.name}"} | {k: known[k] for k in ("Spot", "Zero rate")}

    def variance(self, times: Doubles) -> Doubles:
        return np.zeros((times.size, len(self.spot)))

    def with_volatility_shift(self, asset: int, size: float, unit: Term = 1.0) -> Self:
        require_transparent(self, "Vega")
        return self

    def dynamics(self, times: Doubles) -> EquityDynamics:
        if self.generate is None:
            raise QlstopError(
                f"New paths need the live {self.name}, which a policy does not keep. Price "
                "through the QuantLib engine again."
            )
        return _Replay(self, times, self.generate)


class _Replay(EquityDynamics):
    """A state carries the rest of its path below its present rows."""

    def __init__(self, model: External, times: Doubles, generate: Generate) -> None:
        super().__init__(model, times)
        self._times, self._generate = times, generate
        self._size = len(model.spot) + len(model.factors)
        self.initial = np.zeros(self._size * times.size)
        self.normals = self.increments = 0

    def start(self, draws: Draws) -> Floats:
        seed = np.random.SeedSequence([draws.stream, draws.block, draws.seed]).generate_state(1)
        paths = floats(self._generate(self._times, draws.paths, int(seed[0]) or 1))
        if not np.isfinite(paths).all():
            raise QlstopError("The process must give finite paths; got others. Use more timeSteps.")
        return paths.reshape(-1, draws.paths)

    def diffuse(self, step: int, state: Floats, normals: Floats) -> EquityMove:
        return EquityMove(state[self._size :], empty(0, 0), empty(0, 0))
