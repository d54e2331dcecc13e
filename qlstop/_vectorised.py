"""Call a user's function of the assets' prices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qlstop._errors import QlstopError
from qlstop.numerics.arrays import Doubles, Reals


def call_vectorised(what: str, function: Callable[[Doubles], Any], prices: Reals) -> Doubles:
    """Call a user's function on its own (paths, assets) copy of the prices, and check its
    result."""
    paths = prices.shape[1]
    values = np.asarray(function(prices.T.astype(float)))
    if values.shape not in ((paths,), (paths, 1)) or values.dtype.kind not in "biuf":
        raise QlstopError(
            f"{what} must return one number for each of the {paths} rows of its (paths, assets) "
            f"argument; got {values.dtype} of shape {values.shape}. Reduce along axis=1."
        )
    values = values.reshape(paths).astype(float, copy=False)
    usable = np.abs(values) < 1e30
    if not usable.all():
        path = usable.argmin()
        raise QlstopError(
            f"{what} must be finite; got {values[path]} at prices {prices[:8, path].tolist()}."
        )
    return values
