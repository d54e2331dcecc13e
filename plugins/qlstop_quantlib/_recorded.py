"""Constructor arguments that QuantLib objects do not reveal, noted as the objects are built."""

import functools
import weakref
from collections.abc import Callable
from typing import Any

import QuantLib as ql

from qlstop import QlstopError
from qlstop._errors import is_list

REMEMBERED = (
    ql.VanillaOption,
    ql.EuropeanOption,
    ql.BasketOption,
    ql.BarrierOption,
    ql.DoubleBarrierOption,
    ql.DiscreteAveragingAsianOption,
    ql.ContinuousAveragingAsianOption,
    ql.ContinuousFixedLookbackOption,
    ql.ContinuousFloatingLookbackOption,
    ql.GeneralizedBlackScholesProcess,
    ql.HestonProcess,
    ql.HestonSLVProcess,
    ql.FdmQuantoHelper,
    ql.BatesProcess,
    ql.Merton76Process,
    ql.PiecewiseTimeDependentHestonModel,
    ql.HullWhiteProcess,
    ql.ShortRateModelHandle,
    ql.HestonModel,
    ql.BatesModel,
    ql.MaxBasketPayoff,
    ql.MinBasketPayoff,
    ql.AverageBasketPayoff,
    ql.SpreadBasketPayoff,
    ql.StochasticProcessArray,
    ql.Gsr,
    ql.Swaption,
    ql.NonstandardSwaption,
    ql.FloatFloatSwaption,
    ql.FloatFloatSwap,
    ql.RebatedExercise,
    ql.ConvertibleFixedCouponBond,
    ql.ConvertibleFloatingRateBond,
    ql.ConvertibleZeroCouponBond,
)
_CONTAINERS = (
    ql.Array,
    ql.StochasticProcess1DVector,
    ql.CallabilitySchedule,
    ql.DoubleVector,
    ql.DateVector,
    ql.QuoteHandleVector,
)
_built: weakref.WeakSet[Any] = weakref.WeakSet()


def remembering(native: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(native)
    def __init__(self: Any, *args: Any, **kwargs: Any) -> None:
        native(self, *args, **kwargs)
        names = native.__code__.co_varnames[1 + len(args) : native.__code__.co_argcount]
        self._qlstop_arguments = [copied(value) for value in (*args, *map(kwargs.get, names))]
        _built.add(self)

    return __init__


def copied(value: Any) -> Any:
    """QuantLib copies containers, so later changes to them must not reach us either."""
    if isinstance(value, ql.Matrix):
        return [list(value[row]) for row in range(value.rows())]
    if isinstance(value, _CONTAINERS) or is_list(value):
        return [copied(item) for item in value]
    return value


def living(kind: type) -> list[Any]:
    """The remembered objects of this class that the program still holds."""
    return [each for each in list(_built) if isinstance(each, kind)]


def is_remembered(thing: Any) -> bool:
    return hasattr(thing, "_qlstop_arguments")


def revealed(thing: Any, method: str, position: int) -> Any:
    """What this method returns or, in an older QuantLib that lacks it, the noted argument."""
    return getattr(thing, method)() if hasattr(thing, method) else arguments(thing)[position]


def arguments(thing: Any) -> list[Any]:
    if not is_remembered(thing):
        raise QlstopError(
            f"This {type(thing).__name__} was built before qlstop_quantlib.register(), and "
            "QuantLib does not reveal its terms. Call register() first, then build it."
        )
    return list(vars(thing)["_qlstop_arguments"])
