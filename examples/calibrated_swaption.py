"""A Bermudan swaption on a bootstrapped curve and a calibrated Gsr, with bucketed delta and vega,
beside QuantLib's Gaussian1d engine."""

import QuantLib as ql

import qlstop_quantlib

qlstop_quantlib.register()
today = ql.Settings.instance().evaluationDate = ql.Date(2, 3, 2026)
calendar, fixed_days = ql.TARGET(), ql.Thirty360(ql.Thirty360.BondBasis)
BASIS_POINT = 1e-4

market = {"1Y": 0.021, "2Y": 0.023, "4Y": 0.0255, "7Y": 0.028, "10Y": 0.0295}
swap_rates = {tenor: ql.SimpleQuote(rate) for tenor, rate in market.items()}
conventions = calendar, ql.Annual, ql.ModifiedFollowing, fixed_days, ql.Euribor6M()
swaps = [
    ql.SwapRateHelper(ql.QuoteHandle(rate), ql.Period(tenor), *conventions)
    for tenor, rate in swap_rates.items()
]
curve = ql.YieldTermStructureHandle(ql.PiecewiseLogCubicDiscount(today, swaps, ql.Actual365Fixed()))
index = ql.Euribor6M(curve)

swap = ql.MakeVanillaSwap(ql.Period("5Y"), index, 0.03, ql.Period("2Y"), nominal=1e6)
dates = [index.fixingDate(start) for start in list(swap.fixedSchedule())[:-1]]
swaption = ql.Swaption(swap, ql.BermudanExercise(dates))

# One volatility for each exercise date, calibrated to the European that ends with the swap.
volatilities = [ql.SimpleQuote(0.01) for _ in dates]
handles = [ql.QuoteHandle(each) for each in volatilities]
model = ql.Gsr(curve, dates[:-1], handles, [ql.QuoteHandle(ql.SimpleQuote(0.03))])
helpers = []
for date, normal in zip(dates, (0.0074, 0.0073, 0.0072, 0.0070, 0.0069), strict=True):
    terms = date, swap.maturityDate(), ql.QuoteHandle(ql.SimpleQuote(normal)), index
    legs = ql.Period("1Y"), fixed_days, ql.Actual360(), curve
    quoting = ql.BlackCalibrationHelper.RelativePriceError, ql.nullDouble(), 1.0, ql.Normal
    helpers.append(ql.SwaptionHelper(*terms, *legs, *quoting))
    helpers[-1].setPricingEngine(ql.Gaussian1dSwaptionEngine(model))
criteria = ql.EndCriteria(200, 10, 1e-8, 1e-8, 1e-8)
model.calibrateVolatilitiesIterative(helpers, ql.LevenbergMarquardt(), criteria)
calibrated = list(model.params())

engine = ql.MCDeltaTreeEngine(model, seed=1)
swaption.setPricingEngine(engine)
price, error = swaption.NPV(), swaption.errorEstimate()
deltas = engine.sensitivities(swaption, list(swap_rates.values()))
vegas = engine.sensitivities(swaption, volatilities)

# QuantLib's own, by bumping. Moving a Gsr's quote would erase its calibration, so its parameters
# move instead. The first of those is the reversion.
swaption.setPricingEngine(ql.Gaussian1dSwaptionEngine(model, 128))
on_grid, grid_deltas, grid_vegas = swaption.NPV(), [], []
for tenor, rate in swap_rates.items():
    prices = []
    for shift in (BASIS_POINT, -BASIS_POINT, 0):
        rate.setValue(market[tenor] + shift)
        prices.append(swaption.NPV())
    grid_deltas.append((prices[0] - prices[1]) / (2 * BASIS_POINT))
for bucket in range(1, len(calibrated)):
    prices = []
    for shift in (BASIS_POINT, -BASIS_POINT):
        moved = [abs(each) + shift * (place == bucket) for place, each in enumerate(calibrated)]
        model.setParams(ql.Array(moved))
        prices.append(swaption.NPV())
    grid_vegas.append((prices[0] - prices[1]) / (2 * BASIS_POINT))
model.setParams(ql.Array(calibrated))

print(f"{'':34}{'qlstop':>20}{'QuantLib':>12}")
print(f"{'price':34}{price:12.2f} ± {error:5.2f}{on_grid:12.2f}")
names = [f"delta for 1 bp of the {tenor} swap" for tenor in swap_rates]
names += [f"vega for 1 bp until {date.ISO()}" for date in dates]
for name, ours, theirs in zip(names, deltas + vegas, grid_deltas + grid_vegas, strict=True):
    value, noise, other = (BASIS_POINT * each for each in (*ours, theirs))
    print(f"{name:34}{value:12.2f} ± {noise:5.2f}{other:12.2f}")
