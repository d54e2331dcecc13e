"""A convertible's terms in words."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from qlstop._words import When, amount, counted, on_dates
from qlstop.contracts.convertibles.rights import Offer, TriggerDays
from qlstop.contracts.rates.flows import Payment

if TYPE_CHECKING:
    from qlstop.contracts.convertibles.convertible import Convertible


def terms_in_words(bond: "Convertible") -> Mapping[str, str]:
    """Each term that the bond has, as a labelled phrase."""
    when, (start, end) = bond.when, bond.window
    terms = {"Face": amount(bond.face)}
    known = [each.amount for each in bond.coupons if isinstance(each, Payment)]
    if bond.coupons:
        kinds = [f"{counted(len(known), 'coupon')} of {_span(known)}"] if known else []
        if floating := len(bond.coupons) - len(known):
            kinds.append(counted(floating, "floating coupon"))
        paydays = on_dates([each.payment for each in bond.coupons], when)
        terms["Coupons"] = f"{' and '.join(kinds)}, {paydays}"
    terms["Redemption"] = f"{amount(bond.redemption)} on {when(bond.maturity)}"
    if bond.conversion:
        is_open = start <= end
        times = f"at any time from {when(start)} to {when(end)}" if is_open else None
        times = times or bond.conversion.in_words(when)
        terms["The holder may convert"] = f"into {amount(bond.ratio)} shares, {times}"
    if bond.calls:
        terms["The issuer may call"] = _offers(bond.calls, bond.trigger_days, when)
    if bond.puts:
        terms["The holder may put"] = _offers(bond.puts, None, when)
    return terms


def _offers(offers: Sequence[Offer], days: TriggerDays | None, when: When) -> str:
    """A phrase for the hard ones, and one for the soft ones."""
    phrases = []
    by_kind = sorted(offers, key=lambda offer: offer.trigger is None)
    for _, group in groupby(by_kind, lambda offer: offer.trigger is None):
        own = list(group)
        interest = " and the floating interest" if any(each.accrued for each in own) else ""
        dates = on_dates([each.time for each in own], when)
        phrase = f"for {_span([each.amount for each in own])}{interest}, {dates}"
        if triggers := [each.trigger for each in own if each.trigger is not None]:
            phrase += f", if {_condition(triggers, days)}"
        phrases.append(phrase)
    return "; ".join(phrases)


def call_in_words(
    call: Offer, days: TriggerDays | None, may_convert: bool
) -> tuple[str | None, str | None]:
    """When the issuer may use a call, if not always; and when it is sure to, if that is known."""
    condition = None if call.trigger is None else _condition([call.trigger], days)
    price = _span([call.amount]) + (" plus the floating interest" if call.accrued else "")
    sure = f"Call if parity is above {price}"
    if condition and not days and (call.trigger or 0) > call.amount:
        sure = f"Call if parity is above {_span([call.trigger or 0])}"
    elif condition:
        sure = f"Call if that is so, and parity is now above {price}"
    return (
        condition and f"The issuer may call only if {condition}.",
        f"{sure}. The holder then converts." if may_convert else None,
    )


def _condition(triggers: Sequence[float], days: TriggerDays | None) -> str:
    closes = f"{days.days} of the last {days.window} closes" if days else "that day's close"
    return f"parity is {_span(triggers)} or more on {closes}"


def _span(amounts: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{each:,.6g}" for each in (min(amounts), max(amounts))))
