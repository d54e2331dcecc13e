"""Branch-free elementary functions on lanes, accurate to float32.

The polynomials for `exp`, `log` and `circle` have the minimax coefficients of Moshier's Cephes
library; `normal_cdf` is Abramowitz and Stegun 26.2.19; `normal_quantile` is Giles (2010),
"Approximating the erfinv function". Those of `exp2`, `positive_part` and `implied_deviation` are
our own minimax fits.
"""

from typing import TypeAlias

from qlstop.numerics.arrays import Flags, Floats, Integers
from qlstop.numerics.jit import inline
from qlstop.numerics.lanes import (
    LANES,
    Lanes,
    absolute,
    as_real,
    as_word,
    fill,
    floor,
    gather,
    load,
    sqrt,
    store,
    to_real,
    to_word,
    where,
)

TINY = 1e-30

Sums: TypeAlias = tuple[Integers, Integers, Integers, Floats, Flags]  # as `weighted_sums` reads it


@inline
def larger(a: Lanes, b: Lanes) -> Lanes:
    return where(a > b, a, b)


@inline
def smaller(a: Lanes, b: Lanes) -> Lanes:
    return where(a < b, a, b)


@inline
def interpolate(table: Floats, place: Lanes) -> Lanes:
    """The table at a fractional index: linear between its items, and flat beyond them."""
    place = smaller(larger(place, 0.0), table.size - 1)
    below = smaller(floor(place), table.size - 2)
    first = gather(table, 0, to_word(below))
    return first + (gather(table, 1, to_word(below)) - first) * (place - below)


