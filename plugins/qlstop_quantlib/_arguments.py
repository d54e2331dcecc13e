"""The arguments of QuantLib's Longstaff-Schwartz engines, as our settings."""

import secrets
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import QuantLib as ql

from qlstop import Policy, QlstopError, QlstopWarning, Settings
from qlstop._errors import choice, hint, number, whole
from qlstop.learning.settings import require_same_fit
from qlstop_quantlib._recorded import arguments
from qlstop_quantlib._signatures import Call

# QuantLib's two engines take their arguments in different orders.
_VANILLA = [
    "timeSteps",
    "timeStepsPerYear",
    "antitheticVariate",
    "controlVariate",
    "requiredSamples",
    "requiredTolerance",
    "maxSamples",
    "seed",
    "polynomOrder",
    "polynomType",
    "nCalibrationSamples",
    "antitheticVariateCalibration",
    "seedCalibration",
]
_BASKET = [
    "timeSteps",
    "timeStepsPerYear",
    "brownianBridge",
    "antitheticVariate",
    "requiredSamples",
    "requiredTolerance",
    "maxSamples",
    "seed",
    "nCalibrationSamples",
    "polynomOrder",
    "polynomType",
]

_SETTINGS = {
    "requiredSamples": "paths",
    "nCalibrationSamples": "train_paths",
    "requiredTolerance": "tolerance",
    "maxSamples": "max_paths",
    "antitheticVariate": "antithetic",
    "controlVariate": "hedge",
    "engine": "engine",
    "seed": "seed",
    "preset": "preset",
    "features": "features",
    "bags": "bags",
    "maxDepth": "max_depth",
    "minNodeSize": "min_node_size",
    "threads": "threads",
}
_UNUSED = {
    "polynomOrder": "trees need no regression basis",
    "polynomType": "trees need no regression basis",
    "seedCalibration": "seed gives training a stream of its own",
    "antitheticVariateCalibration": "training paths are independent",
}
_TRAITS = {
    "pseudorandom": "pseudorandom",
    "pr": "pseudorandom",
    "lowdiscrepancy": "lowdiscrepancy",
    "ld": "lowdiscrepancy",
}
ASIAN_KEYWORDS = "runningAverage", "startDate"
CONVERTIBLE_KEYWORDS = (
    *("defaultCurve", "creditSpread", "recovery", "defaultDrop"),
    *("triggerDays", "pastCloses"),
)
EQUITY_KEYWORDS = (
    *ASIAN_KEYWORDS,
    *CONVERTIBLE_KEYWORDS,
    *("dividends", "localVol", "cashDividendModel", "quantoHelper", "averageStrike"),
    *("shortRateModel", "rateCorrelation", "leverageFct", "mixingFactor"),
)
BOND_KEYWORDS = "noticePeriod", "callWindows"
SWAPTION_KEYWORDS = "oas", "includeTodaysExercise"
_MARKET = *EQUITY_KEYWORDS, *BOND_KEYWORDS, *SWAPTION_KEYWORDS, "discountCurve", "termStructure"
# The names that a sweep's `best_params` has, where QuantLib would spell them otherwise.
_TUNED = {
    "max_depth": "maxDepth",
    "min_node_size": "minNodeSize",
    "train_paths": "nCalibrationSamples",
}
_KNOWN = sorted({*_VANILLA, *_BASKET, *_SETTINGS, *_MARKET, "policy"})


class MarketOptions(NamedTuple):
    dividends: list[list[Any]]  # for each asset, or none at all
    discount_curve: Any
    local_volatility: bool
    escrowed: bool
    quanto: list[Any]  # the arguments of the FdmQuantoHelper, if there is one
    leverage: Any  # of a Heston model's volatility, or None
    mixing_factor: float


def by_name(call: Call) -> dict[str, Any]:
    """The arguments that were given, and are not unset."""
    _, _, positional, keywords, _ = call
    order = _BASKET if isinstance(call.source, ql.StochasticProcessArray) else _VANILLA
    if len(positional) > len(order):
        raise TypeError(f"MCDeltaTreeEngine takes {len(order) + 2} positional arguments at most.")
    given = dict(zip(order, positional, strict=False))
    for spelling, value in keywords.items():
        if (name := _TUNED.get(spelling, spelling)) in given:
            other = next((f", which is also {k!r}" for k, v in _TUNED.items() if v == name), "")
            raise TypeError(f"MCDeltaTreeEngine got two values for {name!r}{other}.")
        if name not in _KNOWN:
            meant = next((theirs for theirs, ours in _SETTINGS.items() if ours == name), name)
            raise TypeError(f"MCDeltaTreeEngine has no argument {name!r}.{hint(meant, _KNOWN)}")
        given[name] = value
    return {
        name: value
        for name, value in given.items()
        if not _is_unset(value)
        or (name == "seed" and value == ql.nullInt())  # a seed like any other
    }


def _is_unset(value: Any) -> bool:
    """None, or one of QuantLib's null numbers."""
    nulls = ql.nullInt(), ql.nullDouble()
    return value is None or (isinstance(value, int | float) and value in nulls)


def refuse_keywords(given: dict[str, Any], names: Iterable[str], owner: str, got: Any) -> None:
    for name in names:
        if name in given:
            raise QlstopError(f"{name} is for {owner}; got a {type(got).__name__}. Leave it out.")


