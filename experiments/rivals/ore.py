"""The Open Source Risk Engine's Monte Carlo engine, on the swaptions of `deals.swaption`.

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
        _tag("ExerciseDates", *({"ExerciseDate": date} for date in dates)),
    )
    legs = _tag("LegData", floating, common, terms), _tag("LegData", fixed, common)
    head = {"TradeType": "Swaption", "Envelope": {"CounterParty": "A", "NettingSetId": "A"}}
    return _tag("Portfolio", _tag("Trade", head, _tag("SwaptionData", option, *legs), id="Deal"))


def _engines(paths: int) -> Element:
    model = {"Calibration": "None", "CalibrationStrategy": "None", "Tolerance": 1e-4}
    model |= {"Reversion": 0.03, "ReversionType": "HullWhite", "ShiftHorizon": 0.5}
    model |= {"Volatility": 0.01, "VolatilityType": "HullWhite"}
    training = {"Sequence": "SobolBrownianBridge", "Samples": paths, "Seed": 42}
    training |= {"BasisFunction": "Monomial", "BasisFunctionOrder": 4}
    swap = {"Model": "DiscountedCashflows", "ModelParameters": ""}
    swap |= {"Engine": "DiscountingSwapEngine", "EngineParameters": ""}
    return _tag(
        "PricingEngines",
        _parameters("GlobalParameters", {"AllowModelFallbacks": "true"}),
        _tag("Product", swap, type="Swap"),
        _tag(
            "Product",
            {"Model": "LGM", "Engine": "MC"},
            _parameters("ModelParameters", model),
            _parameters("EngineParameters", {f"Training.{k}": v for k, v in training.items()}),
            type="BermudanSwaption",
        ),
    )


def price(python: str, years: int, months: int, paths: int) -> dict[str, float]:
    """The price, and the seconds that ORE ran for once it was loaded."""
    index = "EUR-PLAIN-1Y" if months == 12 else f"EUR-PLAIN-{months}M"
    files = _market(index)
    files |= {
        "portfolioFile": _portfolio(years, months, index),
        "pricingEnginesFile": _engines(paths),
    }
    setup = {"asofDate": "2026-01-15", "inputPath": ".", "outputPath": ".", "logFile": "log.txt"}
    setup |= {"logMask": "7", "marketDataFile": "quotes.txt", "fixingDataFile": "fixings.txt"}
    setup |= {"implyTodaysFixings": "Y"} | {name: f"{name}.xml" for name in files}
    analytic = {"active": "Y", "baseCurrency": "EUR", "outputFileName": "npv.csv"}
    files["ore"] = _tag(
        "ORE",
        _parameters("Setup", setup),
        _parameters("Markets", {"pricing": "default", "lgmcalibration": "default"}),
        {"Analytics": _parameters("Analytic", analytic, type="npv")},
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, element in files.items():
            Path(folder, f"{name}.xml").write_bytes(tostring(element))
        quotes = (f"20260115 ZERO/RATE/EUR/Flat/A365/{y}Y 0.03\n" for y in (1, 50))
        Path(folder, "quotes.txt").write_text("".join(quotes))
        Path(folder, "fixings.txt").touch()
        printed = subprocess.check_output([python, "-c", _PROGRAM], cwd=folder, text=True)
        (trade,) = csv.DictReader(Path(folder, "npv.csv").read_text().splitlines())
    return {"price": float(trade["NPV"]), "seconds": float(printed.split()[-1])}
