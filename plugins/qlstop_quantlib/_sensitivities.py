"""A price's derivative by each of the user's quotes, with one policy and one set of paths."""

from collections.abc import Callable
from typing import Any

import QuantLib as ql

from qlstop import QlstopError, Valuation
from qlstop._internal.checks import is_list, number
from qlstop._internal.numerics import Estimate, Workers
from qlstop._internal.policies import changed, compared, moved, rollout_of, unwrap
from qlstop_quantlib._snapshot import Snapshot

_SHARE, _LEAST_SHIFT = 0.001, 5e-4
_FEWEST_PATHS = 30_000


def sensitivities(
    valuation: Valuation, read: Callable[[], Snapshot], quotes: Any, shift: float | None
) -> list[Estimate]:
    """`read` gives the market and the terms as they stand. Each quote is put back as it was."""
    if not (
        is_list(quotes)
        and all(isinstance(each, ql.SimpleQuote) and each.isValid() for each in quotes)
    ):
        raise QlstopError(
            f"quotes must be a list of the market's own ql.SimpleQuote objects, each with a value; "
            f"got {quotes!r}."
        )
    given = None if shift is None else number("shift", shift, 0, above=True)
    base, pairs, sizes = rollout_of(unwrap(valuation.policy), hedged=True), [], []

    def shifted(quote: Any, size: float) -> Any:
        value = quote.value()
        try:
            quote.setValue(value + size)
            snapshot = read()
        finally:
            quote.setValue(value)
        return moved(base, snapshot.model, snapshot.contract)

    for quote in quotes:
        size = given or max(_SHARE * abs(quote.value()), _LEAST_SHIFT)
        up = shifted(quote, size)
        try:
            down, size = shifted(quote, -size), 2 * size
        except RuntimeError:  # A volatility of 0, for one, can only rise.
            down = base
        hedged = up.hedged and down.hedged
        pairs.append((up._replace(hedged=hedged), down._replace(hedged=hedged)))
        sizes.append(size)
    if not pairs:
        return []
    settings = valuation.settings
    paths = min(settings.paths, max(settings.paths // len(pairs), _FEWEST_PATHS))
    with Workers(settings.threads) as workers:
        found = compared(pairs, changed(settings, paths=paths), workers)
    return [
        Estimate(change.value / size, change.std_error / size)
        for (_, change), size in zip(found, sizes, strict=True)
    ]
