"""The formulas of docs/features.md, in plain NumPy and with nothing from the package."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

N = norm.cdf


def d1(forward, strike, s):
    return np.log(forward / strike) / s + s / 2


def black(side, forward, strike, s):
    d = d1(forward, strike, s)
    return side * (forward * N(side * d) - strike * N(side * (d - s)))


def bachelier(side, forward, strike, deviation):
    d = side * (forward - strike) / deviation
    return deviation * (d * N(d) + norm.pdf(d))


def premiums(value, reward, rate, near, far):
    return {
        f"premium_{name}": np.exp(-rate * years) * value(years) - reward
        for name, years in (("near", near), ("far", far))
    }


def ranked(side, prices, carries, volatilities, rho, years):
    """The forward and the log deviation of the highest or lowest price, and its two features."""
    forwards, s = prices * np.exp(carries * years), volatilities * np.sqrt(years)
    rivals = np.arange(prices.size) != (leader := np.argmax(side * prices))
    sigma = np.sqrt(s[leader] ** 2 + s[rivals] ** 2 - 2 * rho * s[leader] * s[rivals])
    d = d1(forwards[rivals], forwards[leader], sigma)
    a, b = N(side * d), N(side * (d - sigma))
    overtake = side * np.sum(forwards[rivals] * a - forwards[leader] * b) / forwards[leader]
    forward = forwards[leader] * (1 + side * overtake / np.sqrt(max(1, 2 * a.sum())))
    odds = a / (1.001 - a)
    weights = forwards / (1 + np.sum(b / (1.001 - b)))
    weights[rivals] = forwards[rivals] * odds / (1 + odds.sum())
    return forward, weights @ s / weights.sum(), overtake, a.sum()


def ranked_features(side, prices, carries, volatilities, rho, near, far):
    market = side, prices, carries, volatilities, rho
    return {
        "overtake_near": ranked(*market, near)[2],
        "overtake_far": ranked(*market, far)[2],
        "contenders": ranked(*market, far)[3],
        "leader_volatility": volatilities[np.argmax(side * prices)],
    }


def weighted_sum(holdings, carries, volatilities, correlation, years):
    """The forward and the deviation, in price units."""
    forwards = holdings * np.exp(carries * years)
    moves = forwards * volatilities * np.sqrt(years)
    return forwards.sum(), np.sqrt(moves @ correlation @ moves)


def probed(payoff, prices, carries, volatilities, years):
    s = volatilities * np.sqrt(years)
    medians = prices * np.exp(carries * years - s**2 / 2)
    moves = np.diag(np.sqrt(3) * s)
    changes = [payoff(medians * np.exp(move)) - payoff(medians) for move in (*moves, *-moves)]
    return payoff(medians) + sum(changes) / 6


def swaption(now, state, rate, reversions, volatilities, rho, strike, end, notional):
    """A payer with yearly rights and quarterly floating coupons, on a flat curve, under G2."""
    a, sigma = np.array(reversions), np.array(volatilities)
    covariance = np.outer(sigma, sigma) * [[1, rho], [rho, 1]]
    speeds = a[:, None] + a
    variance = covariance * -np.expm1(-speeds * now) / speeds

    def duration(time, maturity):
        return -np.expm1(-a * (maturity - time)) / a

    def bond(maturity):
        b = duration(now, maturity)
        return np.exp(-rate * (maturity - now) - b @ state - b @ variance @ b / 2)

    def annuity(start, bond=bond):
        return sum(map(bond, range(start + 1, end + 1)))

    def swap(start):
        return notional * (bond(start) - bond(end) - strike * annuity(start))

    def today(maturity):
        return np.exp(-rate * maturity)

    def deviation(start):
        par = (today(start) - today(end)) / annuity(start, today)

        def squared(time):
            def risk(maturity):
                return today(maturity) * duration(time, maturity)

            moves = risk(start) - risk(end) - par * annuity(start, risk)
            return moves @ covariance @ moves

        return notional * annuity(now) / annuity(now, today) * np.sqrt(quad(squared, now, start)[0])

    def break_even(start):
        if swap(now) <= max(swap(start), 0):
            return 0
        return brentq(lambda k: european(start, k) - swap(now), 1e-9, 1e3)

    def european(start, times=1):
        return bachelier(1, swap(start), 0, times * deviation(start))

    swap_rate, first_rate = (1 - bond(end)) / annuity(now), 4 * (1 / bond(now + 0.25) - 1)
    return {
        "swap_rate": swap_rate,
        "first_rate": first_rate,
        "swap_value": swap(now),
        "carry": swap(now) - swap(now + 1),
        "slope": swap_rate - first_rate,
        "european": max(map(european, range(now + 1, end))),
        "break_even": min(6, *map(break_even, range(now + 1, end))),
    }
