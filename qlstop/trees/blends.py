"""The weights at which two features are worth blending."""

import math

import numpy as np

from qlstop.numerics.arrays import Floats

_SAMPLE = 2_048
_ROUND = np.array([1, 1.2, 1.4, 1.6, 1.8, 2, 2.5, 3, 3.5, 4, 4.5, 5, 5.5, 6, 6.5, 7, 7.5, 8, 9])


def spreads_of(features: Floats) -> Floats:
    """The width of the middle four fifths of each feature or, where that is 0, its range."""
    ordered = np.sort(features[:, :_SAMPLE])
    tenth = ordered.shape[1] // 10
    widths = ordered[:, -1 - tenth] - ordered[:, tenth]
    return widths if widths.all() else np.where(widths > 0, widths, np.ptp(features, axis=1))


def round_weights(ratio: float, most: float) -> list[float]:
    """Round weights from a sixteenth of the ratio of two features' spreads to `most` times it."""
    powers = 10.0 ** (math.floor(math.log10(ratio)) + np.arange(-2, 2))
    weights = np.outer(powers, _ROUND).ravel().tolist()
    return [float(f"{weight:.2g}") for weight in weights if 1 / 16 <= weight / ratio <= most]
