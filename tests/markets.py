"""QuantLib objects and oracles that the tests share. Dates are days from TODAY."""

import numpy as np
import pytest
import QuantLib as ql

TODAY = ql.Date(2, 3, 2026)
DAYS = ql.Actual365Fixed()
QUARTERS = 91, 182, 273, 365
QUICK = {"requiredSamples": 100_000, "nCalibrationSamples": 25_000}
FAST = {"train_paths": 20_000, "paths": 20_000}

on_few_paths = pytest.mark.filterwarnings("ignore:.* training paths are ")
may_never_pay = pytest.mark.filterwarnings("ignore:None of the .* reached a payment")


def since_quantlib(version, why):
    """A mark for a test whose oracle or whose terms an older QuantLib lacks."""
    installed, wanted = (tuple(map(int, each.split(".")[:2])) for each in (ql.__version__, version))
    return pytest.mark.skipif(installed < wanted, reason=f"Before QuantLib {version}, {why}.")


def quote(value):
    return ql.QuoteHandle(value if isinstance(value, ql.Quote) else ql.SimpleQuote(value))


def flat(rate, days=DAYS):
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), quote(rate), days))


def flat_vol(volatility, days=DAYS):
    surface = ql.BlackConstantVol(0, ql.NullCalendar(), quote(volatility), days)
    return ql.BlackVolTermStructureHandle(surface)


def process(spot=100.0, rate=0.06, volatility=0.3, dividend_yield=0.0):
    return ql.BlackScholesMertonProcess(
        quote(spot), flat(dividend_yield), flat(rate), flat_vol(volatility)
    )


def heston():
    """With a steep skew and no rates."""
    market = ql.HestonProcess(flat(0.0), flat(0.0), quote(100.0), 0.04, 2.5, 0.04, 0.66, -0.8)
    return ql.HestonModel(market)


def smile(first_day=7):
    """Gatheral and Jacquier's SSVI with a correlation of -0.6, as a bicubic surface. No rates."""
    days = np.array([1, 2, 4, 7, 14, 30, 61, 91, 137, 182, 273, 365, 548])
    days = days[days >= first_day]
    logs = np.sinh(np.linspace(-4, 4, 161))[:, None] / 15
    total = 0.22**2 * days / 365
    scaled = logs / np.sqrt(total * (1 + total))
    variances = total / 2 * (1 - 0.6 * scaled + np.sqrt((scaled - 0.6) ** 2 + 0.64))
    grid = [TODAY + int(day) for day in days], (100 * np.exp(logs[:, 0])).tolist()
    values = ql.Matrix(np.sqrt(variances * 365 / days).tolist())
    surface = ql.BlackVarianceSurface(TODAY, ql.NullCalendar(), *grid, values, DAYS)
    surface.setInterpolation("bicubic")
    handle = ql.BlackVolTermStructureHandle(surface)
    return ql.BlackScholesProcess(quote(100.0), flat(0.0), handle)


def bermudan(*days):
    return ql.BermudanExercise([TODAY + day for day in days])


def put(strike=100.0):
    return ql.PlainVanillaPayoff(ql.Option.Put, strike)


def call(strike=100.0):
    return ql.PlainVanillaPayoff(ql.Option.Call, strike)


def npv(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def ours(market, **more):
    return ql.MCDeltaTreeEngine(market, **{"seed": 1, "requiredSamples": 200_000} | more)


def assert_close_below(price, std_error, truth, bias, slack=0.0):
    """A policy's price may lie `bias` (relative) below the truth, and above it only by noise."""
    noise = 3.5 * std_error + slack
    assert truth * (1 - bias) - noise <= price <= truth + noise, (price, std_error, truth)


def assert_prices(option, engine, truth, bias=0.002, slack=0.0):
    assert_close_below(npv(option, engine), option.errorEstimate(), truth, bias, slack)