def curve_handle_of(name: str, given: Any) -> Any:
    if isinstance(given, ql.YieldTermStructure):
        return ql.YieldTermStructureHandle(given)
    if not isinstance(given, ql.YieldTermStructureHandle):
        raise QlstopError(f"{name} must be a yield curve or its handle; got {given!r}.")
    return given


def quote_handle_of(name: str, given: Any) -> Any:
    """A number, a quote or a quote's handle, as a handle."""
    if isinstance(given, ql.QuoteHandle):
        return given
    is_live = isinstance(given, ql.Quote)
    return ql.QuoteHandle(given if is_live else ql.SimpleQuote(number(name, given)))


def _dividends_by_asset(given: Any) -> list[list[Any]]:
    """One list of dividends, or a list for each asset, as the latter. It is empty with none."""
    items: list[Any] = list(given) if isinstance(given, Iterable) else [None]
    is_nested = all(isinstance(each, Iterable) for each in items)
    by_asset = [list(each) for each in items] if is_nested else [items]
    if not all(isinstance(each, ql.CashFlow) for own in by_asset for each in own):
        raise QlstopError(
            "dividends must be a ql.DividendVector, or a list of dividends, or one of those for "
            f"each share; got {given!r}."
        )
    return by_asset if any(by_asset) else []


def read_market_options(given: dict[str, Any]) -> MarketOptions:
    dividends, helper = _dividends_by_asset(given.get("dividends", ())), given.get("quantoHelper")
    if (local := given.get("localVol", True)) not in (True, False):
        raise QlstopError(f"localVol must be True or False; got {local!r}.")
    models = ql.FdBlackScholesVanillaEngine
    if (model := given.get("cashDividendModel", models.Spot)) not in (models.Spot, models.Escrowed):
        raise QlstopError(
            "cashDividendModel must be ql.FdBlackScholesVanillaEngine.Spot or .Escrowed; got "
            f"{model!r}."
        )
    if helper is not None and not isinstance(helper, ql.FdmQuantoHelper):
        raise QlstopError(f"quantoHelper must be a ql.FdmQuantoHelper; got {helper!r}.")
    escrowed = model == models.Escrowed and bool(dividends)
    if escrowed and helper is not None:
        raise QlstopError(
            "A quanto's dividends must drop the spot, as in QuantLib; got Escrowed. Leave out "
            "cashDividendModel."
        )
    quanto = [] if helper is None else arguments(helper)
    if not isinstance(leverage := given.get("leverageFct"), ql.LocalVolTermStructure | None):
        raise QlstopError(f"leverageFct must be a ql.LocalVolTermStructure; got {leverage!r}.")
    heston = leverage, number("mixingFactor", given.get("mixingFactor", 1.0), 0)
    return MarketOptions(
        dividends, given.get("discountCurve"), bool(local), escrowed, quanto, *heston
    )


def read_settings(traits: str | None, given: dict[str, Any]) -> dict[str, Any]:
    """The engine's arguments as our settings. A refusal names the argument as QuantLib
    spells it."""
    for name in given.keys() & _UNUSED:
        warnings.warn(f"{name} is unused: {_UNUSED[name]}.", QlstopWarning, stacklevel=4)
    settings = {ours: given[theirs] for theirs, ours in _SETTINGS.items() if theirs in given}
    for name in given.keys() & {"timeSteps", "timeStepsPerYear"}:
        whole(name, given[name], 1, 10**6)
    if {"timeSteps", "timeStepsPerYear"} <= given.keys():
        raise QlstopError("Give timeSteps or timeStepsPerYear; got both.")
    if traits is not None:
        settings["sampling"] = _TRAITS[choice("traits", traits, _TRAITS)]
    policy = read_policy(given)
    if draws_a_seed(traits, given):  # It is drawn once, so repricing reuses the numbers.
        settings["seed"] = 1 + secrets.randbelow(2**31 - 1)
    elif not policy:
        settings.setdefault("seed", Settings.seed)
    try:
        Settings(**settings)
        if policy:
            require_same_fit(policy.settings, settings)
    except QlstopError as error:
        message = str(error)
        for theirs, ours in _SETTINGS.items():
            if message.startswith(f"{ours} "):
                raise QlstopError(theirs + message.removeprefix(ours)) from None
        raise
    # QuantLib counts a mirrored pair as one sample.
    if settings.get("antithetic", policy and policy.settings.antithetic):
        settings |= {name: 2 * settings[name] for name in settings.keys() & {"paths", "max_paths"}}
    if not policy:
        return settings
    return vars(policy.settings) | ({"tolerance": None} if "paths" in settings else {}) | settings


def draws_a_seed(traits: str | None, given: dict[str, Any]) -> bool:
    """As in QuantLib's Monte Carlo engines, a seed of 0 asks for any, and so do traits with no
    seed. A script that was written for a grid names neither, and needs the same numbers each
    time."""
    if "seed" in given:
        return not given["seed"]
    return traits is not None and "policy" not in given


def read_policy(given: dict[str, Any]) -> Policy | None:
    """The fitted policy that the engine is to follow, if it was given one."""
    if not isinstance(policy := given.get("policy"), Policy | None):
        raise QlstopError(
            "policy must be a qlstop.Policy, such as sweep.best.policy or "
            f"qlstop.load_policy(path); got a {type(policy).__name__}."
        )
    return policy
