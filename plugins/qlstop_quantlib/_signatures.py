"""The arguments of QuantLib's trees, grids and formulas, as those of our engine.

A call is matched to the engine that takes such arguments. Those that only size a grid are dropped,
and the rest keep their meaning. docs/engines.md has the table.
"""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import QuantLib as ql

from qlstop import QlstopError
from qlstop._errors import is_list, number
from qlstop_quantlib._recorded import arguments, is_remembered

_TREES = (
    *("crr", "coxrossrubinstein", "jr", "jarrowrudd", "eqp", "trigeorgis", "tian"),
    *("lr", "leisenreimer", "j4", "joshi4"),
)
_SHARE, _RATES = ql.GeneralizedBlackScholesProcess, (ql.ShortRateModel, ql.ShortRateModelHandle)
_SHARES = list, tuple, getattr(ql, "GeneralizedBlackScholesProcessVector", list)  # not in 1.36
_FIRST_NAMES = "model", "bsProcess", "p1", "processes"
_SCHEME = "dampingSteps schemeDesc"
_RATE_SCHEME = "dampingSteps invEps schemeDesc"
_LOCAL = "localVol illegalLocalVolOverwrite"
_GAUSSIAN = "integrationPoints stddevs extrapolatePayoff flatPayoffExtrapolation"


class _Signature(NamedTuple):
    """What an engine takes after its process or model. A name with "?" may be skipped."""

    engine: str
    source: Any  # the class of its first argument
    parameters: str

    @property
    def names(self) -> list[str]:
        return self.parameters.replace("?", "").split()

    def bound(self, positional: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any] | None:
        """The arguments by name, or None if they do not fit."""
        given, parameters = {}, iter(self.parameters.split())
        for value in positional:
            for parameter in parameters:
                if _KINDS[name := parameter.rstrip("?")](value):
                    given[name] = value
                    break
                if not parameter.endswith("?"):
                    return None
            else:
                return None
        theirs = {name: keywords[name] for name in keywords.keys() & _THEIRS_ALONE}
        fits = all(name in self.names and _KINDS[name](value) for name, value in theirs.items())
        return given if fits else None


_SIGNATURES = [
    _Signature(
        "FdBlackScholesVanillaEngine",
        _SHARE,
        f"dividends? quantoHelper? tGrid xGrid {_SCHEME} {_LOCAL} cashDividendModel",
    ),
    _Signature("CashDividendEuropeanEngine", _SHARE, "dividends cashDividendModel"),
    _Signature("BinomialVanillaEngine", _SHARE, "type? steps max_steps"),
    _Signature("BinomialConvertibleEngine", _SHARE, "type? steps creditSpread dividends"),
    _Signature("QdPlusAmericanEngine", _SHARE, "interpolationPoints solverType eps maxIter"),
    _Signature("QdFpAmericanEngine", _SHARE, "iterationScheme fpEquation"),
    _Signature(
        "Fd2dBlackScholesVanillaEngine",
        _SHARE,
        f"p2 correlation xGrid yGrid tGrid {_SCHEME} {_LOCAL}",
    ),
    _Signature("FdndimBlackScholesVanillaEngine", _SHARES, f"rho xGrid? dim? tGrid {_SCHEME}"),
    _Signature(
        "FdHestonVanillaEngine",
        ql.HestonModel,
        f"dividends? quantoHelper? tGrid xGrid vGrid {_SCHEME} leverageFct mixingFactor",
    ),
    _Signature(
        "FdHestonHullWhiteVanillaEngine",
        ql.HestonModel,
        "hwProcess dividends? corrEquityShortRate tGrid xGrid vGrid rGrid dampingSteps "
        "controlVariate schemeDesc",
    ),
    _Signature(
        "AnalyticPTDHestonEngine",
        ql.PiecewiseTimeDependentHestonModel,
        "integrationOrder? relTolerance maxEvaluations",
    ),
    _Signature("TreeSwaptionEngine", _RATES, "timeSteps? grid? termStructure"),
    _Signature("FdHullWhiteSwaptionEngine", ql.HullWhite, f"tGrid xGrid {_RATE_SCHEME}"),
    _Signature("FdG2SwaptionEngine", ql.G2, f"tGrid xGrid yGrid {_RATE_SCHEME}"),
    _Signature(
        "Gaussian1dNonstandardSwaptionEngine",
        ql.Gaussian1dModel,
        f"{_GAUSSIAN} oas? discountCurve probabilities",
    ),
    _Signature(
        "Gaussian1dFloatFloatSwaptionEngine",
        ql.Gaussian1dModel,
        f"{_GAUSSIAN} oas discountCurve includeTodaysExercise probabilities",
    ),
]


