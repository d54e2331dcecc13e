"""What all models of assets' prices share."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from qlstop._descriptions import brief_fields
from qlstop._errors import QlstopError, QlstopWarning, is_list, number, whole
from qlstop._limits import MAX_ASSETS
from qlstop._records import Record, to_plain
from qlstop._words import When, amount, one_or_each, percent
from qlstop.core.completeness import require
from qlstop.core.grids import INSTANT
from qlstop.core.model import Bump, Model, Shifts, scalable
from qlstop.core.observables import Observable
from qlstop.core.variables import Variable
from qlstop.models.correlation import Correlations
from qlstop.models.curves import Term, accrued, shifted, term, term_text
from qlstop.models.equity.checks import check_rate, check_spot
from qlstop.models.equity.dividends import Dividends, ProportionalDividend, check_dividends
from qlstop.numerics.arrays import Doubles, Flags, Floats

_VOLATILITY_BUMP = 0.01
_RATE_BUMP = 0.002
# A spot's bumps: how many steps from it, the weight in delta, and the weight in gamma.
_CENTRAL, _ONE_WAY = [(1, 0.5, 1), (-1, -0.5, 1)], [(1, 2, -2), (2, -0.5, 1)]
AGEING = 0.02  # the most of the time to maturity that passes for theta
_HEAVY_TAILS = 2.5
_MOST_UNIT = 1e4


@dataclass(frozen=True)
class DayCounts(Record):
    """The time that a market's rate and volatilities are quoted for, where that is not ours.

    A unit is what a shift of 1.0 in the market's own terms comes to in the model's. `year` is
    the volatility's own time to maturity for one year of ours. `ageing` is the market in which to
    measure decay: its first days have their even share of each day counter's time, so that theta
    is the same on a Saturday as on a Monday.
    """

    rate_unit: Term
    volatility_units: Sequence[Term]
    year: float = 1.0
    ageing: Model | None = None

    def __post_init__(self) -> None:
        self._set(
            rate_unit=term("rate_unit", self.rate_unit, 0, _MOST_UNIT),
            volatility_units=tuple(term("A unit", x, 0, _MOST_UNIT) for x in self.volatility_units),
            year=number("year", self.year, 0, _MOST_UNIT, above=True),
        )

    def suit(self, model: Any) -> bool:
        """Whether these can be the day counts of a model's shares."""
        shares = isinstance(model, Model) and PRICES.find(model)
        if not shares or len(self.volatility_units) != shares.dimension:
            return False
        ageing = self.ageing or shares
        return isinstance(ageing, EquityModel) and ageing.state_names == shares.state_names


