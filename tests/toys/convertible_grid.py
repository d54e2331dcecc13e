"""Ayache, Forsyth and Vetzal's convertible on a grid of log prices, stepped back day by day.

A day's step is a convolution with the exact normal density. Every curve, coupon and accrued amount
is asked of QuantLib, so this shares nothing with the pricer.
"""

from dataclasses import dataclass, field

import numpy as np
import QuantLib as ql


@dataclass
class Terms:
    """What QuantLib's bond does not reveal. `calls` maps a date to its clean price and trigger."""

    ratio: float
    converts: object  # a function of the date
    calls: dict = field(default_factory=dict)
    puts: dict = field(default_factory=dict)
    dividends: dict = field(default_factory=dict)
    is_american: bool = True


def grid_value(bond, terms, process, default_curve, recovery, drop, step=0.002):
    today, end = ql.Settings.instance().evaluationDate, bond.cashflows()[-1].date()
    settlement, redemption = bond.settlementDate(), bond.redemption().amount()
    days = [today + day for day in range(end - today + 1)]
    discounts = np.array([process.riskFreeRate().discount(day) for day in days])
    yields = np.array([process.dividendYield().discount(day) for day in days])
    survival = np.array([default_curve.survivalProbability(day) for day in days])
    variances = np.array([process.blackVolatility().blackVariance(day, 100) for day in days])
    half = int((5.5 * np.sqrt(variances[-1]) + 0.5) / step)
    logs = np.log(process.x0()) + step * np.arange(-half, half + 1)
    prices = np.exp(logs)
    parity = terms.ratio * prices
    unpaid = (flow for flow in bond.cashflows() if ql.as_coupon(flow) and flow.date() > today)
    coupons = {flow.date(): flow.amount() for flow in unpaid}

    def choices(day, value, last_coupon=0.0):
        accrued = bond.accruedAmount(day) if day < end else last_coupon
        converts, put = terms.converts(day), terms.puts.get(day)
        if day in terms.calls and day > settlement:
            price, trigger = terms.calls[day]
            answer = np.maximum(price + accrued, parity * bool(converts or trigger))
            share = 1.0
            if trigger:  # of each node's cell that is above the trigger
                share = np.clip((np.log(parity / (trigger * redemption))) / step + 0.5, 0, 1)
            value = value + share * (np.minimum(value, answer) - value)
        if put and day > settlement:
            value = np.maximum(value, put + accrued)
        return np.maximum(value, parity) if converts and day >= settlement else value

    last = coupons.get(end, 0.0)
    value = choices(end, np.full(prices.size, redemption + last), last)
    for number in range(len(days) - 2, -1, -1):
        day, later = days[number], number + 1
        bond_price, stays = (each[later] / each[number] for each in (discounts, survival))
        growth = np.log(yields[later] / yields[number] / bond_price) - drop * np.log(stays)
        is_open = terms.is_american and terms.converts(day) and terms.converts(day + 1)
        is_open = is_open and day >= settlement
        at_default = np.maximum(100 * recovery, parity * (1 - drop) * is_open)
        value = stays * value + (1 - stays) / 2 * at_default
        value = bond_price * _expected(value, prices, growth, np.diff(variances)[number], step)
        value += (1 - stays) / 2 * at_default
        if day in terms.dividends:
            value = np.interp(np.maximum(prices - terms.dividends[day], 1e-9), prices, value)
        value = choices(day, value) + (coupons.get(day, 0.0) if day > settlement else 0.0)
    return float(value[half])


def _expected(value, prices, growth, variance, step):
    """The mean of tomorrow's value. Beyond the grid, the value is linear in the price."""
    if variance < step**2:  # as on a day that a day counter skips
        return np.interp(prices * np.exp(growth), prices, value)
    reach = int(6.5 * np.sqrt(variance) / step) + 2
    moves = step * np.arange(-reach, reach + 1)
    weights = np.exp(-((moves - growth + variance / 2) ** 2) / (2 * variance))
    slope = (value[-1] - value[-2]) / (prices[-1] - prices[-2])
    above = value[-1] + slope * prices[-1] * np.expm1(moves[reach + 1 :])
    padded = np.concatenate([np.full(reach, value[0]), value, above])
    return np.correlate(padded, weights / weights.sum())
