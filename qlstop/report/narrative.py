"""The parts of an explanation's text."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qlstop._words import digits, with_error
from qlstop.core.grids import INSTANT
from qlstop.features.glossary import GLOSSARY
from qlstop.learning.continuation import NAME
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.rule import Rule
from qlstop.learning.settings import method_of
from qlstop.numerics.moments import Estimate
from qlstop.report.rules import forest_lines, plain_lines, tree_lines
from qlstop.report.study import Study
from qlstop.trees.forest import LEAF, Forest
from qlstop.trees.plain import LEAVES

_NEGLIGIBLE = 1e-5  # of the price
_WAITING = "a regression's estimate of what waiting gains over stopping"


def _ramp_meaning(name: str) -> str | None:
    """The first of a set of ramps stands for them all."""
    if not name.endswith("_ramp_1"):
        return None
    quantity = name.removesuffix("_ramp_1")
    return f"like each ramp after it, a rise from 0 to 1 between two quantiles of {quantity}"


@dataclass(frozen=True)
class Narrative:
    policy: FittedPolicy
    study: Study | None
    valued: tuple[float, ...] | None = None  # a valuation's exercise probabilities

    @property
    def probabilities(self) -> tuple[float, ...] | None:
        return self.valued or (self.study.probabilities if self.study else None)

    @property
    def is_plain(self) -> bool:
        return method_of(self.policy.settings).plain

    def shares(self, forests: Iterable[Forest]) -> dict[str, float]:
        """The two features of a blend share its gain equally."""
        names = self.policy.feature_names
        gains = np.zeros(len(names))
        for forest in forests:
            splits = forest.nodes.feature != LEAF
            pairs = np.array([blend[:2] for blend in forest.blends] or np.c_[: len(names)], int)
            for features in pairs[forest.nodes.feature[splits]].T:
                gains += np.bincount(features, forest.nodes.gain[splits], len(names))
        return {names[i]: float(gains[i] / gains.sum()) for i in np.argsort(-gains) if gains[i] > 0}

    def importances(self) -> dict[str, dict[str, float]]:
        summaries = self.study.summaries.values() if self.study and not self.is_plain else ()
        both = {
            "forests": self.shares(rule.forest for rule in self.policy.rules.values()),
            "summary trees": self.shares(summary.forest for summary in summaries),
        }
        return {kind: shares for kind, shares in both.items() if shares}

    def cost_text(self, cost: Estimate | None) -> str:
        if cost is None:
            return "an amount that was not measured"
        if abs(cost.value) <= max(2 * cost.std_error, _NEGLIGIBLE * abs(self.policy.train_price)):
            return "nothing measurable"
        return with_error(*cost)

    def rule(self, date: int) -> Rule | None:
        """The rule of a date, or None for the last. A number that is no date is refused."""
        self.policy.step(date)
        return self.policy.rules.get(date)

    def meanings(self, names: Iterable[str]) -> dict[str, str]:
        """What each of these quantities is, where that is known."""
        model, contract = self.policy.model, self.policy.contract
        known: dict[str, str | None] = {NAME: _WAITING}
        if model and contract:
            variables = *model.variables, *contract.remembered
            functions = method_of(self.policy.settings).own_features
            known |= GLOSSARY | {each.name: each.meaning for each in variables if each.meaning}
            known |= {each.name: "a function of your own" for each in functions}
        found = {name: known.get(name) or _ramp_meaning(name) for name in names}
        return {name: meaning for name, meaning in found.items() if meaning}

    def glossary(self) -> dict[str, str]:
        """The meanings of all that the rules read."""
        reads_reward = any(rule.above_zero for rule in self.policy.rules.values())
        return self.meanings([*self.policy.feature_names, *(["reward"] if reads_reward else [])])

    def overview(self) -> list[str]:
        lines = [f"Features, in each date's own money: {', '.join(self.policy.feature_names)}"]
        lines += [f"  {name}: {meaning}" for name, meaning in self.glossary().items()]
        for kind, shares in self.importances().items():
            listed = ", ".join(f"{name} {share:.1%}" for name, share in list(shares.items())[:10])
            lines.append(f"Importance in the {kind}: {listed}")
        if self.study and not self.is_plain:
            lines.append(
                f"Following the summary trees (at most {LEAVES} leaves) on every date costs "
                f"{self.cost_text(self.study.cost)}, of a price near {self.policy.train_price:.4g}."
            )
        return lines

    def telling_dates(self, count: int) -> list[int]:
        """The likeliest early date in each of `count` stretches that share the early exercise
        equally. With none, the middle of each stretch."""
        dates = self.policy.dates[:-1] or self.policy.dates
        chances = np.array(self.probabilities or (), float)[: len(dates)]
        if not chances.any():
            return sorted(
                {dates[(2 * part + 1) * len(dates) // (2 * count)] for part in range(count)}
            )
        parts = (chances.cumsum() - chances / 2) * count // chances.sum()
        likely = np.unique(parts[chances > 0])
        return [dates[int(np.argmax(chances * (parts == part)))] for part in likely]

    def heading(self, date: int) -> str:
        """A date's number and its time, and what tells it from another date at that time."""
        policy = self.policy
        years = f"{policy.time(date):.4g}"
        when = f" ({years} {'year' if years == '1' else 'years'})" if policy.model else ""
        if day := policy.calendar_date(date):
            when = f" ({day})"
        party, since = (
            self.party(date),
            policy.time(date) - policy.time(max(date - 1, policy.dates[0])),
        )
        if party and len(policy.problem.sides) > 1:
            when += f", the {party}'s"
        elif 0 < since < 4 * INSTANT:
            when += ", just after that day's dividend or fixing"
        if choice := policy.choice_in_words(date):
            when += f" {choice}" if policy.verb(date) and when.endswith("'s") else f", {choice}"
        return f"Date {date}{when}"

    def party(self, date: int) -> str | None:
        """Who decides on a date: "holder" or "issuer", if that is known."""
        party = self.policy.problem.parties.get(date) if self.study and self.policy.model else None
        return None if party is None else party.name.lower()

    def summary(self, date: int) -> list[str]:
        rule, lines, names = self.rule(date), [], self.policy.feature_names
        if chances := self.probabilities:
            lines.append(f"Exercise probability: {chances[date - self.policy.dates[0]]:.2%}")
        if rule is None:
            lines.append("The last date: take the reward.")
            return lines
        lines += self.policy.rules_before_trees(date)
        if self.is_plain:
            lines += plain_lines(rule, names)
        elif self.study:
            forest, agreement, cost = self.study.summaries[date]
            guard = ", for a reward above 0" if rule.above_zero else ""
            lines += self.boundary(date)
            lines.append(f"Summary{guard} (agrees {agreement:.1%}, costs {self.cost_text(cost)}):")
            lines += [f"  {x}" for x in tree_lines(forest.trees[0], forest.input_names(names), 5)]
        return lines

    def boundary(self, date: int) -> list[str]:
        """A sentence on the boundary, for a contract whose term sheet names a rate or a level."""
        found, sheet = self.study and self.study.boundaries.get(date), self.policy.term_sheet
        if not (found and (sheet.quoted_rate or sheet.quoted_level)):
            return []
        act = "The issuer exercises" if self.party(date) == "issuer" else "Exercise"
        if verb := self.policy.verb(date):
            act = verb.capitalize()
        quantity, level = f"the {sheet.quoted_rate}", f"{found.level:.2%}"
        if sheet.quoted_level:
            quantity, level = sheet.quoted_level, digits(found.level, 4)
        side = "above" if found.above else "below"
        return [f"{act} if {quantity} is {side} {level} (agrees {found.agreement:.1%})."]

    def exact(self, date: int) -> list[str]:
        rule = self.rule(date)
        return forest_lines(rule, self.policy.feature_names) if rule and not self.is_plain else []
