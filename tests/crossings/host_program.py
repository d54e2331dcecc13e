"""A random QuantLib program: ``python host_program.py SEED with|without``.

It prints what its native instruments report at each step. If it runs `with` the plugin, it also
prices with our engine, and checks each such price against a fresh engine's. An even seed has an
option, a swaption and a bond. An odd one has term sheets, most of which only our engine prices.
"""

import json
import random
import sys

import numpy as np
import QuantLib as ql

TODAY, DAYS, TARGET = ql.Date(2, 3, 2026), ql.Actual365Fixed(), ql.TARGET()
FEW = {"requiredSamples": 2_000, "nCalibrationSamples": 2_000, "seed": 7}
FIXINGS = [TODAY + day for day in (21, 200, 400)]
PAYDAYS = [day + 14 for day in FIXINGS]
STEPS = 60


def period(years):
    return ql.Period(years, ql.Years)


class Program:
    def __init__(self, seed, has_plugin):
        self.random, self.has_plugin = random.Random(seed), has_plugin
        self.observers, self.heard, self.checked = [], set(), 0
        self.has_term_sheets = seed % 2 == 1
        self.build_market()
        self.native = {name: self.native_twin(name) for name in self.builders()}
        self.ours, self.engines = {}, {}
        for name, build in self.builders().items() if has_plugin else ():
            self.ours[name], self.engines[name] = build(), self.our_engine(name)
            self.ours[name].setPricingEngine(self.engines[name])

    def build_market(self):
        values = {"spot": 100, "vol": 0.25, "rate": 0.03, "other": 0.045, "basis": 0.002}
        values |= {"normal": 0.006, "first": 0.01, "second": 0.01}
        self.quotes = {name: ql.SimpleQuote(value) for name, value in values.items()}
        handles = {name: ql.QuoteHandle(quote) for name, quote in self.quotes.items()}
        self.curves = [ql.FlatForward(0, TARGET, handles[n], DAYS) for n in ("rate", "other")]
        self.curve = ql.RelinkableYieldTermStructureHandle(self.curves[0])
        forecast = ql.ZeroSpreadedTermStructure(self.curve, handles["basis"])
        self.index = ql.Euribor6M(ql.YieldTermStructureHandle(forecast))
        volatility = ql.BlackConstantVol(0, TARGET, handles["vol"], DAYS)
        surface = ql.BlackVolTermStructureHandle(volatility)
        self.process = ql.BlackScholesProcess(handles["spot"], self.curve, surface)
        self.hull_white = ql.HullWhite(self.curve, 0.03, 0.01)
        pieces, reversion = [handles["first"], handles["second"]], ql.SimpleQuote(0.03)
        self.gsr = ql.Gsr(self.curve, [TODAY + period(2)], pieces, [ql.QuoteHandle(reversion)])
        self.normal, self.spread = handles["normal"], handles["basis"]

    def builders(self):
        if self.has_term_sheets:
            names = "note", "function", "floater", "convertible"
            return {name: getattr(self, name) for name in names}
        return {"put": self.put, "swaption": self.swaption, "bond": self.bond}

    def put(self):
        dates = ql.BermudanExercise([TODAY + 200, TODAY + 400])
        return ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), dates)

    def swaption(self):
        start = TARGET.adjust(TODAY + period(2))
        swap = ql.MakeVanillaSwap(period(3), self.index, 0.035, period(0), effectiveDate=start)
        dates = [self.index.fixingDate(date) for date in list(swap.fixedSchedule())[:-1]]
        return ql.Swaption(swap, ql.BermudanExercise(dates))

    def bond(self):
        dates = ql.MakeSchedule(TODAY - 100, TODAY - 100 + period(5), period(1))
        par = ql.BondPrice(100, ql.BondPrice.Clean)
        calls = [ql.Callability(par, ql.Callability.Call, date) for date in list(dates)[2:-1]]
        terms = [0.04], DAYS, ql.Unadjusted, 100, dates[0], calls
        return ql.CallableFixedRateBond(2, 100, dates, *terms)

    def note(self):
        """Its first date passes, and is paid, among the program's evaluation dates."""
        terms = {"initial": 100, "coupon": 2, "coupon_barrier": 0.9, "memory": True, "by": "issuer"}
        return qlstop_quantlib.Note(FIXINGS, PAYDAYS, {FIXINGS[0]: 104}, strike=0.8, **terms)

    def function(self):
        def ratchet(now):
            now.high = np.maximum(now.high, now.prices[:, 0])
            return now.high - now.prices[:, 0]

        terms = ql.BermudanExercise(FIXINGS[1:]), PAYDAYS[1:], {FIXINGS[0]: 104}
        return qlstop_quantlib.CustomInstrument(
            ratchet, *terms, state={"high": 100}, observations=FIXINGS
        )

    def plain_floater(self):
        dates = ql.MakeSchedule(
            TODAY + 100, TODAY + 100 + period(2), ql.Period("6M"), calendar=TARGET
        )
        return ql.FloatingRateBond(2, 100, dates, self.index, ql.Actual360(), spreads=[0.003])

    def floater(self):
        """It is built on the native bond, which must not notice."""
        par = ql.BondPrice(100, ql.BondPrice.Clean)
        calls = [ql.Callability(par, ql.Callability.Call, TODAY + day) for day in (330, 520)]
        return qlstop_quantlib.CallableBond(self.native["floater"], calls)

    def convertible(self):
        dates = ql.MakeSchedule(TODAY - 330, TODAY - 330 + period(3), period(1))
        call = ql.SoftCallability(ql.BondPrice(101, ql.BondPrice.Clean), TODAY + 300, 1.1)
        terms = ql.BermudanExercise(list(dates)), 1.0, [call], dates[0], 2, [0.02], DAYS, dates
        return ql.ConvertibleFixedCouponBond(*terms)

    def native_twin(self, name):
        """The instrument with one of QuantLib's engines, or the nearest that has one."""
        put = self.put, ql.FdBlackScholesVanillaEngine(self.process, 20, 40)
        tree = ql.BinomialCRRConvertibleEngine(self.process, 20, self.spread)
        build, engine = {
            "swaption": (self.swaption, ql.Gaussian1dSwaptionEngine(self.gsr, 16)),
            "bond": (self.bond, ql.TreeCallableFixedRateBondEngine(self.hull_white, 20)),
            "floater": (self.plain_floater, ql.DiscountingBondEngine(self.curve)),
            "convertible": (self.convertible, tree),
        }.get(name, put)
        (twin := build()).setPricingEngine(engine)
        return twin

    def our_engine(self, name):
        rates = {"swaption": self.gsr, "bond": self.hull_white, "floater": self.hull_white}
        credit = {"creditSpread": self.spread} if name == "convertible" else {}
        return ql.MCDeltaTreeEngine(rates.get(name, self.process), **FEW, **credit)

    def move_a_quote(self):
        quote = self.quotes[self.random.choice(sorted(self.quotes))]
        quote.setValue(quote.value() * self.random.uniform(0.95, 1.05))

    def relink(self):
        self.curve.linkTo(self.random.choice(self.curves))

    def change_the_date(self):
        ql.Settings.instance().evaluationDate = TARGET.adjust(TODAY + self.random.randrange(60))

    def recalibrate(self):
        criteria, method = ql.EndCriteria(30, 5, 1e-6, 1e-6, 1e-6), ql.LevenbergMarquardt()
        if self.random.random() < 0.5:
            helpers = self.helpers(ql.Gaussian1dSwaptionEngine(self.gsr, 8))
            self.gsr.calibrateVolatilitiesIterative(helpers, method, criteria)
        else:
            helpers = self.helpers(ql.JamshidianSwaptionEngine(self.hull_white))
            fixed = ql.NoConstraint(), [], [True, False]
            self.hull_white.calibrate(helpers, method, criteria, *fixed)

    def helpers(self, engine):
        legs = ql.Euribor6M(self.curve), period(1), DAYS, ql.Actual360(), self.curve
        quoting = ql.BlackCalibrationHelper.RelativePriceError, ql.nullDouble(), 1.0, ql.Normal
        helpers = [
            ql.SwaptionHelper(period(expiry), period(2), self.normal, *legs, *quoting)
            for expiry in (1, 3)
        ]
        for helper in helpers:
            helper.setPricingEngine(engine)
        return helpers

    def add_an_observer(self):
        """Of one of our instruments. It may ask for the price inside its notice."""
        name, reprices = self.random.choice(sorted(self.native)), self.random.random() < 0.6
        observer = None

        def on_notice():
            self.heard.add(name)
            if reprices:
                self.ours[name].NPV()

        if self.has_plugin:
            observer = ql.Observer(on_notice)
            observer.registerWith(self.ours[name])
        self.observers.append((name, observer))

    def drop_an_observer(self):
        if self.observers:
            self.observers.pop(self.random.randrange(len(self.observers)))

    def ask_for_risk(self):
        name = self.random.choice(sorted(self.native))
        quotes = [self.quotes[each] for each in self.random.sample(sorted(self.quotes), 2)]
        if self.has_plugin:
            found = self.engines[name].sensitivities(self.ours[name], quotes)
            assert found == self.our_engine(name).sensitivities(self.builders()[name](), quotes)

    def ask_for_a_price(self):
        name = self.random.choice(sorted(self.native))
        if self.has_plugin:
            fresh = self.our_engine(name).valuation(self.builders()[name]()).price
            assert self.ours[name].NPV() == fresh, name
            self.checked += 1

    def step(self):
        changes = [self.move_a_quote] * 3 + [self.relink, self.change_the_date, self.recalibrate]
        others = [
            self.add_an_observer,
            self.add_an_observer,
            self.drop_an_observer,
            self.ask_for_risk,
        ]
        action = self.random.choice([*changes, *others, *[self.ask_for_a_price] * 3])
        before = {name: self.ours[name].NPV() for name, observer in self.observers if observer}
        self.heard.clear()
        action()
        for name, price in before.items():
            assert self.ours[name].NPV() == price or name in self.heard, (name, "had no notice")
        prices = [each.NPV() for each in self.native.values()]
        market = [each.value() for each in self.quotes.values()]
        return [action.__name__, *prices, *market, *self.gsr.params(), *self.hull_white.params()]


if __name__ == "__main__":
    if has_plugin := sys.argv[2] == "with":
        import qlstop_quantlib

        qlstop_quantlib.register()
    ql.Settings.instance().evaluationDate = TODAY
    program = Program(int(sys.argv[1]), has_plugin)
    steps = [program.step() for _ in range(STEPS)]
    print(json.dumps({"steps": steps, "checked": program.checked}))
