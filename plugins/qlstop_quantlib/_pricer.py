"""What is behind the engine: a market's reader, and a lazy link to each option."""

import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, cast

import QuantLib as ql

import qlstop
from qlstop import Policy, QlstopError, Valuation
from qlstop.models.equity.external import External
from qlstop.numerics.moments import Estimate
from qlstop.numerics.precompile import compiling_on
from qlstop.numerics.workers import cores
from qlstop.policies.policy import unwrap
from qlstop.valuation.api import evaluate, extend
from qlstop.valuation.listeners import announce
from qlstop.valuation.transfer import transferred
from qlstop_quantlib._arguments import by_name, draws_a_seed, read_policy, read_settings
from qlstop_quantlib._equities import EquityReader
from qlstop_quantlib._notices import Watcher, evaluation_date, is_frozen, notify_observers
from qlstop_quantlib._parametric import SOURCES
from qlstop_quantlib._recorded import revealed
from qlstop_quantlib._sensitivities import sensitivities
from qlstop_quantlib._signatures import Call
from qlstop_quantlib._snapshot import Reader, Snapshot, Steps
from qlstop_quantlib._term_sheets import DatedInstrument


class Link:
    """What an engine remembers of one option."""

    is_attached = False  # the option has this engine now
    result: tuple[Snapshot, Valuation] | None = None  # the last, with what it was priced on
    fresh_on: Any = None  # `Pricer._fingerprint` then, or None once a notice has come
    dividend_rhos: tuple[Snapshot, list[Estimate]] | None = None
    _is_quiet = False

    def __init__(self, option: Any) -> None:
        self._option = weakref.ref(option)
        self.watcher = Watcher(partial(_outdate_one, weakref.ref(self)))  # of its own observables

    @contextmanager
    def quiet(self) -> Iterator[None]:
        """Meanwhile no notice reaches the option's observers."""
        was_quiet, self._is_quiet = self._is_quiet, True
        try:
            yield
        finally:
            self._is_quiet = was_quiet

    def pass_notice_on(self) -> None:
        """Notify the option's observers.

        As in QuantLib, a frozen option passes none on, nor one that its observers cause.
        """
        option = self._option()
        if option is not None and self.is_attached and not (self._is_quiet or is_frozen(option)):
            with self.quiet():
                notify_observers(option)


