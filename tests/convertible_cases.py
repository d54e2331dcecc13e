"""Seeded convertibles on markets as users build them, each with what its grid needs."""

from types import SimpleNamespace

import numpy as np
import QuantLib as ql

from experiments import deals
from experiments.convertibles import clean, share
from experiments.deals import TODAY
from toys.convertible_grid import Terms, grid_value

DAY_COUNTERS = deals.DAYS, ql.Actual360(), ql.Thirty360(ql.Thirty360.BondBasis)


def seeded(seed):
    rng, calendar = np.random.default_rng([27, seed]), ql.TARGET()

    def pick(*options):
        return options[rng.integers(len(options))]

    issue = calendar.adjust(TODAY - int(rng.integers(0, 170)))
    end = calendar.advance(issue, pick(2, 3, 5), ql.Years)
    tenor, rule = ql.Period(pick(3, 6, 12), ql.Months), ql.DateGeneration.Backward
    schedule = ql.Schedule(issue, end, tenor, calendar, ql.Following, ql.Following, rule, False)
    style = pick("any time", "any time", "any time", "window", "dates", "maturity")
    first, last = (TODAY + 200, end - 30) if style == "window" else (issue, end)
    dates = [day for day in schedule if day > TODAY] if style == "dates" else [end]
    terms = Terms(rng.uniform(0.5, 3), lambda day: first <= day <= last)
    exercise = ql.AmericanExercise(first, last)
    if style in ("dates", "maturity"):
        terms.converts, terms.is_american = set(dates).__contains__, False
        exercise = ql.BermudanExercise(dates) if len(dates) > 1 else ql.EuropeanExercise(end)
    start, price = calendar.adjust(TODAY + int(rng.integers(5, 500))), rng.uniform(100, 108)
    trigger = pick(None, None, 1.2, 1.4)
    days = {
        "none": [],
        "daily": calendar.businessDayList(start, min(end, start + 400)),
        "coupon dates": [day for day in schedule if day >= start],
        "monthly": [start + n for n in range(0, end - start, 30)],
    }[calls := pick("none", "daily", "daily", "coupon dates", "monthly")]
    terms.calls = dict.fromkeys(days, (price, trigger))
    terms.puts = {start + 60: rng.uniform(95, 104)} if rng.random() < 0.5 else {}
    offers = [ql.Callability(clean(x), ql.Callability.Put, day) for day, x in terms.puts.items()]
    for day in days:
        hard = ql.Callability(clean(price), ql.Callability.Call, day)
        offers.append(ql.SoftCallability(clean(price), day, trigger) if trigger else hard)
    curve = deals.sloping(rng.uniform(0, 0.05), rng.uniform(0.02, 0.06), pick(*DAY_COUNTERS))
    given, counter = (exercise, terms.ratio, offers, issue, pick(0, 2, 3)), pick(*DAY_COUNTERS)
    kind = pick("fixed", "fixed", "zero", "floating")
    if kind == "fixed":
        bond = ql.ConvertibleFixedCouponBond(*given, [rng.uniform(0, 0.08)], counter, schedule)
    elif kind == "zero":
        bond = ql.ConvertibleZeroCouponBond(*given, counter, schedule, pick(100.0, 110.0))
    else:
        index = ql.Euribor(tenor, deals.sloping(0.03, 0.045))
        for day in calendar.businessDayList(issue - 10, TODAY - 1):
            index.addFixing(day, 0.028, True)
        bond = ql.ConvertibleFloatingRateBond(*given, index, 2, [0.005], counter, schedule)
    spot, paid = rng.uniform(65, 135) / terms.ratio, pick("nothing", "a yield", "cash")
    if paid == "cash":
        terms.dividends = {TODAY + n: 0.02 * spot for n in range(70, end - TODAY, 182)}
    dividend_yield = rng.uniform(0.01, 0.06) * (paid == "a yield")
    process = share(spot, curve, rng.uniform(0.15, 0.5), pick(*DAY_COUNTERS[:2]), dividend_yield)
    hazards = rng.uniform(0, 0.08, 3).tolist()
    default_curve = ql.HazardRateCurve([TODAY, TODAY + 400, end + 9], hazards, ql.Actual360())
    recovery, drop = pick(0.0, 0.4, 0.7), pick(0.0, 0.3, 1.0)
    keywords = {"defaultCurve": default_curve, "recovery": recovery, "defaultDrop": drop}
    keywords["dividends"] = deals.cash_dividends(
        list(terms.dividends), list(terms.dividends.values())
    )
    return SimpleNamespace(
        bond=bond,
        process=process,
        keywords=keywords,
        words=f"{kind}, {style}, calls {calls} {trigger}, {paid}, drop {drop}",
        truth=lambda: grid_value(bond, terms, process, default_curve, recovery, drop),
    )
