"""QuantLib processes as models."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, cast

import numpy as np
import QuantLib as ql

from qlstop import American, Barrier, BlackScholes, Contract, Lookback, QlstopError
from qlstop._limits import MAX_AMOUNT
from qlstop.contracts.options.payoffs import Striked
from qlstop.core.contract import BaseContract
from qlstop.models.correlation import checked_correlation
from qlstop.models.curves import Term
from qlstop.models.equity.adjusted import Escrowed, Quanto
from qlstop.models.equity.base import DayCounts, EquityModel
from qlstop.numerics.arrays import Doubles
from qlstop_quantlib._arguments import MarketOptions, curve_handle_of
from qlstop_quantlib._calendar import AgeingCalendar, Calendar
from qlstop_quantlib._generator import curve_holder, generated_model, require_a_price
from qlstop_quantlib._heston import LiveHeston
from qlstop_quantlib._instruments import Option
from qlstop_quantlib._local import given_local_surface
from qlstop_quantlib._parametric import parametric_of
from qlstop_quantlib._recorded import arguments
from qlstop_quantlib._volatility import Needs, has_no_strikes, read_volatility, strike_volatility


class Market:
    """A live process or model, with what the engine was told of dividends and currencies."""

    def __init__(self, source: Any, options: MarketOptions) -> None:
        self.source, self.options = source, options
        self.parametric = parametric_of(source, options)
        process = self.parametric.process if self.parametric else source
        array = isinstance(process, ql.StochasticProcessArray)
        parts: list[Any] = arguments(process) if array else [[process], 0.0]
        self.assets, self._correlation = parts
        are_lognormal = all(isinstance(e, ql.GeneralizedBlackScholesProcess) for e in self.assets)
        self.is_fast = bool(self.parametric or are_lognormal) and options.leverage is None
        for each in () if self.parametric else self.assets:
            require_a_price(each)
        self._require_room_for(options)
        self.yield_shifts = [ql.SimpleQuote(0.0) for _ in self.assets]
        self.discount_curve = self._handle(options.discount_curve)
        # What has been read of the yield curves serves every option, until `forget`.
        self._interest: dict[Any, Callable[[int], float]] = {}

    def _require_room_for(self, options: MarketOptions) -> None:
        """Refuse dividends and a quanto that this process cannot have."""
        assets, name = len(self.assets), type(self.generating()).__name__
        if (options.dividends or options.quanto) and not self.is_fast:
            raise QlstopError(
                "dividends and quantoHelper need a Black-Scholes, Merton, Heston or Bates process; "
                f"got {name}. Put them in the process's own drift."
            )
        if (options.quanto or options.escrowed) and assets > 1:
            raise QlstopError(
                f"quantoHelper and escrowed dividends need a process of one asset; got {name}. Put "
                "them in the process's own drift."
            )
        if options.dividends and len(options.dividends) != assets:
            raise QlstopError(
                f"dividends must have a list for each of the process's {assets} asset(s), with an "
                f"empty one for a share that pays none; got {len(options.dividends)}."
            )

    def generating(self) -> Any:
        """The process that QuantLib's generator would run."""
        if self.options.leverage is None:
            return self.source
        return cast(LiveHeston, self.parametric).with_leverage(self.options.leverage)

    def dividend_curve(self, asset: int) -> Any:
        """An asset's yield curve, with its item of `yield_shifts`, which only dividendRho moves."""
        curve, shift = curve_holder(self.assets[asset]).dividendYield(), self.yield_shifts[asset]
        if shift.value():
            curve = ql.ZeroSpreadedTermStructure(curve, ql.QuoteHandle(shift))
            curve.enableExtrapolation()
        return curve

    def forget(self) -> None:
        self._interest.clear()

    def interest(self, calendar: Calendar, name: Any, curve: Any) -> Callable[[int], float]:
        """The interest that a curve accrues by each day. What is read is kept under this name."""
        if isinstance(calendar, AgeingCalendar):
            return cache(calendar.interest(curve))
        key = name, calendar.today.serialNumber(), curve.referenceDate().serialNumber()
        return self._interest.setdefault(key, cache(calendar.interest(curve)))

    def thin(self, calendar: Calendar, contract: Option) -> None:
        """An American, a continuous watch and a smile need their curves on every day."""
        surfaces = [] if self.parametric or not self.is_fast else self.assets
        is_watched = (
            contract.barrier if isinstance(contract, Contract) else contract.fixings == "continuous"
        )
        if (
            self.is_fast
            and not (is_watched or self.options.quanto or isinstance(contract.exercise, American))
            and all(has_no_strikes(each.blackVolatility()) for each in surfaces)
            and not any(self.local_surface(each, calendar) for each in surfaces)
        ):
            ex_dates = [time for time, _ in self._cash_dividends(calendar)]
            dates = contract.exercise.schedule(np.empty(0))
            calendar.read_only_at(np.concatenate([dates, ex_dates, contract.watch_times()]))

    def _handle(self, given: Any) -> Any:
        if given is not None:
            return curve_handle_of("discountCurve", given)
        if first := curve_holder(self.assets[0]):
            return first.riskFreeRate()  # as in QuantLib's basket engines
        raise QlstopError(
            f"Pricing needs a discount curve, and {type(self.source).__name__} reveals none. "
            "Pass discountCurve=... to the engine."
        )

    @property
    def observables(self) -> list[Any]:
        quanto = self.options.quanto[:3] if self.options.quanto else ()
        own = [each for each in (self.source, self.options.leverage) if each is not None]
        return [*own, self.discount_curve.asObservable(), *quanto, *self.yield_shifts]

    @property
    def yield_curves(self) -> list[Any]:
        """The discount curve, and each asset's own risk-free curve."""
        holders = filter(None, map(curve_holder, self.assets))
        return [self.discount_curve, *(each.riskFreeRate() for each in holders)]

    def _structures(self) -> list[Any]:
        """Every term structure that the process reveals."""
        names = "riskFreeRate", "dividendYield", "blackVolatility"
        holders = filter(None, map(curve_holder, self.assets))
        return [getattr(each, name)() for each in holders for name in names if hasattr(each, name)]

    def calendar(self, dates: Any) -> Calendar:
        """The axis of time for these exercise dates.

        It starts at the discount curve's reference date, where QuantLib's NPV lives, unless
        the market starts to move before that curve settles.
        """
        structures, evaluation_date = self._structures(), ql.Settings.instance().evaluationDate
        starts = [max(each.referenceDate(), evaluation_date) for each in structures]
        calendar = Calendar(min([self.discount_curve.referenceDate(), *starts]), dates)
        calendar.warn_of_distant_starts(structures, self.discount_curve)
        return calendar

    def model(
        self, calendar: Calendar, contract: BaseContract, steps_per_year: float | None
    ) -> EquityModel:
        if not self.is_fast:
            checked_correlation(self._correlation, len(self.assets))  # QuantLib would repair it
            curve = self.discount_curve
            return generated_model(self.generating(), self.assets, curve, calendar, steps_per_year)
        market: dict[str, Any] = {
            "rate": self.rate(calendar),
            "dividend_yield": [self._yield(asset, calendar) for asset in range(len(self.assets))],
            "dividends": self._cash_dividends(calendar),
        }
        if self.parametric:
            model = self.parametric.model(calendar, self.strikes(contract)[0], **market)
        else:
            still = BlackScholes(self.spots, 0.0, correlation=self._correlation, **market)
            model = replace(still, volatility=self._volatilities(still, calendar, contract))
        if self.options.escrowed and model.dividends:
            return Escrowed(model)
        return self._quanto(model, calendar) if self.options.quanto else model

    @property
    def spots(self) -> list[float]:
        return [each.initialValues()[0] for each in self.assets]

    def rate(self, calendar: Calendar) -> Term:
        return calendar.longer_term(self.interest(calendar, "discount", self.discount_curve))

    def dividends(self, calendar: Calendar, asset: int) -> list[Any]:
        """Those of one asset that are still to come."""
        return [
            each
            for each in (self.options.dividends[asset] if self.options.dividends else ())
            if each.date() >= calendar.today and not calendar.is_past(each.date())
        ]

    def _cash_dividends(self, calendar: Calendar) -> list[tuple[float, list[float]]]:
        """Each one's time, and an amount for every asset."""
        assets = range(len(self.assets))
        return [
            (calendar.time(each.date()), [each.amount() * (other == asset) for other in assets])
            for asset in assets
            for each in self.dividends(calendar, asset)
        ]

    def strikes(self, contract: Any) -> list[float]:
        """For each asset: the contract's strike if that is a level of the asset, or its spot."""
        if hasattr(contract, "strikes"):
            return list(contract.strikes(self.spots))
        if isinstance(contract, Lookback):
            return [contract.strike or self.spots[0]]
        payoff, spots = contract.payoff, self.spots
        if not isinstance(payoff, Striked) or payoff.weights is not None:
            return spots
        if not 0 < payoff.strike < MAX_AMOUNT:  # It is sure to pay, once any barrier is touched.
            barrier = contract.barrier if isinstance(contract, Contract) else None
            return [barrier.level] if isinstance(barrier, Barrier) else spots
        on_one_asset = len(spots) == 1 or payoff.on in ("max", "min")
        return [payoff.strike] * len(spots) if on_one_asset else spots

    def require_one_volatility(self, strikes: list[list[float]]) -> None:
        """Refuse contracts with these strikes, if each would have a market of its own."""
        is_merton = isinstance(self.source, ql.Merton76Process)
        reads_the_strike = is_merton or not (self.parametric or self.options.local_volatility)
        for asset, process in enumerate(self.assets) if reads_the_strike else ():
            own = sorted({each[asset] for each in strikes})
            if len(own) > 1 and not has_no_strikes(process.blackVolatility()):
                raise QlstopError(
                    "A netting set needs one market, but this engine takes each strike's own "
                    f"volatility; got the strikes {own[0]:g} and {own[-1]:g}. Give it a flat "
                    "surface or, under Black-Scholes, pass localVol=True."
                )

    def local_surface(self, process: Any, calendar: Calendar) -> Any:
        """The one that the process was given, if it is to be simulated."""
        wanted = self.options.local_volatility and not self.parametric
        return given_local_surface(process, calendar) if wanted else None

    def _volatilities(
        self, still: EquityModel, calendar: Calendar, contract: BaseContract
    ) -> list[Any]:
        """Each asset's volatility. `still` is the market with none, which gives the forwards."""
        others = np.append(contract.watch_times(), contract.event_times())
        dates = np.union1d(contract.exercise_times(still), others)
        escrow = Escrowed(still).escrow(np.array([0, dates[-1]]))[0] if self.options.escrowed else 0

        def forwards(asset: int, times: Doubles) -> Doubles:
            spot = max(still.spots[asset] - escrow, 1e-12)
            return np.asarray(spot * np.exp(still.log_growth(times)[:, asset]))

        assets = list(zip(self.assets, self.strikes(contract), strict=True))
        if not self.options.local_volatility:
            return [strike_volatility(each.blackVolatility(), calendar, k) for each, k in assets]
        return [
            read_volatility(
                each,
                self.local_surface(each, calendar),
                calendar,
                Needs(dates, strike, partial(forwards, asset)),
            )
            for asset, (each, strike) in enumerate(assets)
        ]

    def _yield(self, asset: int, calendar: Calendar) -> Term:
        """The yield that gives the process its own forward when the discount curve is the rate."""
        paid = self.interest(calendar, (asset, "yield"), self.dividend_curve(asset))
        own = self.interest(calendar, (asset, "rate"), self.assets[asset].riskFreeRate())
        discount = self.interest(calendar, "discount", self.discount_curve)
        return calendar.term(lambda day: paid(day) + (discount(day) - own(day)))

    def _quanto(self, model: EquityModel, calendar: Calendar) -> Quanto:
        domestic, foreign, surface, correlation, level = self.options.quanto
        at_home, abroad = calendar.interest(domestic), calendar.interest(foreign)
        volatility = strike_volatility(ql.BlackVolTermStructureHandle(surface), calendar, level)
        return Quanto(
            model, calendar.term(lambda d: at_home(d) - abroad(d)), volatility, correlation
        )

    def day_counts(self, calendar: Calendar, contract: BaseContract) -> DayCounts | None:
        """What turns Greeks on our axis of time into those of QuantLib's analytic engine."""
        if not self.is_fast:
            return None
        if self.parametric:
            clocks, units = [self.parametric.clock], [self.parametric.volatility_unit(calendar)]
        else:
            clocks = [self.local_surface(e, calendar) or e.blackVolatility() for e in self.assets]
            units = [calendar.unit(each, power=2) for each in clocks]
        ageing = None
        if not all(map(calendar.is_even, [self.discount_curve, *clocks, *self._structures()])):
            ageing = self.model(AgeingCalendar(calendar), contract, None)
        year = calendar.speed(clocks[0]) or 1.0
        return DayCounts(calendar.unit(self.discount_curve, power=1), units, year, ageing)
