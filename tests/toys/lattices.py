"""Exact values of small contracts with memory on one lognormal asset, by quadrature."""

import numpy as np
from scipy import signal, stats


def bushy_tree(spot, rate, volatility, times, first, update, reward, nodes=150):
    """Every path is kept. The holder may stop on each date, after the memory is updated."""
    z = np.linspace(-5, 5, nodes)
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()

    def waiting(prices, memory, date):
        years = times[date] - (times[date - 1] if date else 0)
        growth = np.exp((rate - volatility**2 / 2) * years + volatility * years**0.5 * z)
        prices = prices[..., None] * growth
        memory = update(memory[..., None], prices, date)
        value = reward(memory, prices)
        if date < len(times) - 1:
            value = np.maximum(value, waiting(prices, memory, date + 1))
        return np.exp(-rate * years) * value @ weights

    return float(waiting(np.array(float(spot)), np.array(float(first)), 0))


def note_lattice(note, level, rate, volatility, closes):
    """A `Note` with equally spaced dates and closes, from this level today.

    Values are by (knocked in, coupons missed, level). Each trigger counts for the part of a cell
    that is beyond it, which keeps the error of second order.
    """
    dates, maturity = len(note.dates), note.dates[-1]
    years, width = maturity / closes, 0.001
    logs = np.log(level) + width * np.arange(-2_000, 2_001)
    deviation, drift = volatility * years**0.5, (rate - volatility**2 / 2) * years
    moves = width * np.arange(-(reach := int(7 * deviation / width)), reach + 1)
    kernel = stats.norm.pdf(moves, drift, deviation)[::-1]
    kernel *= np.exp(-rate * years) / kernel.sum()

    def above(trigger, otherwise):
        return (
            otherwise if trigger is None else np.clip((logs - np.log(trigger)) / width + 0.5, 0, 1)
        )

    values = np.full((2, dates + 1, logs.size), note.notional)
    values[1] *= np.minimum(np.exp(logs) / (note.strike or 1), 1)
    if note.knock_in is None:
        values[0] = values[1] if note.strike else values[0]
    for close in range(closes, 0, -1):
        date, rest = divmod(close * dates, closes)
        if not rest:
            if note.lockout < date < dates and note.by != "nobody":
                choose = np.minimum if note.by == "issuer" else np.maximum
                values = choose(values, note.notional * note.exercise_price)
            if date > note.lockout:
                values += above(note.autocall, 0) * (note.notional - values)
            missed, paid = np.arange(dates + 1), above(note.coupon_barrier, 1)
            unpaid = values[:, np.minimum(missed + note.memory, dates)]
            values = (
                paid * (values[:, :1] + note.coupon * (1 + missed[:, None])) + (1 - paid) * unpaid
            )
        values[0] = values[1] + above(note.knock_in, 1) * (values[0] - values[1])
        padded = np.pad(values, [(0, 0), (0, 0), (reach, reach)], "edge")
        values = signal.fftconvolve(padded, kernel[None, None], "valid", axes=2)
    return values[int(note.knocked_in), 0, 2_000]
