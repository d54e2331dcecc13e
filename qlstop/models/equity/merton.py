"""Merton's (1976) jump diffusion: a lognormal price that also jumps."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

from qlstop._errors import number
from qlstop._words import When
from qlstop.models.curves import Term, accrued, lowest_volatility, shifted, term_text
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.black_scholes import BlackScholes, checked_volatility_term
from qlstop.models.equity.dividends import Dividends
from qlstop.models.equity.dynamics import EquityDynamics, EquityMove
from qlstop.models.equity.jumps import JUMP_EXTRAS, JUMP_NORMALS, JUMP_RANGES, Jumps, JumpSteps
from qlstop.numerics.arrays import Doubles, Floats, Integers, empty


@dataclass(frozen=True)
class Merton(EquityModel):
    """One asset with `jump_rate` jumps a year, each normal in the log price.

    `volatility` is that of its diffusion between the jumps.
    """

    spot: float
    volatility: Term
    _: KW_ONLY
    jump_rate: float
    jump_mean: float
    jump_volatility: float
    rate: Term = 0.0
    dividend_yield: Term = 0.0
    dividends: Dividends = ()

    extras = JUMP_EXTRAS
    jumps = len(JUMP_EXTRAS)

    def __post_init__(self) -> None:
        self._check_assets(1)
        self._set(spot=self.spots.item(), dividend_yield=self.yields[0])
        self._set(volatility=checked_volatility_term("volatility", self.volatility))
        for name, limits in JUMP_RANGES.items():
            self._set(**{name: number(name, getattr(self, name), *limits)})

    @property
    def jump_law(self) -> Jumps:
        return Jumps(self.jump_rate, self.jump_mean, self.jump_volatility)

    def in_words(self, when: When) -> Mapping[str, str]:
        own = {"Volatility": term_text(self.volatility, when), "Jumps": self.jump_law.in_words()}
        return {**super().in_words(when), **own}

    def variance(self, times: Doubles) -> Doubles:
        return accrued(self.volatility, times, 2)[:, None] + self.jump_law.variance(times)

    def longest_step(self, maturity: float) -> float:
        return self.jump_law.longest_step

    def with_volatility_shift(self, asset: int, size: float, unit: Term = 1.0) -> Self:
        return self._unchecked(volatility=shifted(self.volatility, size, unit, power=2))

    def lowest_volatility(self, asset: int) -> float:
        return lowest_volatility(self.volatility)

    def dynamics(self, times: Doubles) -> EquityDynamics:
        return _JumpDiffusion(self, times)


class _JumpDiffusion(EquityDynamics):
    """Black and Scholes's exact step, and then the jumps of that step."""

    def __init__(self, model: Merton, times: Doubles) -> None:
        super().__init__(model, times)
        market = model.spot, model.volatility, model.rate, model.dividend_yield
        self._diffusion = BlackScholes(*market, dividends=model.dividends).dynamics(times)
        self._jumps, self.normals = JumpSteps(model.jump_law, times), 1 + JUMP_NORMALS

    def diffuse(self, step: int, state: Floats, normals: Floats) -> EquityMove:
        move = self._diffusion.diffuse(step, state, normals[:1])
        move = move._replace(extras=empty(len(JUMP_EXTRAS), state.shape[1]))
        self._jumps.add_to(move, step, normals[: self.normals])
        return move

    def bridge_variance(self, step: int, start: Floats, end: Floats, levels: Any) -> Any:
        return self._diffusion.bridge_variance(step, start, end, levels)

    def jumps(self, step: int, end: Floats, normals: Floats) -> tuple[Integers, Floats]:
        return self._jumps.found(step, normals[: self.normals])
