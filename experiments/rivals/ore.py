"""The Open Source Risk Engine's Monte Carlo engines, on the swaptions of `deals.swaption`.

ORE carries its own copy of QuantLib, so it runs in an environment of its own, on XML files.
"""

import csv
import subprocess
import tempfile
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

_PROGRAM = """
import time, ORE
parameters = ORE.Parameters()
parameters.fromFile("ore.xml")
started = time.perf_counter()
ORE.OREApp(parameters, False).run()
print(time.perf_counter() - started)
"""
_CURVE = "Yield/EUR/Flat"


def _tag(tag: str, *children: Any, **attributes: str) -> Element:
    """A child is an element, a dict of simple elements, or the text."""
    element = Element(tag, attributes)
    for child in children:
        if isinstance(child, dict):
            element.extend(_tag(name, value) for name, value in child.items())
        elif isinstance(child, Element):
            element.append(child)
        else:
            element.text = str(child)
    return element


def _parameters(tag: str, values: dict[str, Any], **attributes: str) -> Element:
    return _tag(tag, *(_tag("Parameter", v, name=k) for k, v in values.items()), **attributes)


def _market(index: str) -> dict[str, Element]:
    zero = {"Id": "Zero", "TenorBased": "true", "DayCounter": "A365", "Compounding": "Continuous"}
    zero |= {"TenorCalendar": "NullCalendar", "SpotLag": "0", "SpotCalendar": "NullCalendar"}
    ibor = {"Id": index, "FixingCalendar": "NullCalendar", "DayCounter": "A365"}
    ibor |= {"SettlementDays": "0", "BusinessDayConvention": "U", "EndOfMonth": "false"}
    quotes = _tag("Quotes", *({"Quote": f"ZERO/RATE/EUR/Flat/A365/{y}Y"} for y in (1, 50)))
    curve = _tag(
        "YieldCurve",
        {"CurveId": "Flat", "CurveDescription": "", "Currency": "EUR", "DiscountCurve": ""},
        {"Segments": _tag("Direct", {"Type": "Zero"}, quotes, {"Conventions": "Zero"})},
        {"InterpolationVariable": "Discount", "InterpolationMethod": "LogLinear"},
        {"YieldCurveDayCounter": "A365"},
    )
    discount = _tag("DiscountingCurve", _CURVE, currency="EUR")
    return {
        "conventionsFile": _tag("Conventions", {"Zero": zero, "IborIndex": ibor}),
        "curveConfigFile": _tag("CurveConfiguration", {"YieldCurves": curve}),
        "marketConfigFile": _tag(
            "TodaysMarket",
            _tag("DiscountingCurves", discount, id="default"),
            _tag("IndexForwardingCurves", _tag("Index", _CURVE, name=index), id="default"),
        ),
    }


def _portfolio(years: int, months: int, index: str) -> Element:
    rules = {"StartDate": "2027-01-15", "EndDate": f"{2026 + years}-01-15", "Tenor": f"{months}M"}
    rules |= {"Calendar": "NullCalendar", "Convention": "U", "TermConvention": "U"}
    common = {
        "Currency": "EUR",
        "Notionals": {"Notional": 10_000},
        "DayCounter": "A365",
        "PaymentConvention": "U",
        "ScheduleData": {"Rules": rules | {"Rule": "Forward"}},
    }
    fixed = {"LegType": "Fixed", "Payer": "true", "FixedLegData": {"Rates": {"Rate": 0.03}}}
    floating = {"LegType": "Floating", "Payer": "false"}
    terms = {"FloatingLegData": {"Index": index, "Spreads": {"Spread": 0}, "FixingDays": 0}}
    dates = (f"{2026 + n // 12}-{1 + n % 12:02}-15" for n in range(12, 12 * years, months))
    option = _tag(
        "OptionData",
        {"LongShort": "Long", "OptionType": "Call", "Style": "Bermudan", "Settlement": "Physical"},
        {"PayOffAtExpiry": "false"},
        _tag("ExerciseDates", *({"ExerciseDate": date} for date in dates)),
    )
    legs = _tag("LegData", floating, common, terms), _tag("LegData", fixed, common)
    head = {"TradeType": "Swaption", "Envelope": {"CounterParty": "A", "NettingSetId": "A"}}
    return _tag("Portfolio", _tag("Trade", head, _tag("SwaptionData", option, *legs), id="Deal"))