class Pricer:
    def __init__(self, call: Call) -> None:
        given = by_name(call)
        self._policy = policy = read_policy(given)
        self.has_a_given_policy = policy is not None
        self.has_drawn_seed = draws_a_seed(call.traits, given)
        a_year = given.get("timeStepsPerYear", policy and policy.settings.steps_per_year)
        steps = Steps(given.get("timeSteps"), a_year)
        settings = read_settings(call.traits, given)
        self.reader: Reader = _reader_class(call.source)(call, given, settings, steps)
        self._threads = settings.get("threads") or cores()
        self._links: weakref.WeakKeyDictionary[Any, Link] = weakref.WeakKeyDictionary()
        self._watcher = Watcher(partial(_outdate_all, weakref.ref(self)))
        self._watcher.watch([*self.reader.observables, evaluation_date()])

    def valuation(self, option: Any, *, upper: bool = False, greeks: bool = False) -> Valuation:
        snapshot, valuation = self.priced(option)
        extended = extend(valuation, upper=upper, greeks=greeks)
        self.link(option).result = snapshot, extended
        return valuation if extended is valuation else announce(extended)

    def priced(self, option: Any) -> tuple[Snapshot, Valuation]:
        """The last result if it is fresh or the option is frozen, or else a new one."""
        self._require_live(option)
        link, now = self.link(option), self._fingerprint()
        if link.result is not None and (is_frozen(option) or link.fresh_on == now):
            return link.result
        with compiling_on(self._threads):  # Checking the market may be the first to compile.
            last, link.result, link.fresh_on = link.result, None, now
            try:
                with link.quiet():
                    snapshot = self.reader.snapshot(option)
            except QlstopError:
                link.watcher.watch(self.reader.observables_of(option))
                raise
            link.watcher.watch(snapshot.observables)
            # One change reaches us by many ways, and an observer may ask for the price after each.
            if last and snapshot.repeats(last[0]):
                link.result = last
            else:
                link.result = snapshot, announce(_valued(snapshot, self._policy))
        return link.result

    def _fingerprint(self) -> Any:
        """All that may change with no notice to us, or before that notice has come."""
        settings = ql.Settings.instance()
        return (
            settings.evaluationDate.serialNumber(),
            settings.includeTodaysCashFlows,
            settings.includeReferenceDateEvents,
            settings.enforcesTodaysHistoricFixings,
            self.reader.fingerprint(),
        )

    def sensitivities(self, option: Any, quotes: Any, shift: float | None) -> list[Estimate]:
        """The options' observers get one notice, once the quotes are back."""
        try:
            return self._derivatives(option, quotes, shift)
        finally:
            _pass_notices_on(self.links)

    def dividend_rhos(self, option: Any) -> list[Estimate]:
        """The derivative by each asset's dividend yield, which is kept as a Greek is."""
        link, (snapshot, _) = self.link(option), self.priced(option)
        if not (link.dividend_rhos and link.dividend_rhos[0] is snapshot):
            shifts = cast(EquityReader, self.reader).yield_shifts()
            link.dividend_rhos = snapshot, self._derivatives(option, shifts, None)
        return link.dividend_rhos[1]

    def _derivatives(self, option: Any, quotes: Any, shift: float | None) -> list[Estimate]:
        """Moving a quote outdates every result of this engine. It is put back, so they stand."""
        self._require_live(option)
        if is_frozen(option):
            raise QlstopError(
                "Sensitivities need the live market; this option is frozen. Unfreeze it."
            )
        valuation = self.valuation(option)
        kept = [(link, link.result, link.fresh_on) for link in self.links]
        try:
            with ExitStack() as stack:
                for link, *_ in kept:
                    stack.enter_context(link.quiet())
                return sensitivities(valuation, self.reader, option, quotes, shift)
        finally:
            for link, result, fresh_on in kept:
                link.result, link.fresh_on = result, fresh_on

    @property
    def links(self) -> list[Link]:
        return list(self._links.values())

    def link(self, option: Any) -> Link:
        if option not in self._links:
            self._links[option] = Link(option)
        return self._links[option]

    def snapshot(self, option: Any) -> Snapshot:
        self._require_live(option)
        return self.reader.snapshot(option)

    def _require_live(self, option: Any) -> None:
        self.reader.require_supported(option)
        require_live(option, "a valuation")


def _reader_class(process: Any) -> Callable[..., Reader]:
    """The reader of rates is imported only for what is no market of shares."""
    if isinstance(process, SOURCES):
        return EquityReader
    from qlstop_quantlib._rates.reader import MODELS, RatesReader

    return RatesReader if isinstance(process, MODELS) else EquityReader


def require_live(option: Any, result: str) -> None:
    if option.isExpired() and isinstance(option, DatedInstrument):
        raise QlstopError(
            f"Only a live {type(option).__name__} has {result}; this one has ended, and has paid "
            "all that it owed. Its NPV() is 0."
        )
    if option.isExpired():
        is_bond = isinstance(option, ql.Bond)
        last = option.maturityDate() if is_bond else revealed(option, "exercise", 1).lastDate()
        raise QlstopError(
            f"Only a live {'bond' if is_bond else 'option'} has {result}; this one expired on "
            f"{last}. Its NPV() is 0."
        )


def _valued(snapshot: Snapshot, given: Policy | None) -> Valuation:
    """Value a snapshot by the user's own policy or, with none given, by a new one."""
    model, contract, settings, *_ = snapshot
    if given:
        valuation = evaluate(transferred(given, model, contract), settings)
    else:
        valuation = evaluate(qlstop.fit(model, contract, **settings), {})
    if isinstance(model, External):  # A result holds no QuantLib object.
        policy = replace(unwrap(valuation.policy), model=replace(model, generate=None))
        valuation = replace(valuation, policy=Policy(policy))
    return replace(valuation, misfit=snapshot.misfit)


def _outdate_one(reference: "weakref.ref[Link]") -> None:
    if link := reference():
        link.fresh_on = None
        link.pass_notice_on()


def _outdate_all(reference: "weakref.ref[Pricer]") -> None:
    """Everything that was kept goes before the first observer can ask for a price."""
    if pricer := reference():
        pricer.reader.forget()
        for link in pricer.links:
            link.fresh_on = None
        _pass_notices_on(pricer.links)


def _pass_notices_on(links: Iterable[Link]) -> None:
    """An observer that raises costs no other its notice."""
    failure = None
    for link in links:
        try:
            link.pass_notice_on()
        except RuntimeError as error:
            failure = failure or error
    if failure:
        raise failure
