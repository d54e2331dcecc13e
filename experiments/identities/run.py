"""Draw a case from its seed, and judge it."""

import warnings

from experiments import deals
from experiments.harness import Harness, Row
from experiments.identities import on_hybrids, on_rates, on_shares, on_term_sheets
from experiments.identities.checks import Dice
from experiments.markets import MATCHED, REFUSED, WARNED, WRONG
from qlstop import QlstopError, QlstopWarning

IDENTITIES = [*on_shares.IDENTITIES, *on_rates.IDENTITIES, *on_shares.IDENTITIES]
IDENTITIES += [*on_hybrids.IDENTITIES, *on_term_sheets.IDENTITIES]


def judge(seed: int) -> Row:
    """`share` is the miss over what is allowed, and `said` is the warning or the refusal."""
    deals.begin()
    identity, dice = IDENTITIES[seed % len(IDENTITIES)], Dice(seed)
    row: Row = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QlstopWarning)
        try:
            claim = identity(dice)
        except QlstopError as error:
            outcome, said = REFUSED, str(error)
        else:
            ours = [str(each.message) for each in caught if each.category is QlstopWarning]
            outcome = WARNED if ours else MATCHED if claim.share <= 1 else WRONG
            said = ours[0] if ours else ""
            row = {"left": claim.left.value, "right": claim.right.value, "share": claim.share}
    case = {"identity": identity.__name__.replace("_", " "), "case": ", ".join(dice.words)}
    return case | {"outcome": outcome, **row, "said": said[:60]}


def identities(harness: Harness) -> None:
    rows = [{"seed": seed} for seed in range(2_000)]
    table = harness.table("identities", rows, ["seed"], lambda row: judge(row["seed"]))
    print(table.groupby(["identity", "outcome"]).size().unstack(fill_value=0).to_string())