def _of(*kinds: type) -> Callable[[Any], bool]:
    """A test of an argument's class. As in QuantLib, a flag is no number."""
    return lambda value: isinstance(value, kinds) and isinstance(value, bool) == (bool in kinds)


def _is_size(value: Any) -> bool:
    return _of(numbers.Integral)(value) and value >= 0


def _are_dividends(value: Any) -> bool:
    return is_list(value) or isinstance(value, ql.DividendSchedule)


_REAL, _FLAG, _CURVE = _of(numbers.Real), _of(bool), _of(ql.YieldTermStructureHandle)
_SIZES = (
    "tGrid xGrid yGrid vGrid rGrid dampingSteps steps max_steps timeSteps interpolationPoints "
    "solverType maxIter fpEquation integrationPoints integrationOrder maxEvaluations probabilities"
)
_OF_A_GRID: dict[str, Callable[[Any], bool]] = {
    **dict.fromkeys(_SIZES.split(), _is_size),
    **dict.fromkeys(
        ("illegalLocalVolOverwrite", "eps", "invEps", "stddevs", "relTolerance"), _REAL
    ),
    **dict.fromkeys(("extrapolatePayoff", "flatPayoffExtrapolation", "controlVariate"), _FLAG),
    "schemeDesc": _of(ql.FdmSchemeDesc),
    "iterationScheme": _of(ql.QdFpIterationScheme),
    "grid": _of(ql.TimeGrid),
    "dim": lambda value: is_list(value) or isinstance(value, ql.UnsignedIntVector),
    "type": lambda value: isinstance(value, str) and value.lower() in _TREES,
}
_KINDS = _OF_A_GRID | {
    "dividends": _are_dividends,
    "quantoHelper": _of(ql.FdmQuantoHelper, type(None)),
    "localVol": _FLAG,
    "cashDividendModel": lambda value: _is_size(value) and value < 2,
    "p2": _of(_SHARE),
    "correlation": _REAL,
    "rho": lambda value: is_list(value) or isinstance(value, ql.Matrix),
    "leverageFct": _of(ql.LocalVolTermStructure, type(None)),
    "mixingFactor": _REAL,
    "hwProcess": _of(ql.HullWhiteProcess),
    "corrEquityShortRate": _REAL,
    "termStructure": _of(ql.YieldTermStructureHandle, ql.YieldTermStructure),
    "oas": _of(ql.QuoteHandle),
    "creditSpread": _of(ql.QuoteHandle),
    "discountCurve": _CURVE,
    "includeTodaysExercise": _FLAG,
}
_OURS_TOO = {
    *("timeSteps", "controlVariate", "dividends", "quantoHelper", "localVol"),
    *("cashDividendModel", "discountCurve", "leverageFct", "mixingFactor", "oas"),
    *("includeTodaysExercise", "creditSpread"),
}
_THEIRS_ALONE = _KINDS.keys() - _OURS_TOO  # Such a keyword tells whose call it is.


class Call(NamedTuple):
    """An engine's arguments, in the form of QuantLib's Longstaff-Schwartz engines."""

    source: Any  # the process or the model
    traits: Any
    positional: tuple[Any, ...]
    keywords: dict[str, Any]
    may_be_escrowed: bool = False  # QuantLib's formula for a European takes these arguments too


def translated(source: Any, traits: Any, rest: tuple[Any, ...], keywords: dict[str, Any]) -> Call:
    """The call as it stands if it is of that form, or else what it means for its own engine."""
    keywords = dict(keywords)
    if source is None and (name := next(filter(keywords.__contains__, _FIRST_NAMES), None)):
        source = keywords.pop(name)
    if traits is None:
        is_ours = bool(rest) or not keywords.keys() & _THEIRS_ALONE
    else:
        is_ours = isinstance(traits, str) and not _KINDS["type"](traits)
    if is_ours:
        return Call(source, traits, rest, keywords)
    return _of_another_engine(source, () if traits is None else (traits, *rest), keywords)


