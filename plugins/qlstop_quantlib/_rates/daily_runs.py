"""A run of daily calls or puts, which is how a window is written in QuantLib, on fewer dates."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence

_LONGEST_GAP = 5  # days, from one offer of a run to the next: a weekend and two holidays
_LARGEST_STEP = 0.002  # per 100, in a price that is constant or accretes steadily
_SHORTEST_RUN = 30  # offers. Fewer are soon priced as they are.


def needed(
    days: Sequence[int], prices: Sequence[float], events: Sequence[int], longest: float
) -> Iterator[int]:
    """The places of those of one party's offers that stand for all of them. The `days` increase.

    Of a run, those are its ends, the offers on both sides of each day in `events`, and enough
    others that no more than `longest` days pass without one.
    """
    beside_events = {bisect_left(days, day) - before for day in events for before in (0, 1)}
    for run in _runs(days, prices):
        last = run[0]
        for place in run:
            is_spared = len(run) >= _SHORTEST_RUN and run[0] < place < run[-1]
            if is_spared and place not in beside_events and days[place + 1] - days[last] <= longest:
                continue
            yield (last := place)


def _runs(days: Sequence[int], prices: Sequence[float]) -> Iterator[range]:
    """The places of the offers, cut wherever the days have a gap or the price has a step."""
    start, last_slope = 0, None
    for place in range(1, len(days)):
        gap = days[place] - days[place - 1]
        slope = (prices[place] - prices[place - 1]) / (gap or 1)
        has_step = last_slope is not None and abs(slope - last_slope) * gap > _LARGEST_STEP
        if has_step or not 0 < gap <= _LONGEST_GAP:
            yield range(start, place)
            start = place
        last_slope = slope
    if days:
        yield range(start, len(days))