class EquityModel(Model):
    """A model of share prices under a known yield curve, and its own reader of `PRICES`.

    Its state is the assets' prices and then its `factors`. Its numeraire is the bank account.
    """

    factors: Sequence[str] = ()
    extras: ClassVar[tuple[str, ...]] = ()  # the names of increments beside the assets' returns
    jumps: ClassVar[int] = 0  # how many of the extras, at the end, belong to jumps
    day_counts: DayCounts | None = None
    greek_units: ClassVar[Mapping[str, str]] = {
        "delta": "for a rise of 1 in the spot",
        "gamma": "of delta, for a rise of 1 in the spot",
        "vega": "for 1.0 of volatility; divide by 100 for a point",
        "rho": "for 1.0 of the rate; divide by 10,000 for a basis point",
        "theta": "for a year",
    }

    spot: Any
    rate: Term
    dividend_yield: Any
    correlation: Correlations = 0.0
    dividends: Dividends = ()

    def __post_init__(self) -> None:
        for name in ("spot", "rate", "dividend_yield"):
            require(hasattr(self, name), self, f"have the field `{name}`")
        self._check_assets(None)

    @property
    def readers(self) -> Mapping[Observable[Any], Any]:
        return {PRICES: self}

    @property
    def spots(self) -> Doubles:
        return np.atleast_1d(np.array(self.spot, float))

    @property
    def dimension(self) -> int:
        return self.spots.size

    @property
    def variables(self) -> Sequence[Variable]:
        numbered = [f"spot_{asset + 1}" for asset in range(self.dimension)]
        names = *(numbered if self.dimension > 1 else ["spot"]), *self.factors
        return [Variable(name, low=0) for name in names]

    @property
    def is_lognormal(self) -> bool:
        """Whether, but for cash dividends, each log price moves by its deviation x its shock."""
        return False

    @property
    def yields(self) -> Sequence[Term]:
        return self.dividend_yield if is_list(self.dividend_yield) else [self.dividend_yield]

    @property
    def cash_dividends(self) -> list[tuple[float, Any]]:
        """Each one's time, and its amount or, with several assets, an amount for each."""
        return [each for each in self.dividends if isinstance(each, tuple)]

    @property
    def _shares(self) -> list[ProportionalDividend]:
        return [each for each in self.dividends if isinstance(each, ProportionalDividend)]

    @property
    def ex_dates(self) -> Doubles:
        times = [time for time, _ in self.cash_dividends] + [each.time for each in self._shares]
        return np.sort(np.array(times, float))

    def in_words(self, when: When) -> Mapping[str, str]:
        market = {
            "Model": type(self).__name__,
            "Spot": one_or_each(tuple(self.spots.tolist()), amount),
            "Zero rate": term_text(self.rate, when),
            "Dividend yield": one_or_each(tuple(self.yields), lambda level: term_text(level, when)),
        }
        paid = [(time, one_or_each(cash, amount)) for time, cash in self.cash_dividends]
        paid += [
            (one.time, f"{one_or_each(one.fraction, percent)} of the price") for one in self._shares
        ]
        if paid:
            market["Dividends"] = "; ".join(
                f"{text} on {when(time)}" for time, text in sorted(paid)
            )
        if type(self).in_words is EquityModel.in_words:  # It has no words for its own fields.
            shared = "spot", "rate", "dividend_yield", "dividends"
            market |= {k: v for k, v in brief_fields(to_plain(self)).items() if k not in shared}
        return market

    def goes_ex(self, times: Doubles) -> Flags:
        """Whether prices drop in the step that starts at each time."""
        return np.append(np.diff(np.searchsorted(self.ex_dates, times - INSTANT / 2)) > 0, False)

    def discounts(self, times: Doubles) -> Doubles:
        """Today's price of a bond that pays 1 at each time."""
        return np.exp(-accrued(self.rate, times))

    def log_growth(self, times: Doubles) -> Doubles:
        """The (times, assets) logarithm of each forward over its spot, before cash dividends."""
        interest = accrued(self.rate, times)
        growth = np.stack([interest - accrued(each, times) for each in self.yields], axis=1)
        return growth + self.log_drops(times)

    def log_drops(self, times: Doubles) -> Doubles:
        """The (times, assets) part of `log_growth` that proportional dividends have taken."""
        drops = np.zeros((times.size, self.dimension))
        for each in self._shares:
            drops[times > each.time + INSTANT / 2] += np.log1p(-np.array(each.fraction))
        return drops

    def knots(self) -> Sequence[float]:
        """The price still has its dividend on the ex-date, and drops an instant later."""
        return [*self.ex_dates, *(self.ex_dates + INSTANT)]

    def drops(self, times: Doubles) -> Doubles:
        """The (times, assets) cash dividends in the step that starts at each time."""
        drops = np.zeros((times.size, self.dimension))
        for ex_date, cash in self.cash_dividends:
            if ex_date < times[-1] - INSTANT / 2:
                drops[np.searchsorted(times, ex_date - INSTANT / 100)] += cash
        return drops

    @abstractmethod
    def variance(self, times: Doubles) -> Doubles:
        """The (times, assets) expected variance of each log price from today.

        It guides features, grids and the sizes of bumps, so it may be rough. A continuous barrier
        reads it too, unless the dynamics have their own `bridge_variance`.
        """

    def deviation_scale(self, now: float, years: Floats, factors: Floats) -> Floats | None:
        """How far each path's factors stretch the root of `variance` to each horizon, if
        they do."""
        return None

    def variance_lifetime(self, maturity: float) -> float:
        """The years in which the variance of a still price may change by its own size."""
        return math.inf

    def own_normals(self) -> tuple[slice, float]:
        """For correlating the prices with another market: the rows of a step's normals that move
        the prices and no factor, and the share of each price's variance that they carry."""
        if self.factors:
            raise QlstopError(
                f"{type(self).__name__} has factors, so it must define `own_normals` to be joined "
                "to another model. See docs/architecture.md."
            )
        return slice(self.dimension), 1.0

    def warn_of_limits(self, maturity: float) -> None:
        deviation = np.sqrt(self.variance(np.array([maturity])).max())
        if deviation > _HEAVY_TAILS:
            warnings.warn(
                f"A log price has a standard deviation of {deviation:.1f} at maturity. Above "
                f"{_HEAVY_TAILS}, rare paths carry much of a call's value: its price may be far "
                "too low, by much more than its standard error.",
                QlstopWarning,
                stacklevel=4,
            )

    @abstractmethod
    def with_volatility_shift(self, asset: int, size: float, unit: Term = 1.0) -> Self:
        """The model for measuring vega: `size` x `unit` is added to the implied volatilities.

        The `unit` is 1 unless the market came from QuantLib with another day counter.
        """

    def lowest_volatility(self, asset: int) -> float:
        """How far down `with_volatility_shift` can move this asset's volatility."""
        return math.sqrt(self.variance(np.ones(1))[0, asset])

    def with_spot(self, asset: int, spot: float) -> Self:
        spots = [spot if index == asset else old for index, old in enumerate(self.spots)]
        return self._unchecked(spot=tuple(spots) if is_list(self.spot) else spot)

    def with_rate_shift(self, size: float, unit: Term = 1.0) -> Self:
        return self._unchecked(rate=shifted(self.rate, size, unit))

    def with_yield_shift(self, size: float, unit: Term = 1.0) -> Self:
        """The model with `size` x `unit` added to every dividend yield. Any local volatility stays
        the same function of the price."""
        return self._unchecked(dividend_yield=tuple(shifted(q, size, unit) for q in self.yields))

    def with_day_counts(self, day_counts: DayCounts | None) -> Self:
        """The same market, with its Greeks in the units of these day counts."""
        return self._unchecked(day_counts=day_counts)

    def spot_bump_shares(self, maturity: float) -> Doubles:
        """The usual bump of each spot as a share of it: a tenth of its deviation, within limits."""
        deviations = np.sqrt(self.variance(np.array([maturity]))[0])
        return np.clip(0.1 * deviations, 0.001, 0.05)

    def bumps(self, times: Doubles, shifts: Shifts | None = None) -> list[Bump]:
        """The bumps for each asset's delta, gamma and vega, and then for rho and theta."""
        usual = np.where(self.spots, self.spots, 1) * self.spot_bump_shares(times[-1])
        spot_bumps, one_way = shifts or Shifts(usual)
        units = self.day_counts or DayCounts(1.0, [1.0] * self.dimension)
        bumps: list[Callable[[float], Bump]] = []
        for asset, (size, unit) in enumerate(zip(spot_bumps, units.volatility_units, strict=True)):
            stencil = _CENTRAL if self.spots[asset] and not one_way else _ONE_WAY
            bumps += [partial(self._spot_bump, asset, size, *point) for point in stencil]
            bumps += [partial(self._volatility_bump, asset, unit, side) for side in (1, -1)]
        bumps += [partial(self._rate_bump, units.rate_unit, side) for side in (1, -1)]
        return [*map(scalable, bumps), *self._time_bumps(times, units)]

    def _spot_bump(
        self, asset: int, size: float, steps: int, delta: float, gamma: float, scale: float
    ) -> Bump:
        spot = self.spots[asset]
        size = float(np.float32(spot + scale * size) - np.float32(spot))  # as the paths have it
        weights = {("delta", asset): delta / size, ("gamma", asset): gamma / size**2}
        return Bump(self.with_spot(asset, spot + steps * size), weights)

    def _volatility_bump(self, asset: int, unit: Term, side: int, scale: float) -> Bump:
        up = scale * _VOLATILITY_BUMP
        down = scale * min(_VOLATILITY_BUMP, 0.45 * self.lowest_volatility(asset))
        bumped = self.with_volatility_shift(asset, up if side > 0 else -down, unit)
        return Bump(bumped, {("vega", asset): side / (up + down)})

    def _rate_bump(self, unit: Term, side: int, scale: float) -> Bump:
        size = side * scale * _RATE_BUMP
        return Bump(self.with_rate_shift(size, unit), {("rho", 0): 0.5 / size})

    def _time_bumps(self, times: Doubles, units: DayCounts) -> list[Bump]:
        """The bumps for theta. Even at twice their size, they pass none of the times."""
        if times[-1] <= 2 * INSTANT:
            return [Bump(self, {("theta", 0): 0.0})]
        elapsed = min(times[times > 2 * INSTANT][0] * 0.9, times[-1] * AGEING) / 2

        def bump(side: int, scale: float) -> Bump:
            weights = {("theta", 0): side / (scale * elapsed * units.year)}
            return Bump(units.ageing or self, weights, scale * elapsed if side > 0 else 0.0)

        return [scalable(partial(bump, side)) for side in ((1, -1) if units.ageing else (1,))]

    def _check_assets(self, assets: int | None, **others: Callable[[str, Any], Any]) -> int:
        """Check the rate, and give spot, dividend_yield and `others` one value for each asset."""
        checks = {"spot": check_spot, "dividend_yield": check_rate, **others}
        given = {name: getattr(self, name) for name in checks}
        lists = {name: len(value) for name, value in given.items() if is_list(value)}
        if is_list(self.correlation):
            lists["correlation"] = len(self.correlation)  # type: ignore[arg-type]
        source = "assets" if assets is not None else next(iter(lists), "spot")
        count = whole("assets", lists.get(source, 1) if assets is None else assets, 1, MAX_ASSETS)
        for name, check in checks.items():
            if lists.get(name, count) != count:
                raise QlstopError(
                    f"{name} must be one value or a list of {count}, to match {source}; "
                    f"got a list of {lists[name]}."
                )
            values = given[name] if name in lists else [given[name]] * count
            self._set(**{name: tuple(check(name, value) for value in values)})
        dividends = check_dividends(self.dividends, count)
        self._set(rate=check_rate("rate", self.rate), dividends=dividends)
        return count


PRICES: Observable[EquityModel] = Observable("a model of prices, such as BlackScholes or Hybrid")
"""The prices of shares, which are the first rows of the state.

Its reader is the model of those shares alone, under today's yield curve. That tells a contract the
spots, the dividends and the forwards, even if the whole model has random rates.
"""


def ex_dates_of(model: Model) -> Doubles:
    """The times at which prices drop by a dividend. A model with no shares has none."""
    shares = PRICES.find(model)
    return shares.ex_dates if shares else np.empty(0)