def _of_another_engine(source: Any, positional: tuple[Any, ...], keywords: dict[str, Any]) -> Call:
    """What these arguments mean for the tree, the grid or the formula that takes them."""
    signature, given = _matched(source, positional, keywords)
    if twice := given.keys() & keywords.keys():
        raise TypeError(f"MCDeltaTreeEngine got two values for {min(twice)!r}.")
    if "timeSteps" in keywords and "timeSteps" not in signature.names:
        raise QlstopError(
            f"Beside the arguments of {signature.engine}, timeSteps={keywords['timeSteps']!r} "
            "could be the size of its grid, which we do not need, or the number of dates that we "
            "price. Leave it out for the first, and leave out the grid's arguments for the second."
        )
    dropped = (_OF_A_GRID.keys() & signature.names) - {"controlVariate"}
    kept = _obeyed(given) | {k: v for k, v in keywords.items() if k not in dropped}
    source = _joined(source, kept)
    if isinstance(source, _SHARE | ql.StochasticProcessArray):
        kept.setdefault("localVol", False)  # as in all of those engines
    if "creditSpread" in kept:  # QuantLib's tree for convertibles escrows its dividends.
        kept.setdefault("cashDividendModel", ql.FdBlackScholesVanillaEngine.Escrowed)
    is_open = list(given) == ["dividends"] and not keywords.keys() & _KINDS.keys()
    return Call(source, None, (), kept, is_open and isinstance(source, _SHARE))


def _obeyed(given: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name not in _OF_A_GRID}


def _matched(
    source: Any, positional: tuple[Any, ...], keywords: dict[str, Any]
) -> tuple[_Signature, dict[str, Any]]:
    """The first engine that takes these arguments, if all that do give them one meaning."""
    suited = [each for each in _SIGNATURES if isinstance(source, each.source)]
    bound = [(each, each.bound(positional, keywords)) for each in suited]
    if not (fitting := [(each, given) for each, given in bound if given is not None]):
        named = (f"{k}={_shown(v)}" for k, v in keywords.items() if k in _THEIRS_ALONE)
        got = [*map(_shown, positional), *named]
        known = "".join(f"; {each.engine}({', '.join(each.names)})" for each in suited)
        raise QlstopError(
            f"After a {type(source).__name__}, the arguments must be those of an engine that ours "
            f"replaces; got ({', '.join(got)}). Pass none, or those of: MCAmericanEngine(traits, "
            f"...){known}."
        )
    (first, given), *others = fitting
    for other, theirs in others:
        if _obeyed(theirs).keys() != _obeyed(given).keys():
            raise QlstopError(
                f"These arguments could be ({', '.join(given)}) of {first.engine}, or "
                f"({', '.join(theirs)}) of {other.engine}. Pass them by keyword."
            )
    return first, given


def _shown(value: Any) -> str:
    return repr(value) if isinstance(value, numbers.Real | str) else type(value).__name__


def _joined(source: Any, kept: dict[str, Any]) -> Any:
    """The process or the model. Arguments that are parts of one are taken out of `kept`."""
    if isinstance(source, ql.ShortRateModelHandle):
        if not (is_remembered(source) and arguments(source)):
            raise QlstopError(
                "A ShortRateModelHandle must be built on its model, after register(), and never be "
                f"relinked; got a {type(source).__name__} that hides it. Pass the model itself."
            )
        return arguments(source)[0]
    if "hwProcess" in kept:
        kept["shortRateModel"] = ql.HullWhite(*arguments(kept.pop("hwProcess")))
    if "corrEquityShortRate" in kept:
        kept["rateCorrelation"] = kept.pop("corrEquityShortRate")
    if "p2" in kept:
        rho = number("correlation", kept.pop("correlation", None), -1, 1)
        return ql.StochasticProcessArray([source, kept.pop("p2")], [[1, rho], [rho, 1]])
    return ql.StochasticProcessArray(list(source), kept.pop("rho")) if "rho" in kept else source
