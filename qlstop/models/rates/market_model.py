"""The Libor market model: displaced lognormal forwards on a set of tenor times.

Forward i is the simple rate from tenor time i to the next, and stops moving at the first. Under
the spot measure, with loadings a on the factors and the displacement d,

    d log(F_i + d) = (a_i . the sum over live j <= i of h_j a_j - a_i . a_i / 2) dt + a_i . dW,
    h_j = accrual_j (F_j + d) / (1 + accrual_j F_j).

A bond between two tenor times is a fixed portfolio of those two bonds, scaled to fit today's
curve. That is free of arbitrage: Schlögl (2002), "Arbitrage-free interpolation in models of market
observable interest rates".
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qlstop._errors import QlstopError, QlstopWarning, increasing, is_list, number, whole, within
from qlstop._records import Record
from qlstop._words import When, counted, on_dates, percent
from qlstop.core.variables import Variable
from qlstop.models.correlation import checked_correlation, correlation_text
from qlstop.models.curves import Term, term_text
from qlstop.models.rates.base import RateDynamics, RateModel, checked_rate
from qlstop.models.rates.market_dynamics import OVERHANG, MarketDynamics
from qlstop.numerics.arrays import Doubles, Floats
from qlstop.numerics.ram import require_room

_MOST_FORWARDS = 1_200
_STEP_VARIANCE = 0.05  # of a forward's logarithm, for the drift's error to be negligible
_LEAST_NORMAL_VOLATILITY = 12e-4  # Below this, a normal volatility was more likely given.
_TIE_BREAK = 1e-6


@dataclass(frozen=True)
class MarketModel(RateModel):
    """The Libor market model: a lognormal forward rate between each two of the `tenor_times`.

    `volatility` is one Black volatility for all the forwards, or has an item for each. An item may
    be a list with one for each period until that forward fixes, where period k ends at tenor time
    k. `correlation` is a number, a matrix, or ``{"floor": f, "decay": d}`` for
    f + (1 - f) exp(-d x the years between two forwards). Only its leading `factors` are simulated.
    A `displacement` is added to each forward before its logarithm is taken.
    """

    rate: Term
    tenor_times: Sequence[float]
    volatility: Any
    correlation: Any
    factors: int = 3
    displacement: float = 0.0

    def __post_init__(self) -> None:
        times = increasing("tenor_times", self.tenor_times)
        count = whole("The number of forwards", len(times) - 1, 1, _MOST_FORWARDS)
        most = 1 / np.diff(times).max()
        self._set(
            rate=checked_rate(self.rate),
            tenor_times=times,
            volatility=checked_volatilities(self.volatility, count),
            correlation=checked_correlation(_decaying(self.correlation, times[:-1]), count),
            factors=min(whole("factors", self.factors, 1, _MOST_FORWARDS), count),
            displacement=number("displacement (0.02 is 2%)", self.displacement, -1, 0.99 * most),
        )
        forwards = self.forwards[int(times[0] == 0) :]
        if (lowest := forwards.min(initial=np.inf)) + self.displacement <= 0:
            raise QlstopError(
                f"Every forward must be above minus the displacement, {self.displacement:g}; got "
                f"{lowest:.4g}. Raise the displacement."
            )

    def _stored(self) -> tuple[str, dict[str, Any]]:
        kind, fields = super()._stored()
        return kind, {"volatilities" if k == "volatility" else k: v for k, v in fields.items()}

    @classmethod
    def _restored(cls, /, volatilities: Any, **fields: Any) -> Record:  # type: ignore[override]
        return super()._restored(volatility=volatilities, **fields)

    @property
    def accruals(self) -> Doubles:
        return np.diff(self.tenor_times)

    @property
    def forwards(self) -> Doubles:
        bonds = self.discounts(np.array(self.tenor_times))
        return (bonds[:-1] / bonds[1:] - 1) / self.accruals

    @property
    def variables(self) -> Sequence[Variable]:
        return [Variable(f"forward_{index + 1}") for index in range(len(self.volatility))]

    def in_words(self, when: When) -> Mapping[str, str]:
        volatilities = np.concatenate(self.volatility)
        span = dict.fromkeys(map(percent, (volatilities.min(), volatilities.max())))
        return {
            "Model": f"Libor market model with {counted(self.factors, 'factor')}",
            "Zero rate": term_text(self.rate, when),
            "Tenor": on_dates(self.tenor_times, when),
            "Volatility": f"{' to '.join(span)}, displaced by {percent(self.displacement)}",
            "Correlation": correlation_text(self.correlation),
        }

    def observed(self, state: Floats) -> Floats:
        """A state drops the forwards whose periods are over. They read as 0."""
        return np.pad(state[:-1], [(len(self.volatility) + 1 - len(state), 0), (0, 0)])

    def volatility_table(self) -> Doubles:
        """The (forwards, periods) volatilities, with zeros once a forward has fixed."""
        table = np.zeros((len(self.volatility),) * 2)
        for index, row in enumerate(self.volatility):
            table[index, : index + 1] = row
        return table

    def factor_loadings(self) -> Doubles:
        """The (periods, forwards, factors) loadings on the leading factors of the live forwards'
        covariance, rescaled to keep their variances."""
        table, count = self.volatility_table(), len(self.volatility)
        remedy = f"Lower factors from {self.factors:,}; ten carry nearly all of a usual market."
        require_room("A market model's loadings", 20.0 * count**2 * self.factors, remedy)
        correlation = np.where(np.eye(count), 1, self.correlation)
        # Equal correlations leave no factors leading. This gives the lead to the smoothest.
        smooth = np.exp(-np.abs(np.subtract.outer(range(count), range(count))) / count)
        correlation = correlation + _TIE_BREAK * (smooth - correlation)
        loadings = np.zeros((count, count, self.factors))
        for period in range(count):
            sizes = table[period:, period]
            values, vectors = np.linalg.eigh(correlation[period:, period:] * np.outer(sizes, sizes))
            kept = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, : self.factors]
            # An eigenvector's sign is arbitrary. Fixing it keeps random numbers common.
            kept *= np.where(0.9 ** np.arange(len(kept)) @ kept < 0, -1, 1)
            lengths = np.linalg.norm(kept, axis=1)
            scales = np.divide(sizes, lengths, out=np.zeros(sizes.size), where=lengths > 0)
            loadings[period, period:, : kept.shape[1]] = kept * scales[:, None]
        return loadings

    def knots(self) -> Sequence[float]:
        return self.tenor_times

    def longest_step(self, maturity: float) -> float:
        return _STEP_VARIANCE / max(float(self.volatility_table().max()), 0.01) ** 2

    def resolved(self, times: Doubles) -> RateDynamics:
        return MarketDynamics(self, times)

    def require_bonds(self, until: float) -> None:
        if until > self.tenor_times[-1] + OVERHANG:
            raise QlstopError(
                f"A market model's tenor must reach the deal's last payment and the end of its "
                f"last index, at {until:.4g} years; it ends at {self.tenor_times[-1]:.4g}. Add "
                "dates to it."
            )

    def warn_of_limits(self, maturity: float) -> None:
        super().warn_of_limits(maturity)
        normal = self.usual_volatility * (self.forwards.mean() + self.displacement)
        if normal > 0 and self.usual_volatility < 0.03 and normal < _LEAST_NORMAL_VOLATILITY:
            warnings.warn(
                f"A volatility of {self.usual_volatility:.3g} is read as a Black volatility, so "
                f"the forwards move by only {1e4 * normal:.1f} bp a year. Check its units: divide "
                "a normal volatility by the forward plus the displacement.",
                QlstopWarning,
                stacklevel=4,
            )
        values = np.linalg.eigvalsh(np.where(np.eye(len(self.volatility)), 1, self.correlation))
        if (share := values[-self.factors :].sum() / values.size) < 0.5:
            warnings.warn(
                f"{self.factors} factors carry only {share:.0%} of this correlation matrix, so "
                "the simulated forwards are far more alike than it says. Raise factors.",
                QlstopWarning,
                stacklevel=4,
            )

    def lost_volatility(self, expiries: Doubles, starts: Doubles, ends: Doubles) -> Doubles:
        """A swap that starts within a period shares that period's forward, which stops moving
        before the option expires. The loss is about that part of the swap, for that part of the
        time."""
        tenor = np.array(self.tenor_times)
        if starts.min(initial=np.inf) < tenor[0] - OVERHANG:
            raise QlstopError(
                f"A market model's tenor must begin by the time that the first swap does, at "
                f"{starts.min():.4g} years; it begins at {tenor[0]:.4g}. Add earlier dates to it."
            )
        following = np.searchsorted(tenor, expiries, "right")
        fixed, until = np.append(0, tenor)[following], np.append(tenor, np.inf)[following]
        part = np.clip((until - starts) / np.maximum(ends - starts, 1e-9), 0, 1)
        return np.asarray(part * (expiries - fixed) / np.maximum(expiries, 1e-9))

    def skew(self, rate: float) -> float:
        return 1 / max(rate + self.displacement, 0.005)

    @property
    def usual_volatility(self) -> float:
        return float(np.mean([np.mean(row) for row in self.volatility]))

    def with_volatility_shift(self, size: float) -> Self:
        moved = tuple(tuple(abs(value + size) for value in row) for row in self.volatility)
        return self._unchecked(volatility=moved)


def _decaying(correlation: Any, times: Sequence[float]) -> Any:
    """The matrix that a floor and a decay stand for. Any other correlation is left as it is."""
    if not isinstance(correlation, Mapping):
        return correlation
    if correlation.keys() != {"floor", "decay"}:
        got = ", ".join(map(repr, correlation)) or "neither"
        raise QlstopError(f"correlation, as a table, needs a floor and a decay alone; got {got}.")
    with within("correlation:"):
        floor = number("floor", correlation["floor"], 0, 1)
        decay = number("decay", correlation["decay"], 0, 1e3)
    return floor + (1 - floor) * np.exp(-decay * np.abs(np.subtract.outer(times, times)))


def checked_volatilities(given: Any, count: int) -> tuple[tuple[float, ...], ...]:
    """A row of volatilities for each forward, from a number, a list of them or a list of rows."""
    rows = given if is_list(given) else [given] * count
    if len(rows) != count:
        raise QlstopError(
            f"volatility must be a number, or have an item for each of the {count} forwards; got "
            f"{len(rows)}."
        )
    checked = []
    for index, row in enumerate(rows):
        values = row if is_list(row) else [row]
        if len(values) not in (1, index + 1, count):
            raise QlstopError(
                f"Forward {index + 1} needs one volatility, or one for each of the {index + 1} "
                f"periods until it fixes; got {len(values)}."
            )
        name = "volatility (0.2 is 20%)"
        checked.append(tuple(number(name, value, 0, 2) for value in values[: index + 1]))
    return tuple(checked)
