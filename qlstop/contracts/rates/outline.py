"""A deal's records, in a few lines for a report."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from qlstop._words import When, in_years, listed
from qlstop.contracts.rates.flows import Coupon, Flow, Payment, SwapRate
from qlstop.contracts.rates.rights import Right


def outline(
    name: str,
    flows: Sequence[Flow],
    rights: Sequence[Right],
    end_date: str | None,
    when: When = in_years,
) -> dict[str, str]:
    end = end_date or when(max(flow.payment for flow in flows))
    lines = {"deal": f"{name}, until {end}"}
    legs: dict[tuple[str, str], list[Flow]] = defaultdict(list)
    for flow in flows:
        size = flow.amount if isinstance(flow, Payment) else flow.size
        legs["receives" if size > 0 else "pays", _kind(flow)].append(flow)
    for (side, kind), leg in legs.items():
        lines[side] = "; ".join(filter(None, [lines.get(side), f"{len(leg)} {kind} {_terms(leg)}"]))
    for party, is_issuer in (("holder", False), ("issuer", True)):
        if own := [right for right in rights if right.issuers == is_issuer]:
            first, last = (right.date or when(right.time) for right in (own[0], own[-1]))
            text = f"on {len(own)} dates from {first} to {last}" if len(own) > 1 else f"on {first}"
            if any(right.amount for right in own):
                text += f", and the holder then gets {_span((r.amount for r in own), ',.6g')}"
                text += " in all, beside what falls due by then"
            lines[f"{party} may exercise"] = text
    return lines


def _kind(flow: Flow) -> str:
    if isinstance(flow, Payment):
        return "known amounts"
    if not flow.indices:
        return "fixed coupons"
    return "CMS coupons" if isinstance(flow.indices[0], SwapRate) else "floating coupons"


def _terms(leg: Sequence[Flow]) -> str:
    coupons = [flow for flow in leg if isinstance(flow, Coupon)]
    if not coupons:
        amounts = Counter(f"{abs(f.amount):,.6g}" for f in leg if isinstance(f, Payment))
        if len(amounts) <= 4:
            return f"({listed(f'{count} of {text}' for text, count in amounts.items())})"
        return f"of {_span((abs(f.amount) for f in leg if isinstance(f, Payment)), ',.6g')}"
    rates = _span((each.rate for each in coupons), ".3%")
    sizes = f", on a notional x accrual of {_span((abs(each.size) for each in coupons), ',.7g')}"
    if not coupons[0].indices:
        return f"at {rates}{sizes}"
    gearings = zip(*(each.gearings for each in coupons), strict=False)
    text = f"with gearing {' and '.join(_span(each, 'g') for each in gearings)}, spread {rates}"
    for name in ("floor", "cap"):
        if limits := [getattr(each, name) for each in coupons if getattr(each, name) is not None]:
            text += f", {name} {_span(limits, '.3%')}"
    return text + sizes


def _span(values: Iterable[float], style: str) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(each, style) for each in (ordered[0], ordered[-1])))
