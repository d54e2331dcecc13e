"""Fit a market model's volatilities to European swaptions.

A swap rate S is nearly displaced lognormal. With w_i = dS / d log(F_i + d) at today's forwards,
its displaced level is L = the sum of the w_i, and the variance of that level's logarithm is

    the sum over the periods k until expiry of dt_k |the sum over i of w_i a_ik|^2 / L^2,

where a_ik are forward i's loadings in period k. Black's formula then gives the price. See
Andersen and Piterbarg (2010), "Interest Rate Modeling", section 14.4.2.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qlstop._errors import QlstopError, QlstopWarning, within
from qlstop.models.rates.base import LOSS_MATTERS
from qlstop.models.rates.market_dynamics import bond_elasticities
from qlstop.models.rates.market_model import MarketModel
from qlstop.models.rates.portfolios import Holdings, Portfolios
from qlstop.numerics.arrays import Doubles
from qlstop.numerics.black import black_call, implied_variances

_SMOOTHING = 0.005  # the relative misfit that weighs as much as a multiplier's slope of 1 a year
_ROUNDS = 4  # The leading factors move with the volatilities, and each round holds them still.


class QuotedSwaption(NamedTuple):
    expiry: float
    swap: Holdings  # what exercise delivers
    annuity: Holdings
    price: float


class _Swaptions:
    """The parts of the formula that no volatility moves. Arrays have a row for each swaption."""

    def __init__(self, model: MarketModel, quotes: Sequence[QuotedSwaption]) -> None:
        both = Portfolios.of([each.swap for each in quotes] + [each.annuity for each in quotes])
        model.require_bonds(both.times[-1])
        _warn_of_lost_volatility(model, quotes)
        bonds = model.discounts(both.times)
        values, self.annuities = np.split(both.weights @ both.prices(bonds), 2)
        of_swap, of_annuity = np.split(both.exposures(bonds), 2)
        margins = values / self.annuities  # S - K for a payer, and K - S for a receiver
        exposures = (of_swap - margins[:, None] * of_annuity) / self.annuities[:, None]
        weights = exposures @ bond_elasticities(model, both.times)
        signed = weights.sum(axis=1)
        self.weights, self.levels = weights / signed[:, None], np.abs(signed)
        self.strikes = np.maximum(1 - margins / signed, 1e-12)  # as fractions of the levels
        self._parities = np.where(signed < 0, margins, 0)  # a receiver less its payer
        edges = np.append(0, model.tenor_times[:-1])
        expiries = np.array([each.expiry for each in quotes])
        self.spans = np.diff(np.minimum(edges, expiries[:, None]), axis=1)

    def moves(self, loadings: Doubles) -> Doubles:
        """The swaptions' (swaptions, periods, factors) loadings, from those of the forwards."""
        return np.asarray(np.einsum("si,kif->skf", self.weights, loadings, optimize=True))

    def variances(self, loadings: Doubles) -> Doubles:
        return np.asarray((self.spans * (self.moves(loadings) ** 2).sum(axis=2)).sum(axis=1))

    def prices(self, variances: Doubles) -> Doubles:
        payers = self.levels * black_call(self.strikes, variances)
        return np.asarray(self.annuities * (payers + self._parities))

    def implied(self, prices: Doubles) -> Doubles:
        payers = (prices / self.annuities - self._parities) / self.levels
        if (beyond := (payers <= np.maximum(1 - self.strikes, 0)) | (payers >= 1)).any():
            raise QlstopError(
                f"A swaption's price must be one that some volatility gives; that of number "
                f"{beyond.argmax() + 1} is {prices[beyond][0]:.4g}. Check its quote, or raise the "
                "displacement."
            )
        return implied_variances(self.strikes, payers)


def _warn_of_lost_volatility(model: MarketModel, quotes: Sequence[QuotedSwaption]) -> None:
    spans = [Portfolios.of([each.swap]).times[[0, -1]] for each in quotes]
    lost = model.lost_volatility(np.array([each.expiry for each in quotes]), *np.transpose(spans))
    if lost.max() > LOSS_MATTERS:
        warnings.warn(
            f"Swaption number {lost.argmax() + 1} expires within a period of the model, whose "
            f"forward has fixed by then. That loses about {lost.max():.0%} of its volatility, and "
            "making up for it distorts the model. Add its swap's start to the model's dates, or "
            "leave it out.",
            QlstopWarning,
            stacklevel=6,
        )


def calibrated(model: MarketModel, quotes: Sequence[QuotedSwaption]) -> tuple[Doubles, Doubles]:
    """The (forwards, periods) multipliers of the model's volatilities, and the prices they give.

    A multiplier is the product of three smooth ones: by forward, by period, and by how many
    periods are left until the forward fixes. So the shape that the model was given stays.
    """
    from scipy.optimize import least_squares

    swaptions, table = _Swaptions(model, quotes), model.volatility_table()
    wanted = swaptions.implied(np.array([each.price for each in quotes]))
    loadings, count = model.factor_loadings(), len(table)
    if (still := swaptions.variances(loadings) <= 0).any():
        raise QlstopError(
            f"Calibration scales the volatilities, so each swaption needs some before it expires; "
            f"number {still.argmax() + 1} has none. Start from volatilities above 0."
        )
    periods, forwards = np.indices((count, count))
    places = forwards, count + periods, 2 * count + np.abs(forwards - periods)
    slopes = np.diff(np.eye(count), axis=0) / np.sqrt(model.accruals[1:, None])
    penalty = _SMOOTHING * np.vstack([np.kron(np.eye(3), slopes), 1e-3 * np.eye(3 * count)])

    def multipliers(logs: Doubles) -> Doubles:
        """The (periods, forwards, 1) multipliers of the volatilities."""
        return np.asarray(np.exp(sum(logs[each] for each in places)))[..., None]

    def misses(logs: Doubles, unit: Doubles) -> Doubles:
        variances = swaptions.variances(unit * multipliers(logs))
        return np.append(np.log(variances / wanted) / 2, penalty @ logs)

    def jacobian(logs: Doubles, unit: Doubles) -> Doubles:
        scaled = unit * multipliers(logs)
        moves = swaptions.moves(scaled) * swaptions.spans[..., None]
        shares = np.einsum("skf,kif,si->ski", moves, scaled, swaptions.weights, optimize=True)
        shares /= shares.sum(axis=(1, 2), keepdims=True)
        rows = [
            sum(np.bincount(each.ravel(), share.ravel(), 3 * count) for each in places)
            for share in shares
        ]
        return np.vstack([*rows, penalty])

    logs = np.zeros(3 * count)
    for _ in range(_ROUNDS):
        logs = least_squares(misses, logs, jacobian, args=(loadings / multipliers(logs),)).x
        scales = multipliers(logs)[..., 0].T
        with within("No model on these dates fits the swaptions: a calibrated"):
            loadings = replace(model, volatility=table * scales).factor_loadings()
    return scales, swaptions.prices(swaptions.variances(loadings))
