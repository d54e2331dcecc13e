"""Find the column that a contract file's refusal is about, from the refusal's own words."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from qlstop._words import listed


def place_of(
    message: str, columns: Sequence[str], filled: Collection[str], market: Mapping[str, Any]
) -> str | None:
    """Words such as "column payoff.strike", for the key that the message's rule names first.

    The `columns` are the table's keys, of which the row has `filled` some. If the message names
    only a table, as in "[exercise] ...", all of the row's columns in that table are blamed.
    """
    head = re.match(r"\[(\w+)\]", message)
    table, rule = head and head[1], re.split(r"; |\. ", message[head.end() if head else 0 :])[0]
    own = [column for column in columns if table in (None, column.partition(".")[0])]
    shared = [f"{table}.{key}" for key in market.get(table or "", ())]

    def first_mention(column: str) -> float:
        words = column.split(".")[bool(table) :]
        found = (re.search(rf"\b{re.escape(word)}\b", rule) for word in words)
        return min((each.start() for each in found if each), default=math.inf)

    if missing := re.match(r" ?(\w+) is required", rule):
        return table and f"column {table}.{missing[1]}"
    named = [column for column in (*own, *shared) if first_mention(column) < math.inf]
    if named:
        best = min(named, key=lambda column: (first_mention(column), column not in filled))
        return f"the market's {best}" if best in shared and best not in filled else f"column {best}"
    suspects = [column for column in own if column in filled]
    return f"column{'s' if suspects[1:] else ''} {listed(suspects)}" if suspects and table else None