def _product(kind: str, model: str, of_model: Any, engine: str, of_engine: Any) -> Element:
    return _tag(
        "Product",
        {"Model": model, "Engine": engine},
        _parameters("ModelParameters", of_model),
        _parameters("EngineParameters", of_engine),
        type=kind,
    )


def _engines(*products: Element) -> Element:
    fallbacks = _parameters("GlobalParameters", {"AllowModelFallbacks": "true"})
    return _tag("PricingEngines", fallbacks, *products)


def _pricing(engine: str, of_engine: dict[str, Any]) -> Element:
    model = {"Calibration": "None", "CalibrationStrategy": "None", "Tolerance": 1e-4}
    model |= {"Reversion": 0.03, "ReversionType": "HullWhite", "ShiftHorizon": 0.5}
    model |= {"Volatility": 0.01, "VolatilityType": "HullWhite"}
    return _engines(
        _product("Swap", "DiscountedCashflows", {}, "DiscountingSwapEngine", {}),
        _product("BermudanSwaption", "LGM", model, engine, of_engine),
    )


def _training(paths: int, order: int) -> dict[str, Any]:
    training = {"Sequence": "SobolBrownianBridge", "Samples": paths, "Seed": 42}
    training |= {"BasisFunction": "Monomial", "BasisFunctionOrder": order}
    return {f"Training.{name}": value for name, value in training.items()}