@inline
def _horner(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Highest power first. Odd and even powers run as two chains, which halves the latency."""
    square, first, second = x * x, fill(coefficients[0]), fill(coefficients[1])
    for index in range(2, len(coefficients)):
        first, second = second, first * square + coefficients[index]
    return first * x + second


_EXP = (1.9875691500e-4, 1.3981999507e-3, 8.3334519073e-3, 4.1665795894e-2, 1.6666665459e-1,
        5.0000001201e-1, 1.0, 1.0)  # fmt: skip
_EXP2 = (0.00132647197, 0.00967146586, 0.0555073334, 0.240222428, 0.693146978, 1.0)
_LOG = (7.0376836292e-2, -1.1514610310e-1, 1.1676998740e-1, -1.2420140846e-1, 1.4249322787e-1,
        -1.6668057665e-1, 2.0000714765e-1, -2.4999993993e-1, 3.3333331174e-1, -0.5,
        1.0)  # fmt: skip
_SIN = (-1.9515295891e-4, 8.3321608736e-3, -1.6666654611e-1, 1.0)
_COS = (2.443315711809948e-5, -1.388731625493765e-3, 4.166664568298827e-2, -0.5, 1.0)
_TAIL = (0.0000053830, 0.0000488906, 0.0000380036, 0.0032776263, 0.0211410061, 0.0498673470, 1.0)
_TIME_VALUE = (2.61906839e-06, -2.94752664e-05, -9.50943464e-06, 0.000960898005, 0.0010872693,
               -0.0208537231, -0.139664903, 0.891484442)  # fmt: skip
_IMPLIED = (-3.7405892e-09, 1.8660698e-07, -3.6053789e-06, 2.9899231e-05, -1.0021349e-05,
            -0.0015073553, 1.6603284e-05, 0.39893938)  # fmt: skip
_CENTRE = (2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087,
           -0.00125372503, -0.00417768164, 0.246640727, 1.50140941)  # fmt: skip
_WINGS = (-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773,
          -0.0076224613, 0.00943887047, 1.00167406, 2.83297682)  # fmt: skip


@inline
def exp(x: Lanes) -> Lanes:
    """Saturates at exp(-60) and exp(80), which keeps slow subnormal numbers away."""
    x = smaller(larger(x, -60.0), 80.0)
    doublings = floor(x * 1.44269504088896341 + 0.5)
    rest = x - doublings * 0.693359375 + doublings * 2.12194440e-4
    return as_real(as_word(_horner(rest, _EXP)) + (to_word(doublings) << 23))


@inline
def small_exp(x: Lanes) -> Lanes:
    """Half the work of `exp`, for an x that is known to be within 0.35 of zero."""
    return _horner(x, _EXP)


@inline
def exp2(x: Lanes) -> Lanes:
    """Half the work of `exp`, for an x that is known to be within 120 of zero."""
    rounded = x + 12582912.0  # 1.5 x 2^23, where float32 holds whole numbers only
    return as_real(as_word(_horner(x - (rounded - 12582912.0), _EXP2)) + (as_word(rounded) << 23))


@inline
def log(x: Lanes) -> Lanes:
    """Saturates at log(TINY)."""
    bits = as_word(larger(x, TINY)) + (0x3F800000 - 0x3F3504F3)  # mantissa in [1/sqrt 2, sqrt 2)
    rest = as_real((bits & 0x007FFFFF) + 0x3F3504F3) - 1.0
    return to_real((bits >> 23) - 127) * 0.693147180559945 + rest * _horner(rest, _LOG)


@inline
def circle(word: Lanes) -> tuple[Lanes, Lanes]:
    """A uniform point on the unit circle, from 32 random bits."""
    angle = to_real(word << 2) * (0.785398163397448 / 2**31)  # within 45 degrees of an axis
    square = angle * angle
    sine, cosine = angle * _horner(square, _SIN), _horner(square, _COS)
    cosine = as_real(as_word(cosine) ^ (word & 0x80000000))
    swap = (word & 0x40000000) == 0
    return where(swap, sine, cosine), where(swap, cosine, sine)


@inline
def normal_density(x: Lanes) -> Lanes:
    return exp(larger(x * x * -0.5, -25.0)) * 0.398942280401433


@inline
def normal_cdf(x: Lanes) -> Lanes:
    root = _horner(smaller(absolute(x), 8.0), _TAIL)
    root *= root
    root *= root
    root *= root
    tail = 0.5 / (root * root)
    return where(x > 0.0, 1.0 - tail, tail)


@inline
def positive_part(score: Lanes) -> Lanes:
    """The mean of max(score + Z, 0) for a standard normal Z: Bachelier's formula, to 1e-7."""
    root = _horner(smaller(absolute(score), 5.5), _TIME_VALUE)
    root *= root
    root *= root
    return root * root + larger(score, 0.0)


@inline
def implied_deviation(distance: Lanes, time_value: Lanes) -> Lanes:
    """At which Bachelier's formula gives an option this far from the money this time value.

    It is within 0.1% up to 3.9 deviations from the money, and too high beyond.
    """
    distance = larger(distance, time_value * 1e-3)
    depth = smaller(log(distance / time_value + 1.0), 12.0)
    return distance / (_horner(depth, _IMPLIED) * depth)


@inline
def normal_quantile(centred: Lanes) -> Lanes:
    """The normal quantile at probability (1 + centred) / 2."""
    w = 0.0 - log((1.0 - centred) * (1.0 + centred))
    wings = _horner(sqrt(larger(w, 0.0)) - 3.0, _WINGS)
    return where(w < 5.0, _horner(w - 2.5, _CENTRE), wings) * centred * 1.4142135623731


@inline
def combined_variance(tile: Floats, common: float, matrix: Floats) -> Lanes:
    """The variance of a sum of correlated terms, whose deviations are the rows of `tile`.

    They have the correlations in `matrix` or, if that is empty, all have the `common` one.
    """
    summed = squares = crossed = fill(0.0)
    for row in range(tile.shape[0]):
        deviation = load(tile, (row, 0))
        summed += deviation
        squares += deviation * deviation
        earlier = fill(0.0)
        for column in range(row if matrix.size else 0):
            earlier += load(tile, (column, 0)) * matrix[row, column]
        crossed += earlier * deviation
    return larger(squares + (summed * summed - squares) * common + crossed * 2.0, 0.0)


@inline
def weighted_sums(tile: Floats, sums: Sums, out: Floats, at: int) -> None:
    """Sparse sums of the rows of a tile that is two vectors wide, into ``out[:, at:]``.

    First each of the `ratios` (a, b, c) fills one of the tile's last rows with a x b / c. Then
    row r of `out` is the sum of weights[i] x tile[rows[i]] for i from ends[r] to ends[r + 1], plus
    the row before it where `chained`.
    """
    ratios, ends, rows, weights, chained = sums
    for ratio in range(len(ratios)):
        a, b, c = ratios[ratio, 0], ratios[ratio, 1], ratios[ratio, 2]
        for p in (0, LANES):
            product = load(tile, (a, p)) / load(tile, (c, p)) * load(tile, (b, p))
            store(tile, (len(tile) - len(ratios) + ratio, p), product)
    left = right = fill(0.0)
    for row in range(chained.size):
        if not chained[row]:
            left = right = fill(0.0)
        for term in range(ends[row], ends[row + 1]):
            left += load(tile, (rows[term], 0)) * weights[term]
            right += load(tile, (rows[term], LANES)) * weights[term]
        store(out, (row, at), left)
        store(out, (row, at + LANES), right)
