"""What the function of a `CustomContract` is given, and the checks on what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qlstop._errors import QlstopError, hint, is_list, number
from qlstop.contracts.functions.market import MarketNow
from qlstop.core.observation import Memory
from qlstop.numerics.arrays import Flags, Floats, empty

_MOST_ROWS = 500
_CURVE_READERS = "bond", "rate", "swap_rate"  # A variable of the state may take such a name.


class Occasion(NamedTuple):
    time: float
    is_observation: bool
    is_payment: bool
    is_exercise: bool
    is_maturity: bool


class Now:
    """One date, on many paths.

    The market is read by `prices`, `bond`, `rate` and `swap_rate`. Each variable of the state is an
    attribute, with one item or one row for each path. `time` is in years, and `is_observation`,
    `is_payment`, `is_exercise` and `is_maturity` say what kind of date this is. A
    `qlstop_quantlib.CustomInstrument` also gives its `date`, as a ``datetime.date``.
    """

    __slots__ = ("__dict__", "_market", "_result", *Occasion._fields)

    def __init__(self, occasion: Occasion, market: MarketNow, result: "_Result") -> None:
        for name, value in zip(Occasion._fields, occasion, strict=True):
            setattr(self, name, value)
        self._market, self._result = market, result

    @property
    def prices(self) -> Floats:
        """The shares' prices, as a read-only (paths, assets) array."""
        return self._market.prices()

    def bond(self, maturity: float) -> Floats:
        """Each path's price now of the bond that pays 1 at `maturity`, in years from today."""
        return self._market.bond(maturity)

    def rate(self, tenor: float) -> Floats:
        """Each path's simple rate for a deposit from now for `tenor` years."""
        return self._market.rate(tenor)

    def swap_rate(self, tenor: float, frequency: int = 1) -> Floats:
        """Each path's par rate for a swap from now for `tenor` years, whose fixed leg pays
        `frequency` times a year."""
        return self._market.swap_rate(tenor, frequency)

    def pay(self, amount: Any) -> None:
        """Pay the holder on a payment date, whether or not the contract then ends."""
        self._result.pay(amount)

    def end(self, where: Any, amount: Any) -> None:
        """On a payment date, end the contract on these paths. They get `amount` as well."""
        self._result.end(where, amount)

    def __getattr__(self, name: str) -> Any:
        if name == "date" and (day := self._market.date()):  # A variable of the state comes first.
            return day
        known = [*vars(self), "prices", *_CURVE_READERS, "pay", "end", *Occasion._fields]
        raise AttributeError(f"now has no {name!r}; it has {', '.join(known)}.{hint(name, known)}")


class Field(NamedTuple):
    """A variable of the state, and its rows in the memory."""

    name: str
    rows: slice
    is_flag: bool
    is_list: bool

    @staticmethod
    def of(state: Sequence[tuple[str, Any]]) -> list["Field"]:
        fields, row = [], 0
        for name, first in state:
            rows = slice(row, row := row + np.size(first))
            fields.append(Field(name, rows, isinstance(first, bool), is_list(first)))
        return fields

    @property
    def row_names(self) -> list[str]:
        numbered = [f"{self.name}_{n + 1}" for n in range(self.rows.stop - self.rows.start)]
        return numbered if self.is_list else [self.name]

    def read(self, memory: Floats) -> Any:
        if self.is_list:
            return memory[self.rows].copy().T
        return memory[self.rows.start] != 0 if self.is_flag else memory[self.rows.start].copy()


def checked_fields(given: Any) -> tuple[tuple[str, Any], ...]:
    pairs = list(given.items()) if isinstance(given, Mapping) else given
    if not is_list(pairs) or not all(is_list(each) and len(each) == 2 for each in pairs):
        raise QlstopError(f"state must be a dict of names and first values; got {given!r}.")
    checked: list[tuple[str, Any]] = []
    for name, first in pairs:
        is_a_name = isinstance(name, str) and name.isidentifier()
        if not is_a_name or (hasattr(Now, name) and name not in _CURVE_READERS):
            raise QlstopError(
                f"A name in state must be a Python name that `now` does not have already; got "
                f"{name!r}. Rename it."
            )
        what = f"The first value of {name}"
        if isinstance(first, bool | np.bool_):
            checked.append((name, bool(first)))
        elif is_list(first) and 0 < len(first) <= _MOST_ROWS:
            checked.append((name, tuple(number(what, each) for each in first)))
        else:
            checked.append((name, number(f"{what}, if it is no list of 1 to {_MOST_ROWS},", first)))
    return tuple(checked)


