"""Heston's and Bates's models: their parameters, and what QuantLib says a vanilla is worth."""

import math
from typing import Any

import numpy as np
import QuantLib as ql

from qlstop import Bates, Heston
from qlstop.numerics.black import implied_variances
from qlstop_quantlib._recorded import arguments

_DIFFUSION = "v0", "kappa", "theta", "sigma", "rho"
_JUMPS = "lambda_parameter", "nu", "delta"


def heston_parameters(source: Any) -> dict[str, float]:
    """A model's are those of its last calibration. A process reveals its own to a new model,
    which refuses a zero; the noted arguments have no such limit."""
    model, jumps = source, isinstance(source, ql.BatesProcess | ql.BatesModel)
    names = _DIFFUSION + _JUMPS * jumps
    if not isinstance(source, ql.HestonModel):
        try:
            model = (ql.BatesModel if jumps else ql.HestonModel)(source)
        except RuntimeError:
            return dict(zip(names, arguments(source)[3:], strict=False))
    return {name: getattr(model, name)() for name in names}


def read_heston(source: Any, spot: float, speed: float, **market: Any) -> Heston:
    """Our Heston or Bates model for QuantLib's.

    Its parameters are per year of its curve's day counter; `speed` puts them on our axis.
    """
    known = heston_parameters(source)
    market |= {name: known[name] * speed for name in ("v0", "kappa", "theta", "sigma")}
    if "nu" not in known:
        return Heston(spot, rho=known["rho"], **market)
    return Bates(
        spot,
        rho=known["rho"],
        jump_rate=known["lambda_parameter"] * speed,
        jump_mean=known["nu"],
        jump_volatility=known["delta"],
        **market,
    )


def heston_variance(source: Any, years: float, strike: float) -> float:
    """The implied total variance at a strike in units of the forward, by Fourier inversion.

    The option lasts one year here, and the parameters are scaled to the `years` that it has.
    """
    today = ql.Settings.instance().evaluationDate
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    scaled = [
        value if name in ("rho", "nu", "delta") else value * years
        for name, value in heston_parameters(source).items()
    ]
    market = curve, curve, ql.QuoteHandle(ql.SimpleQuote(1.0)), *scaled
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
    try:
        if len(scaled) > len(_DIFFUSION):
            engine = ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*market)), 1e-9, 100_000)
        else:
            engine = ql.AnalyticHestonEngine(
                ql.HestonModel(ql.HestonProcess(*market)), 1e-9, 100_000
            )
        option.setPricingEngine(engine)
        return float(implied_variances(np.array(strike), np.array(option.NPV())))
    except RuntimeError:  # They take no parameter at its limit.
        return math.nan
