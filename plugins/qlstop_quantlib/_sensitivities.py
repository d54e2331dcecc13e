"""A price's derivative by each of the user's quotes, with one policy and one set of paths."""

from collections.abc import Callable
from typing import Any

import QuantLib as ql

from qlstop import QlstopError, Valuation
from qlstop._internal.checks import is_list, number
from qlstop._internal.numerics import Estimate, Workers
from qlstop._internal.policies import (
    Rollout,
    changed,
    changes_along_paths,
    compared,
    moved,
    rollout_of,
    unwrap,
)
from qlstop_quantlib._snapshot import Snapshot

_SHARE, _LEAST_SHIFT = 0.001, 5e-4
_TINY = 0.1  # of the usual shift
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
    base, settings = rollout_of(unwrap(valuation.policy), hedged=True), valuation.settings
    sizes = [given or max(_SHARE * abs(quote.value()), _LEAST_SHIFT) for quote in quotes]
    # A quote that only moves a curve needs no new paths, so one small move tells its slope.
    nearby, resolved = {}, base.problem.contract
    may_share = resolved.has_its_paths(base.problem.model, resolved.contract) and not given
    for place, quote in enumerate(quotes if may_share else ()):
        market = _read_at(read, quote, _TINY * sizes[place])[:2]
        if resolved.has_its_paths(*market):
            nearby[place], sizes[place] = market, _TINY * sizes[place]
    pairs = {}
    for place in sorted(set(range(len(quotes))) - nearby.keys()):
        pairs[place], sizes[place] = _up_and_down(base, read, quotes[place], sizes[place])
    with Workers(settings.threads) as workers:
        found = changes_along_paths(base, list(nearby.values()), settings, workers)
        if pairs:
            paths = min(settings.paths, max(settings.paths // len(pairs), _FEWEST_PATHS))
            bumped = compared(list(pairs.values()), changed(settings, paths=paths), workers)
            found += [change for _, change in bumped]
    return [
        Estimate(change.value / sizes[place], change.std_error / sizes[place])
        for place, change in sorted(zip([*nearby, *pairs], found, strict=True))
    ]


def _read_at(read: Callable[[], Snapshot], quote: Any, size: float) -> Snapshot:
    value = quote.value()
    try:
        quote.setValue(value + size)
        return read()
    finally:
        quote.setValue(value)


def _up_and_down(
    base: Rollout, read: Callable[[], Snapshot], quote: Any, size: float
) -> tuple[tuple[Rollout, Rollout], float]:
    """Two markets, and how far apart the quote is in them."""
    up = moved(base, *_read_at(read, quote, size)[:2])
    try:
        down, size = moved(base, *_read_at(read, quote, -size)[:2]), 2 * size
    except RuntimeError:  # A volatility of 0, for one, can only rise.
        down = base
    hedged = up.hedged and down.hedged
    return (up._replace(hedged=hedged), down._replace(hedged=hedged)), size
