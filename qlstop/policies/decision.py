"""One decision, with all that led to it."""

import datetime
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from qlstop._words import digits
from qlstop.core.observation import Turn
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.rule import Rule
from qlstop.numerics.arrays import Floats
from qlstop.trees.export import way_through

_ROUNDING = 1e-5  # of a feature's size, within which it has not left its range


class Vote(NamedTuple):
    stop: bool
    way: tuple[str, ...]  # the conditions that hold from the root to the leaf, with their values


@dataclass(frozen=True)
class Decision:
    """What a policy does on one date in one state, and why.

    `features` are the values that the trees can read, and `votes` has an item for each tree. `stop`
    follows the votes, unless `reason` names something that comes before them. `outside_training`
    gives the range in training of each feature that is now beyond it; it is None for a policy of
    format 1, which does not record those ranges.
    """

    stop: bool
    reason: str
    date: int
    years: float
    calendar_date: datetime.date | None
    state: dict[str, float]
    reward: float
    features: dict[str, float]
    votes: tuple[Vote, ...]
    outside_training: dict[str, tuple[float, float]] | None
    notices: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The object that ``qlstop decide --json`` prints."""
        return asdict(self) | {
            "calendar_date": self.calendar_date and self.calendar_date.isoformat(),
            "votes": [{"stop": vote.stop, "way": list(vote.way)} for vote in self.votes],
        }

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def __str__(self) -> str:
        when = self.calendar_date or f"{self.years:.4g} years"
        lines = [f"Date {self.date} ({when}): {_word(self.stop).upper()}. {self.reason}"]
        lines += [f"Note: {notice}" for notice in self.notices]
        values = self.state | {"reward": self.reward} | self.features
        width = max(map(len, values))
        lines += ["", *(f"  {name:{width}}  {digits(value, 8)}" for name, value in values.items())]
        for number, vote in enumerate(self.votes, 1):
            tree = f"Tree {number}" if len(self.votes) > 1 else "The tree"
            if number == 1:
                lines.append("")
            lines.append(f"{tree} says {_word(vote.stop)}{':' if vote.way else ''}")
            lines += [f"  {condition}" for condition in vote.way]
        return "\n".join(lines)


def _word(stop: bool) -> str:
    return "stop" if stop else "continue"


def decide(policy: FittedPolicy, date: int, state: Floats, quoted: Mapping[str, float]) -> Decision:
    """The decision in a (state_names, 1) state. Rates that the user `quoted` keep those values."""
    rule, turn, names = policy.rules.get(date), policy.turn_in(date, state), policy.feature_names
    shown: dict[str, float] = {}
    votes: tuple[Vote, ...] = ()
    stop, reason = True, "It is the last date, so the reward is taken."
    if rule:
        features = policy.features_of(turn)
        for name in quoted.keys() & set(names):
            features[names.index(name)] = quoted[name]
        stop = bool(policy.answers(turn)[0])
        count = len(names) if rule.continuation else policy.named_features
        shown = dict(zip(names[:count], _decimals(features[:count, 0]), strict=True))
        votes = _votes(rule, names, features)
        reason = _reason(policy, rule, turn, votes, stop)
    ranges = (policy.ranges or {}).get(date)
    outside, unusual = (
        ({}, {}) if ranges is None else (_beyond(r, shown) for r in np.split(ranges, 2))
    )
    notices = []
    if choice := policy.choice_in_words(date):
        party = policy.problem.parties[date].name.lower()
        notices.append(f"At this time it is the {party}'s {choice}.")
    if policy.ranges is None:
        notices.append("This policy is of format 1, which does not record where training went.")
    elif outside:
        where = _ranges_text(outside, shown)
        notices.append(
            f"This state is outside the training paths, so the rule is untested: {where}."
        )
    elif unusual:
        where = _ranges_text(unusual, shown)
        notices.append(
            f"Paths from today's market seldom come here, so the rule rests on few: {where}."
        )
    if rule:
        notices += policy.rules_before_trees(date)
        if policy.term_sheet.quoted_rate and not quoted:
            notices.append("The state was read as the model's own. To give a rate, name it.")
    if 0 < len(quoted) < len(policy.state_names):
        notices.append("Many states have these rates. This is the one nearest to today's.")
    return Decision(
        stop,
        reason,
        date,
        policy.time(date),
        policy.calendar_date(date),
        dict(zip(policy.state_names, _decimals(state[:, 0]), strict=True)),
        _decimals(turn.observation.reward)[0],
        shown,
        votes,
        None if policy.ranges is None else outside,
        tuple(notices),
    )


def _decimals(values: Floats) -> list[float]:
    """The shortest numbers that identify each float32: 85.2, and not 85.19999694824219."""
    return [float(str(value)) + 0.0 for value in values]


def _votes(rule: Rule, names: tuple[str, ...], features: Floats) -> tuple[Vote, ...]:
    inputs, names_of_inputs = rule.forest.inputs(features)[:, 0], rule.forest.input_names(names)
    values = _decimals(features[:, 0]) if rule.forest.blends else []
    by_hand = [round(values[a] - w * values[b], 10) for a, b, w in rule.forest.blends] or _decimals(
        inputs
    )
    votes = []
    for tree in rule.forest.trees:
        *cuts, leaf = way_through(tree, inputs)
        way = []
        for feature, threshold in zip(tree.feature[cuts], tree.threshold[cuts], strict=True):
            value, sign = by_hand[feature], "<=" if inputs[feature] <= threshold else ">"
            way.append(
                f"{names_of_inputs[feature]} = {digits(value, 8)} {sign} {digits(threshold, 7)}"
            )
        votes.append(Vote(bool(tree.stop[leaf]), tuple(way)))
    return tuple(votes)


def _reason(
    policy: FittedPolicy, rule: Rule, turn: Turn, votes: tuple[Vote, ...], stop: bool
) -> str:
    """One sentence on why the policy stops or not, given its trees' votes."""
    stops, seen = sum(vote.stop for vote in votes), turn.observation
    if seen.ended is not None and seen.ended[0]:
        return "The contract ends here by its own terms, so there is no choice to make."
    if not turn.entitled[0]:
        return "The terms give no right to exercise in this state."
    if stop == (2 * stops >= len(votes)):
        if len(votes) == 1:
            return "The tree says so."
        tie = "; a tie stops" if 2 * stops == len(votes) else ""
        return f"{stops} of {len(votes)} trees say stop{tie}."
    if rule.above_zero and seen.reward[0] <= 0:
        return "There is nothing to take, which overrules the trees."
    if (sure := policy.sure(turn)) is not None and sure[0]:
        return "Waiting cannot gain for this party here, which overrules the trees."
    if not policy.choosing(turn)[0]:
        return (
            "Exercise on a later date, or never, is sure to be as good, which overrules the trees."
        )
    return "This contract is best exercised as soon as it pays, which overrules the trees."


def _beyond(ranges: Floats, features: dict[str, float]) -> dict[str, tuple[float, float]]:
    slack = _ROUNDING * np.abs(ranges).max(axis=0)
    spans = zip(features.items(), *map(_decimals, ranges), slack.tolist(), strict=False)
    return {
        name: (low, high)
        for (name, value), low, high, margin in spans
        if not low - margin <= value <= high + margin
    }


def _ranges_text(ranges: dict[str, tuple[float, float]], features: dict[str, float]) -> str:
    return "; ".join(
        f"{name} is {features[name]:.5g}, against {low:.5g}"
        + (f" to {high:.5g}" if high > low else "")
        for name, (low, high) in list(ranges.items())[:3]
    )
