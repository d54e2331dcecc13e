"""A knock-out on a Heston model that is calibrated to a smile, beside QuantLib's grid."""

import QuantLib as ql

import qlstop_quantlib

qlstop_quantlib.register()
today = ql.Settings.instance().evaluationDate = ql.Date(2, 3, 2026)
calendar = ql.TARGET()


def quote(value: float) -> ql.QuoteHandle:
    return ql.QuoteHandle(ql.SimpleQuote(value))


pillars = [today + ql.Period(tenor) for tenor in ("0D", "6M", "1Y", "3Y")]
rates = ql.YieldTermStructureHandle(
    ql.ZeroCurve(pillars, [0.02, 0.024, 0.027, 0.03], ql.Actual365Fixed())
)
dividends = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.015, ql.Actual365Fixed()))
model = ql.HestonModel(ql.HestonProcess(rates, dividends, quote(100), 0.04, 1.5, 0.04, 0.5, -0.5))

strikes = 80, 90, 100, 110, 120
smile = {
    "3M": (0.287, 0.238, 0.190, 0.152, 0.148),
    "6M": (0.267, 0.228, 0.190, 0.158, 0.145),
    "1Y": (0.247, 0.219, 0.193, 0.169, 0.153),
    "2Y": (0.233, 0.215, 0.199, 0.185, 0.173),
}
helpers = []
for tenor, volatilities in smile.items():
    for strike, volatility in zip(strikes, volatilities, strict=True):
        terms = ql.Period(tenor), calendar, 100.0, strike, quote(volatility), rates, dividends
        helper = ql.HestonModelHelper(*terms, ql.BlackCalibrationHelper.ImpliedVolError)
        helper.setPricingEngine(ql.AnalyticHestonEngine(model))
        helpers.append(helper)
model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(500, 50, 1e-8, 1e-8, 1e-8))
print("theta, kappa, sigma, rho and v0:", [round(each, 4) for each in model.params()])

call = ql.PlainVanillaPayoff(ql.Option.Call, 100)
option = ql.BarrierOption(ql.Barrier.DownOut, 95, 0.0, call, ql.EuropeanExercise(pillars[2]))

option.setPricingEngine(ql.FdHestonBarrierEngine(model, 200, 200, 100))
on_grid = option.NPV()
option.setPricingEngine(ql.MCDeltaTreeEngine(model, seed=1))
price, error = option.NPV(), option.errorEstimate()

print(f"qlstop           {price:.4f} ± {error:.4f}")
print(f"QuantLib's grid  {on_grid:.4f}")
