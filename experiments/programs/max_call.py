"""The five-asset max-call as a user's whole script: ``max_call.py ENGINE [--seed N]``."""

import json
import sys

import QuantLib as ql

name, seed = sys.argv[1], int(sys.argv[3]) if len(sys.argv) > 3 else 1
if name == "MCDeltaTreeEngine":
    import qlstop_quantlib

    qlstop_quantlib.register()

today, days, scale = ql.Date(2, 3, 2026), ql.Actual365Fixed(), 365 / 360  # 120 days are a third.
ql.Settings.instance().evaluationDate = today
volatility = ql.BlackConstantVol(today, ql.NullCalendar(), 0.2 * scale**0.5, days)
process = ql.BlackScholesMertonProcess(
    ql.QuoteHandle(ql.SimpleQuote(100)),
    ql.YieldTermStructureHandle(ql.FlatForward(today, 0.1 * scale, days)),
    ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05 * scale, days)),
    ql.BlackVolTermStructureHandle(volatility),
)
market = ql.StochasticProcessArray([process] * 5, [[i == j for j in range(5)] for i in range(5)])
payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100))
option = ql.BasketOption(payoff, ql.BermudanExercise([today + 120 * n for n in range(1, 10)]))

sizes = {"timeSteps": 9, "nCalibrationSamples": 100_000, "requiredSamples": 400_000}
option.setPricingEngine(getattr(ql, name)(market, "pseudorandom", seed=seed, **sizes))
print(json.dumps({"price": option.NPV(), "std_error": option.errorEstimate()}))