class _Result:
    """The payments and the forced ends that one call of the function asks for."""

    def __init__(self, name: str, occasion: Occasion, market: MarketNow) -> None:
        self._name, self._occasion, self._market, self._paths = name, occasion, market, market.paths
        self.cash: Floats | None = None
        self.ended: Flags | None = None
        self.end_amounts = np.empty(0, np.float32)

    def refuse(self, rule: str, got: str) -> QlstopError:
        return QlstopError(
            f"In {self._name} at {self._occasion.time:.6g} years, {rule}; got {got}."
        )

    def numbers(self, what: str, given: Any, *columns: int, used: Any = True) -> Any:
        """What the function gave, if it is one finite number for all paths or one for each."""
        values, paths = np.asarray(given), self._paths
        if values.shape == (paths, 1) and not columns:
            values = values[:, 0]
        if values.shape not in ((), (paths, *columns)) or values.dtype.kind not in "biuf":
            got = "None" if given is None else f"{values.dtype} of shape {values.shape}"
            raise self.refuse(
                f"{what} must be a number, or an array of shape {(paths, *columns)}", got
            )
        if values.dtype.kind == "f" and not -1e30 < values.min() <= values.max() < 1e30:
            bad = np.broadcast_to(~(np.abs(values) < 1e30) & used, (paths, *columns))
            if bad.any():
                place = np.unravel_index(bad.argmax(), bad.shape)
                value = np.broadcast_to(values, bad.shape)[place]
                where = self._market.in_words(int(place[0]))
                raise self.refuse(f"{what} must be finite", f"{value} at {where}")
        return values

    def _require_a_payment_date(self, method: str) -> None:
        if not self._occasion.is_payment:
            raise self.refuse(
                f"now.{method} needs one of the contract's `payments`",
                "another date. List it there, or ask `if now.is_payment`",
            )

    def pay(self, amount: Any) -> None:
        self._require_a_payment_date("pay")
        if self.cash is None:
            self.cash = np.zeros(self._paths, np.float32)
        self.cash += self.numbers("the amount of now.pay", amount)

    def end(self, where: Any, amount: Any) -> None:
        self._require_a_payment_date("end")
        flags, paths = self.numbers("the first argument of now.end", where), self._paths
        if flags.dtype != bool:
            raise self.refuse("the first argument of now.end must be flags", str(flags.dtype))
        if self.ended is None:
            self.ended, self.end_amounts = np.zeros(paths, bool), np.zeros(paths, np.float32)
        fresh = flags & ~self.ended
        amounts = self.numbers("the amount of now.end", amount, used=fresh)
        np.copyto(self.end_amounts, amounts, "unsafe", where=fresh)
        self.ended |= fresh


class Answer(NamedTuple):
    memory: Memory
    reward: Floats
    cash: Floats | None
    ended: Flags | None


def call(
    function: Callable[[Now], Any],
    name: str,
    fields: Sequence[Field],
    occasion: Occasion,
    market: MarketNow,
    memory: Memory,
) -> Answer:
    """Call the user's function on one date. What it returns counts only on an exercise date."""
    result = _Result(name, occasion, market)
    now, paths = Now(occasion, market, result), market.paths
    if memory is not None:
        vars(now).update({field.name: field.read(memory) for field in fields})
    try:
        returned = function(now)
    except TypeError as error:
        if (hidden := vars(now).keys() & _CURVE_READERS) and "not callable" in str(error):
            rule = f"now.{min(hidden)}(...) needs a state with no variable of that name"
            raise result.refuse(rule, "one. Rename the variable") from error
        raise
    if unknown := vars(now).keys() - {field.name for field in fields}:
        raise result.refuse("every variable that is set must be in `state`", f"now.{min(unknown)}")
    if memory is not None:
        memory = empty(*memory.shape)
        for field in fields:
            columns = [len(memory[field.rows])] if field.is_list else []
            values = result.numbers(f"now.{field.name}", getattr(now, field.name), *columns)
            if field.is_flag and values.dtype != bool:
                raise result.refuse(f"now.{field.name} must stay a flag", str(values.dtype))
            memory[field.rows] = values.T
    reward = np.zeros(paths, np.float32)
    if occasion.is_exercise:
        reward[:] = result.numbers("what the function returns", returned)
    if result.ended is not None:
        np.copyto(reward, result.end_amounts, where=result.ended)
    return Answer(memory, reward, result.cash, result.ended)
