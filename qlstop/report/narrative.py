"""The parts of an explanation's text."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qlstop._words import with_error
from qlstop.core.model import INSTANT
from qlstop.core.problem import Problem
from qlstop.learning.continuation import NAME
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.settings import method_of
from qlstop.numerics.moments import Estimate
from qlstop.report.rules import GLOSSARY, forest_lines, plain_lines, tree_lines
from qlstop.report.study import Study
from qlstop.trees.forest import LEAF, Forest
from qlstop.trees.plain import LEAVES

_NEGLIGIBLE = 1e-5  # of the price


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
            "forests": self.shares(rule.forest for rule in self.policy.rules if rule),
            "summary trees": self.shares(summary.forest for summary in summaries),
        }
        return {kind: shares for kind, shares in both.items() if shares}

    def cost_text(self, cost: Estimate | None) -> str:
        if cost is None:
            return "an amount that was not measured"
        if abs(cost.value) <= max(2 * cost.std_error, _NEGLIGIBLE * abs(self.policy.train_price)):
            return "nothing measurable"
        return with_error(*cost)

    def glossary(self) -> dict[str, str]:
        functions = method_of(self.policy.settings).own_features
        own = {each.name: "a function of your own" for each in functions}
        contract = self.policy.contract
        known = {**GLOSSARY, **contract.glossary, **own} if contract else {NAME: GLOSSARY[NAME]}
        names = [*self.policy.feature_names]
        names += ["reward"] * any(rule.above_zero for rule in self.policy.rules if rule)
        return {name: known[name] for name in names if name in known}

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
        step = self.policy.step(date)
        years = f"{self.policy.times[step]:.4g}"
        when = f" ({years} {'year' if years == '1' else 'years'})" if self.policy.model else ""
        if days := self.policy.calendar_dates:
            when = f" ({days[date - self.policy.dates[0]]})"
        index, problem = date - self.policy.dates[0], self._problem
        times = [
            self.policy.times[each] for each in self.policy.steps[max(index - 1, 0) : index + 1]
        ]
        if problem and len(problem.sides) > 1 and date != self.policy.dates[-1]:
            when += f", the {self.party(step)}'s"
        elif 0 < times[-1] - times[0] < 4 * INSTANT:
            when += ", just after that day's dividend or fixing"
        return f"Date {date}{when}"

    def party(self, step: int) -> str | None:
        """Who decides at this step: "holder" or "issuer", if that is known."""
        if self._problem is None:
            return None
        return "issuer" if self._problem.contract.issuers_turn(step) else "holder"

    @property
    def _problem(self) -> Problem | None:
        return self.policy.problem if self.study and self.policy.model else None

    def summary(self, date: int) -> list[str]:
        step, lines = self.policy.step(date), []
        rule = self.policy.rules[step]
        if chances := self.probabilities:
            lines.append(f"Exercise probability: {chances[date - self.policy.dates[0]]:.2%}")
        if rule is None:
            lines.append("The last date: take the reward.")
            return lines
        lines += self.policy.standing_rules
        if self.is_plain:
            lines += plain_lines(rule, self.policy.feature_names)
        elif self.study:
            forest, agreement, cost = self.study.summaries[step]
            guard, names = ", for a reward above 0" * rule.above_zero, self.policy.feature_names
            lines += self.boundary(step)
            lines.append(f"Summary{guard} (agrees {agreement:.1%}, costs {self.cost_text(cost)}):")
            lines += [f"  {x}" for x in tree_lines(forest.trees[0], forest.input_names(names), 5)]
        return lines

    def boundary(self, step: int) -> list[str]:
        found, contract = self.study and self.study.boundaries.get(step), self.policy.contract
        if not (found and contract and contract.quoted_rate):
            return []
        who = "The issuer exercises" if self.party(step) == "issuer" else "Exercise"
        return [
            f"{who} if the {contract.quoted_rate} is {'above' if found.above else 'below'} "
            f"{found.level:.2%} (agrees {found.agreement:.1%})."
        ]

    def exact(self, date: int) -> list[str]:
        rule = self.policy.rules[self.policy.step(date)]
        return forest_lines(rule, self.policy.feature_names) if rule and not self.is_plain else []
