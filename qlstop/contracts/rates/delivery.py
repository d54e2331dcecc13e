"""What each right delivers, as portfolios of bonds. No model enters here."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from qlstop.contracts.rates.flows import Coupon, Flow, Payment, Principal
from qlstop.contracts.rates.rights import Right
from qlstop.models.rates.portfolios import Holdings, Portfolios
from qlstop.numerics.arrays import Doubles, Integers

_SHORTEST_PERIOD = 0.2  # years, of the rate at the short end of the slope


class Rates(NamedTuple):
    """The portfolios behind a right's swap rate, which is `floating` over `annuity`, and its
    first period's rate, which is `first_floating` over `first_annuity`."""

    floating: Holdings
    annuity: Holdings
    first_floating: Holdings
    first_annuity: Holdings


class Delivery:
    """Right j delivers its own amount, and the flows from number `firsts[j]` on.

    If the deal `is_held`, the holder owns the opposite of all the flows from the start, and
    exercise cancels them. The weights below all refer to the assets of `portfolios`.
    """

    def __init__(
        self, flows: Sequence[Flow], rights: Sequence[Right], firsts: Integers, is_held: bool
    ) -> None:
        self.flows, self.rights, self.is_held = flows, rights, is_held
        places = [place for place, flow in enumerate(flows) if not flow.is_linear]
        self.simulated = [each for each in flows if isinstance(each, Coupon) and not each.is_linear]
        # The last right that delivers each flow, and each simulated coupon.
        self.last_rights_of_flows = np.searchsorted(firsts, range(len(flows)), "right") - 1
        self.last_rights = self.last_rights_of_flows[places]
        # One that fixes just before the last date to enter it is read on that date.
        self.reading_times = [
            max(coupon.fixing, rights[last].time if last >= 0 else 0.0)
            for coupon, last in zip(self.simulated, self.last_rights, strict=True)
        ]
        self.runs_on = is_held or bool(self.simulated)  # past its last right, to its last payment
        self.indices = max((len(coupon.indices) for coupon in self.simulated), default=0)
        self.annuity = _annuity(flows)
        fixed = [_fixed_size(flow) for flow in flows]
        groups: list[list[Holdings]] = [
            [flow.holdings() if flow.is_linear else [] for flow in flows],
            [[(flow.payment, size)] for flow, size in zip(flows, fixed, strict=True)],
            [[(right.payment, right.amount)] for right in rights],
            [[(r.payment, _principal(flows[n:]))] for r, n in zip(rights, firsts, strict=True)],
            [part for r, n in zip(rights, firsts, strict=True) for part in _par(r, flows[n:])],
            [part for coupon in self.simulated for part in self._parts(coupon)],
        ]
        self.portfolios = Portfolios.of([part for group in groups for part in group])
        ends = list(accumulate(map(len, groups)))[:-1]
        each, sizes, amounts, principals, rates, coupons = np.split(self.portfolios.weights, ends)
        assets = each.shape[1]
        self.all_flows: Doubles = each.sum(axis=0)
        self.values = _from(each, firsts) + amounts  # (rights, assets), of the linear flows
        self.rates = rates.reshape(len(rights), len(Rates._fields), assets)
        self.coupons = coupons.reshape(len(places), 1 + 2 * self.indices, assets)
        if not self.simulated:
            others = _from(each * np.equal(fixed, 0)[:, None], firsts) - principals
            self._prefer_fair_rates(others, _from(sizes, firsts))

    def _parts(self, coupon: Coupon) -> list[Holdings]:
        """The portfolios behind a coupon: its payment's bond, then each index's two parts."""
        indices = (coupon.indices * 2)[: self.indices]
        return [[(coupon.payment, 1.0)], *(part for each in indices for part in each.quotient())]

    def _prefer_fair_rates(self, others: Doubles, annuities: Doubles) -> None:
        """With a fixed leg, the swap rate is the fixed rate that makes the swap worth nothing,
        once any principal has been bought at par."""
        signs = np.sign(annuities.sum(axis=1, keepdims=True))
        has_both = annuities.any(axis=1) & (annuities * signs >= 0).all(axis=1) & others.any(axis=1)
        self.rates[has_both, 0] = (-signs * others)[has_both]
        self.rates[has_both, 1] = (signs * annuities)[has_both]


def _annuity(flows: Sequence[Flow]) -> float:
    """Roughly the notional times the years: of one leg of a swap, or of a bond's principal."""
    legs = sum(abs(flow.size) for flow in flows if isinstance(flow, Coupon))
    return legs / 2 or sum(abs(f.amount) * f.payment for f in flows if isinstance(f, Payment))


def _principal(flows: Sequence[Flow]) -> float:
    return sum(flow.amount for flow in flows if isinstance(flow, Principal))


def _fixed_size(flow: Flow) -> float:
    return flow.size if isinstance(flow, Coupon) and not flow.indices else 0.0


def _from(weights: Doubles, firsts: Integers) -> Doubles:
    """The sums of the rows from each of `firsts` on."""
    sums = np.zeros((len(weights) + 1, weights.shape[1]))
    sums[:-1] = np.cumsum(weights[::-1], axis=0)[::-1]
    return sums[firsts]


def _par(right: Right, flows: Sequence[Flow]) -> Rates:
    """The discount curve's par rates, from the right's payment to the flows' payment dates."""
    later = {flow.payment for flow in flows if flow.payment > right.payment}
    times = [right.payment, *sorted(later)]
    if not later:
        return Rates([], [(times[0], 1.0)], [], [(times[0], 1.0)])
    first = next((time for time in times if time >= times[0] + _SHORTEST_PERIOD), times[-1])
    return Rates(
        [(times[0], 1.0), (times[-1], -1.0)],
        [(end, end - start) for start, end in pairwise(times)],
        [(times[0], 1.0), (first, -1.0)],
        [(first, first - times[0])],
    )
