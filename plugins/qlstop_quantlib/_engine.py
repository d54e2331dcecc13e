"""The pricing engine, and which one an option has."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import QuantLib as ql

from qlstop import Decision, Valuation
from qlstop.numerics.moments import Estimate
from qlstop_quantlib._pricer import Pricer
from qlstop_quantlib._signatures import translated
from qlstop_quantlib._wrapping import refuse_until_registered

if TYPE_CHECKING:
    from qlstop_quantlib._exposure import ExposureProfile


class MCDeltaTreeEngine:
    """Prices options, notes, swaptions, callable bonds and convertibles with Δ-trees.

    It takes the arguments of the QuantLib engine that it replaces, in their order and with their
    meaning: a tree, a grid, a formula for Americans, ``MCAmericanEngine`` or
    ``MCAmericanBasketEngine``. docs/engines.md lists those engines. Arguments that only size a grid
    are accepted and unused. Unless `traits` are named or `seed` is 0, the seed is always the same.

    `process` may also be a ``HestonModel``, a ``BatesModel`` or a
    ``PiecewiseTimeDependentHestonModel``. `dividends`, `cashDividendModel`, `quantoHelper` and
    `localVol` are as in ``FdBlackScholesVanillaEngine``, but `localVol` is on by default if no
    argument is a grid's. Its own keywords are `preset`, `engine`, `features`, `bags`, `maxDepth`,
    `minNodeSize`, `threads`, `discountCurve` and `averageStrike`; docs/quantlib.md has them all. It
    also takes ``**sweep.best_params`` as they are spelled, and a fitted `policy` of the same
    contract, which it follows with no new fit.

    `shortRateModel`, a ``HullWhite`` on the process's own curve, makes a share's rates random.
    `rateCorrelation` is the short rate's correlation with the price, or with each of several.

    With several shares, `dividends` has a list for each. A convertible takes a `defaultCurve` or a
    `creditSpread`, with `recovery` and `defaultDrop`; and `triggerDays`, `pastCloses` and
    `callWindows`. See docs/convertibles.md.

    For a swaption or a bond, `process` is a ``HullWhite``, ``Vasicek``, ``BlackKarasinski``,
    ``G2``, ``Gsr`` or `LiborMarketModel`. A bond may have a `noticePeriod` and `callWindows`; see
    docs/bonds.md.
    """

    def __init__(self, process: Any = None, traits: Any = None, *args: Any, **kwargs: Any) -> None:
        self._pricer = Pricer(translated(process, traits, args, kwargs))
        refuse_until_registered(MCDeltaTreeEngine)

    @classmethod
    def make(cls, process: Any = None, *args: Any, **kwargs: Any) -> "MCDeltaTreeEngine":
        """As ``FdBlackScholesVanillaEngine.make`` and ``FdHestonVanillaEngine.make``."""
        named: dict[str, Any] = dict(zip(("dividends", "quantoHelper"), args, strict=False))
        steps, *rest = args[2:] or [kwargs.pop("tGrid", 100)]
        return cls(process, steps, *rest, **named, **kwargs)

    def valuation(self, option: Any, *, upper: bool = False, greeks: bool = False) -> Valuation:
        """The full result behind ``option.NPV()``: policy, probabilities, settings, timings.

        The `upper` bound and the `greeks` are computed when first asked for, and then kept.
        """
        return self._pricer.valuation(option, upper=upper, greeks=greeks)

    def sensitivities(
        self, option: Any, quotes: Sequence[Any], shift: float | None = None
    ) -> list[Estimate]:
        """The derivative of the price by each ``ql.SimpleQuote``, as a `value` and a `std_error`.

        Each quote is moved up and down by `shift` in turn, and put back. By default the shift suits
        the quote's size and the price's curvature, and `std_error` covers its bias. The policy and
        the random numbers stay the same. A calibrated ``Gsr`` moves around its calibration.
        """
        return self._pricer.sensitivities(option, quotes, shift)

    def exposure(self, trades: Any, dates: Any, quantile: float = 0.975) -> "ExposureProfile":
        """The exposure of a netting set on each of the `dates`, under this engine's model.

        Each of the `trades` is an instrument, or an instrument and its quantity: swaptions, swaps
        and callable bonds, or options and notes on shares. Exercise follows the policy that this
        engine prices, and a swaption that settles physically lives on as its swap. The `dates` are
        ``ql.Date``, Python dates or periods from today.

        The result has ``to_frame()``, with a row for each date, and ``cva(default_curve,
        recovery=0.4)``, which gives a `value` and a `std_error`. See docs/exposure.md.
        """
        from qlstop_quantlib._exposure import profile_of

        return profile_of(self._pricer, trades, dates, quantile)

    def decide(self, option: Any, date: Any, state: Any) -> Decision:
        """What the option's policy does on an exercise date in one state, and why.

        `date` is a ``ql.Date`` or the date's number. `state` is as for `Policy.decide`.
        """
        when = (
            (date.ISO() if date != ql.Date() else str(date)) if isinstance(date, ql.Date) else date
        )
        return self.valuation(option).policy.decide(when, state)


def pricer_of(engine: MCDeltaTreeEngine) -> Pricer:
    return engine._pricer  # noqa: SLF001 (the one way behind the public object)


def engine_of(option: Any) -> MCDeltaTreeEngine | None:
    return vars(option).get("_qlstop_engine")


def answering_engine(option: Any) -> MCDeltaTreeEngine | None:
    """A frozen option keeps the results of the engine that it had then: ours, or a native one."""
    engine: MCDeltaTreeEngine | None = vars(option).get("_qlstop_frozen_with", engine_of(option))
    return engine
