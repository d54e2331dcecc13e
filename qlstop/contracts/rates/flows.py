"""Every leg, reduced to plain records. Times are years from today, and amounts are the holder's."""

from dataclasses import dataclass, field, replace
from typing import Any

from qlstop._descriptions import FROM_MARKET
from qlstop._errors import QlstopError, is_list, number
from qlstop._limits import MAX_AMOUNT, MAX_YEARS
from qlstop._records import Record
from qlstop.models.rates.portfolios import Holdings

_MOST_AMOUNT = 1e3 * MAX_AMOUNT  # A swap's notional may be in rupiah; its value is far smaller.


def checked_time(name: str, value: Any) -> float:
    return number(name, value, 0, MAX_YEARS)


def checked_amount(name: str, value: Any) -> float:
    return number(name, value, -_MOST_AMOUNT, _MOST_AMOUNT)


def checked_records(name: str, values: Any, *kinds: type) -> tuple[Any, ...]:
    if not is_list(values) or not all(isinstance(each, kinds) for each in values):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise QlstopError(f"{name} must each be a {wanted}; got {str(values)[:80]}.")
    return tuple(values)


@dataclass(frozen=True)
class Forward(Record):
    """An Ibor rate, or a compounded overnight one: (basis P(start) / P(end) - 1) / accrual.

    `basis` is the forecast curve's growth over the discount curve's, and does not move. One that
    `is_compounded` has the same price, but moves until its end, which an exposure shows.
    """

    start: float
    end: float
    accrual: float
    basis: float = field(default=1.0, metadata=FROM_MARKET)
    is_compounded: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        self._set(
            start=checked_time("A forward's start", self.start),
            end=checked_time("A forward's end", self.end),
            accrual=number("A forward's accrual", self.accrual, 0, above=True),
            basis=number("A forward's basis", self.basis, 0, above=True),
        )

    def paid_at(self, time: float) -> Holdings:
        """The value of receiving this rate then."""
        grown = self.start if time == self.end else (self.start, time, self.end)
        return [(grown, self.basis / self.accrual), (time, -1 / self.accrual)]

    def quotient(self) -> tuple[Holdings, Holdings]:
        """The rate is the first portfolio over the second."""
        return self.paid_at(self.end), [(self.end, 1.0)]


@dataclass(frozen=True)
class SwapRate(Record):
    """A floating leg over an annuity, each as weights of the bonds that mature at `times`."""

    times: tuple[float, ...]
    floating: tuple[float, ...] = field(metadata=FROM_MARKET)
    annuity: tuple[float, ...]

    def __post_init__(self) -> None:
        rows = [
            tuple(number("A swap rate's term", value, low) for value in values)
            for values, low in ((self.times, 0), (self.floating, -1e3), (self.annuity, 0))
        ]
        if len(set(map(len, rows))) > 1 or not any(rows[2]):
            raise QlstopError("A swap rate needs an annuity, and two weights for each time.")
        self._set(times=rows[0], floating=rows[1], annuity=rows[2])

    def quotient(self) -> tuple[Holdings, Holdings]:
        return [*zip(self.times, self.floating, strict=True)], [
            *zip(self.times, self.annuity, strict=True)
        ]


@dataclass(frozen=True)
class Payment(Record):
    """A known amount. It belongs to the period that begins at `start`."""

    start: float
    payment: float
    amount: float

    is_linear = True

    def __post_init__(self) -> None:
        self._set(
            start=checked_time("A payment's start", self.start),
            payment=checked_time("A payment's time", self.payment),
            amount=checked_amount("A payment's amount", self.amount),
        )

    def holdings(self) -> Holdings:
        return [(self.payment, self.amount)]


@dataclass(frozen=True)
class Principal(Payment):
    """A repayment of notional. It is no interest, so a swap rate counts it at par."""


@dataclass(frozen=True)
class Coupon(Record):
    """size x (rate + the sum of gearings x indices), with the bracket held from floor to cap.

    `size` is the notional times the accrual. The indices are read at `fixing`.
    """

    start: float
    payment: float
    size: float
    rate: float  # the fixed rate, or the spread
    indices: tuple[Forward | SwapRate, ...] = ()
    gearings: tuple[float, ...] = ()
    fixing: float = 0.0
    floor: float | None = None
    cap: float | None = None

    def __post_init__(self) -> None:
        self._set(
            start=checked_time("A coupon's start", self.start),
            payment=checked_time("A coupon's payment", self.payment),
            size=checked_amount("A coupon's size", self.size),
            rate=number("A coupon's rate or spread (0.05 is 5%)", self.rate, -1, 1),
            indices=checked_records("indices", self.indices, Forward, SwapRate),
            gearings=tuple(number("A coupon's gearing", each) for each in self.gearings),
            fixing=number("A coupon's fixing time", self.fixing, 0, self.start),
        )
        if self.floor is not None:
            self._set(floor=number("A coupon's floor (0.05 is 5%)", self.floor, high=1))
        if self.cap is not None:
            lowest = -1 if self.floor is None else self.floor
            self._set(cap=number("A coupon's cap", self.cap, lowest))
        limited = self.floor is not None or self.cap is not None
        if not limited <= len(self.indices) == len(self.gearings) <= 2:
            raise QlstopError(
                "A coupon has at most two indices, each with a gearing, and one at least if it has "
                f"a cap or a floor; got {len(self.indices)} and {len(self.gearings)} gearings."
            )

    @property
    def is_linear(self) -> bool:
        """Whether its value is a portfolio of bonds, under any model."""
        unlimited = self.floor is None and self.cap is None
        return unlimited and all(isinstance(index, Forward) for index in self.indices)

    def holdings(self) -> Holdings:
        """The bonds that a linear coupon is worth."""
        return [(self.payment, self.size * self.rate)] + [
            (asset, self.size * gearing * weight)
            for gearing, index in zip(self.gearings, self.indices, strict=True)
            if isinstance(index, Forward)
            for asset, weight in index.paid_at(self.payment)
        ]


Flow = Payment | Coupon


def scaled(item: Any, factor: float) -> Any:
    """A cash flow or a right, with what it pays multiplied by the factor."""
    name = "size" if isinstance(item, Coupon) else "amount"
    return replace(item, **{name: getattr(item, name) * factor})
