"""A Bermudan under Merton's model by Fourier convolution, with nothing from the package."""

from collections.abc import Sequence

import numpy as np


def merton_price(
    side: int,
    spot: float,
    strike: float,
    times: Sequence[float],
    rate: float,
    dividend_yield: float,
    volatility: float,
    jump_rate: float,
    jump_mean: float,
    jump_volatility: float,
) -> float:
    """A call (`side` 1) or a put (-1) that may be exercised at these times, on flat curves.

    From each time to the one before, the value on a grid of log prices is convolved with the law of
    the log return. A call is carried in units of the share, so that it stays bounded.
    """
    logs = np.linspace(-8, 8, 2**16, endpoint=False)
    damping = np.exp(logs) if side > 0 else 1.0
    reward = np.maximum(side * (spot * np.exp(logs) - strike), 0) / damping
    u = 2 * np.pi * np.fft.rfftfreq(logs.size, logs[1] - logs[0]) - 1j * (side > 0)
    compensator = jump_rate * np.expm1(jump_mean + jump_volatility**2 / 2)
    drift = rate - dividend_yield - volatility**2 / 2 - compensator
    jumps = jump_rate * np.expm1(1j * u * jump_mean - (jump_volatility * u) ** 2 / 2)
    exponent = 1j * u * drift - (volatility * u) ** 2 / 2 + jumps - rate
    value = np.zeros(logs.size)
    for span in np.diff(times, prepend=0)[::-1]:
        value = np.fft.irfft(np.fft.rfft(np.maximum(value, reward)) * np.exp(exponent * span))
    return float(value[logs.size // 2])