def _run(
    python: str, files: dict[str, Element], analytics: list[Element], output: str
) -> tuple[list[dict[str, str]], float]:
    """The rows of one of ORE's outputs, and the seconds that it ran for once it was loaded. Files
    whose names end in File are those of its set-up."""
    setup = {"asofDate": "2026-01-15", "inputPath": ".", "outputPath": ".", "logFile": "log.txt"}
    setup |= {"logMask": "7", "marketDataFile": "quotes.txt", "fixingDataFile": "fixings.txt"}
    setup |= {"implyTodaysFixings": "Y", "observationModel": "Disable"}
    setup |= {name: f"{name}.xml" for name in files if name.endswith("File")}
    markets = dict.fromkeys(("pricing", "lgmcalibration", "fxcalibration", "simulation"), "default")
    main = (
        _parameters("Setup", setup),
        _parameters("Markets", markets),
        _tag("Analytics", *analytics),
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, element in (files | {"ore": _tag("ORE", *main)}).items():
            Path(folder, f"{name}.xml").write_bytes(tostring(element))
        quotes = (f"20260115 ZERO/RATE/EUR/Flat/A365/{y}Y 0.03\n" for y in (1, 50))
        Path(folder, "quotes.txt").write_text("".join(quotes))
        Path(folder, "fixings.txt").touch()
        printed = subprocess.check_output([python, "-c", _PROGRAM], cwd=folder, text=True)
        rows = list(csv.DictReader(Path(folder, output).read_text().splitlines()))
    return rows, float(printed.split()[-1])


def price(python: str, years: int, months: int, paths: int) -> dict[str, float]:
    index = "EUR-PLAIN-1Y" if months == 12 else f"EUR-PLAIN-{months}M"
    files = _market(index)
    files["portfolioFile"] = _portfolio(years, months, index)
    files["pricingEnginesFile"] = _pricing("MC", _training(paths, 4))
    analytic = {"active": "Y", "baseCurrency": "EUR", "outputFileName": "npv.csv"}
    (trade,), seconds = _run(
        python, files, [_parameters("Analytic", analytic, type="npv")], "npv.csv"
    )
    return {"price": float(trade["NPV"]), "seconds": seconds}


def _simulation(index: str, paths: int) -> Element:
    """Forty quarterly dates, under the swaption's own model."""
    grid = {"Grid": "40,3M", "Calendar": "NullCalendar", "DayCounter": "A365F"}
    grid |= {"Sequence": "SobolBrownianBridge", "Scenario": "Simple", "Seed": "42"}
    given = {"Calibrate": "N", "ParamType": "Constant", "TimeGrid": ""}
    rates = _tag(
        "LGM",
        {"CalibrationType": "None"},
        _tag("Volatility", given, {"VolatilityType": "HullWhite", "InitialValue": 0.01}),
        _tag("Reversion", given, {"ReversionType": "HullWhite", "InitialValue": 0.03}),
        {"CalibrationSwaptions": {"Expiries": "1Y", "Terms": "9Y", "Strikes": ""}},
        {"ParameterTransformation": {"ShiftHorizon": 0, "Scaling": 1}},
        ccy="EUR",
    )
    euro = {"Currencies": {"Currency": "EUR"}}
    model = {"Discretization": "Exact", "DomesticCcy": "EUR", **euro, "BootstrapTolerance": 1e-4}
    model |= {
        "InterestRateModels": rates,
        "ForeignExchangeModels": "",
        "InstantaneousCorrelations": "",
    }
    curve = {
        "Tenors": "3M,6M,1Y,2Y,3Y,5Y,7Y,10Y",
        "Interpolation": "LogLinear",
        "Extrapolation": "Y",
    }
    market = {"BaseCurrency": "EUR", **euro, "YieldCurves": {"Configuration": curve}}
    market |= {"Indices": {"Index": index}, "AggregationScenarioDataIndices": {"Index": index}}
    market["AggregationScenarioDataCurrencies"] = {"Currency": "EUR"}
    parts = {
        "Parameters": grid | {"Samples": str(paths)},
        "CrossAssetModel": model,
        "Market": market,
    }
    return _tag("Simulation", parts)


def exposure(python: str, paths: int) -> tuple[dict[str, float], float]:
    """The ten-year swaption's expected exposure by date, and the seconds, by ORE's American Monte
    Carlo. Sobol points and a regression on the lagged rate gave its least error."""
    index = "EUR-PLAIN-1Y"
    regression = _training(paths, 6) | {"RegressorModel": "LaggedIR", "MinObsDate": "true"}
    regression |= {
        "Pricing.Sequence": "SobolBrownianBridge",
        "Pricing.Seed": 17,
        "Pricing.Samples": 0,
    }
    regression |= {"BrownianBridgeOrdering": "Steps", "SobolDirectionIntegers": "JoeKuoD7"}
    regression["RegressionOnExerciseOnly"] = "false"
    files = _market(index)
    files["portfolioFile"] = _portfolio(10, 12, index)
    files["pricingEnginesFile"] = _pricing("Grid", {"sy": 7, "ny": 32, "sx": 7, "nx": 32})
    files["regression"] = _engines(
        _product("Swap", "CrossAssetModel", {}, "AMC", regression),
        _product("BermudanSwaption", "LGM", {}, "AMC", regression),
    )
    files["simulation"] = _simulation(index, paths)
    netting = {"NettingSet": {"NettingSetId": "A", "ActiveCSAFlag": "false"}}
    files["netting"] = _tag("NettingSetDefinitions", netting)
    active = {"active": "Y", "baseCurrency": "EUR"}
    simulation = active | {"amc": "Y", "amcTradeTypes": "Swap,Swaption"}
    simulation |= {
        "simulationConfigFile": "simulation.xml",
        "amcPricingEnginesFile": "regression.xml",
    }
    simulation["pricingEnginesFile"] = "pricingEnginesFile.xml"
    profiles = active | {"csaFile": "netting.xml", "exposureProfiles": "Y", "quantile": "0.975"}
    profiles |= {"calculationType": "Symmetric", "allocationMethod": "None", "cva": "N"}
    profiles |= {"marginalAllocationLimit": "1", "exerciseNextBreak": "N"}
    analytics = [
        _parameters("Analytic", simulation, type="simulation"),
        _parameters("Analytic", profiles, type="xva"),
    ]
    rows, seconds = _run(python, files, analytics, "exposure_nettingset_A.csv")
    return {row["Date"]: float(row["EPE"]) for row in rows}, seconds
