"""The methods of a bond that need its engine. Their arguments are QuantLib's."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

import QuantLib as ql

from qlstop_quantlib._engine import MCDeltaTreeEngine, pricer_of
from qlstop_quantlib._rates.quotes import Spreads, per_hundred, require_a_convention

if TYPE_CHECKING:
    from qlstop_quantlib._rates.reader import RatesReader

Ours = Callable[..., Any]


def needs_engine(name: str, given: tuple[Any, ...]) -> bool:
    """Some of them also have a form that starts from a given price or yield."""
    if name == "bondYield":
        return bool(given) and isinstance(given[0], ql.DayCounter)
    return not given or name not in OF_ANY_BOND


def _reader(engine: MCDeltaTreeEngine) -> "RatesReader":
    return cast("RatesReader", pricer_of(engine).reader)


def _settlement_value(engine: MCDeltaTreeEngine, bond: Any) -> float:
    snapshot, valuation = pricer_of(engine).priced(bond)
    return valuation.price / snapshot.settlement_discount


def _dirty_price(engine: MCDeltaTreeEngine, bond: Any) -> float:
    return per_hundred(bond, _settlement_value(engine, bond), bond.settlementDate())


def _clean_price(engine: MCDeltaTreeEngine, bond: Any) -> float:
    return float(_dirty_price(engine, bond) - bond.accruedAmount())


def _yield(engine: MCDeltaTreeEngine, bond: Any, *given: Any) -> float:
    require_a_convention(given[:3])
    price = ql.BondPrice(_clean_price(engine, bond), ql.BondPrice.Clean)
    return float(bond.bondYield(price, *given[:3], bond.settlementDate(), *given[3:]))


def _oas(
    engine: MCDeltaTreeEngine,
    bond: Any,
    cleanPrice: float,
    engineTS: Any,
    dc: Any,
    compounding: int,
    freq: int,
    settlementDate: Any = None,
    accuracy: float = 1e-10,
    maxIterations: int = 100,
    guess: float = 0.0,
) -> float:
    spreads = Spreads(_reader(engine), bond, engineTS, (dc, compounding, freq), settlementDate)
    return spreads.oas(cleanPrice, accuracy, maxIterations, guess)


def _clean_price_oas(
    engine: MCDeltaTreeEngine,
    bond: Any,
    oas: float,
    engineTS: Any,
    dayCounter: Any,
    compounding: int,
    frequency: int,
    settlementDate: Any = None,
) -> float:
    convention = dayCounter, compounding, frequency
    return Spreads(_reader(engine), bond, engineTS, convention, settlementDate).clean_price(oas)


def _effective(measure: Callable[[Spreads, float, float], float]) -> Ours:
    def effective(
        engine: MCDeltaTreeEngine,
        bond: Any,
        oas: float,
        engineTS: Any,
        dayCounter: Any,
        compounding: int,
        frequency: int,
        bump: float = 2e-4,
    ) -> float:
        convention = dayCounter, compounding, frequency
        return measure(Spreads(_reader(engine), bond, engineTS, convention), oas, bump)

    return effective


OF_ANY_BOND: dict[str, Ours] = {
    "settlementValue": _settlement_value,
    "dirtyPrice": _dirty_price,
    "cleanPrice": _clean_price,
    "bondYield": _yield,
}
OF_A_CALLABLE_BOND: dict[str, Ours] = {
    "OAS": _oas,
    "cleanPriceOAS": _clean_price_oas,
    "effectiveDuration": _effective(Spreads.duration),
    "effectiveConvexity": _effective(Spreads.convexity),
}
