"""A callable bond's price, option-adjusted spread and duration, beside QuantLib's tree."""

import QuantLib as ql

import qlstop_quantlib

qlstop_quantlib.register()
today = ql.Settings.instance().evaluationDate = ql.Date(2, 3, 2026)
calendar = ql.UnitedStates(ql.UnitedStates.GovernmentBond)

pillars = [today + ql.Period(tenor) for tenor in ("0D", "1Y", "3Y", "5Y", "12Y")]
zero_rates = [0.036, 0.035, 0.036, 0.038, 0.043]
curve = ql.YieldTermStructureHandle(ql.ZeroCurve(pillars, zero_rates, ql.Actual365Fixed()))
model = ql.HullWhite(curve, 0.04, 0.011)

# 5% until 2035, callable at par on each coupon date from 2028.
issued, maturity = ql.Date(15, 11, 2025), ql.Date(15, 11, 2035)
dates = ql.MakeSchedule(
    issued, maturity, ql.Period("6M"), calendar=calendar, convention=ql.Following
)
par = ql.BondPrice(100, ql.BondPrice.Clean)
calls = [ql.Callability(par, ql.Callability.Call, date) for date in list(dates)[6:-1]]
days = ql.Thirty360(ql.Thirty360.BondBasis)
bond = ql.CallableFixedRateBond(1, 100, dates, [0.05], days, ql.Following, 100, issued, calls)

QUOTED = 96.25
convention = curve, days, ql.Compounded, ql.Semiannual
engines = {
    "qlstop": ql.MCDeltaTreeEngine(model, seed=1),
    "QuantLib's tree": ql.TreeCallableFixedRateBondEngine(model, 500),
}
found = {}
print(f"{'':16}{'clean price':>12}{'OAS, bp':>10}{'duration':>10}")
for name, engine in engines.items():
    bond.setPricingEngine(engine)
    price, oas = bond.cleanPrice(), bond.OAS(QUOTED, *convention, ql.Date(), 1e-6)
    duration = bond.effectiveDuration(oas, *convention, 1e-3)
    found[name] = price, oas, duration
    print(f"{name:16}{price:12.3f}{1e4 * oas:10.1f}{duration:10.2f}")
