"""The parts of an explanation's text."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.settings import method_of
from qlstop.report.rules import GLOSSARY, NAME, forest_lines, tree_lines
from qlstop.report.study import LEAVES, Study
from qlstop.report.summary import with_error
from qlstop.trees.forest import LEAF, Tree


@dataclass(frozen=True)
class Narrative:
    policy: FittedPolicy
    study: Study | None

    def shares(self, trees: Iterable[Tree]) -> dict[str, float]:
        names = self.policy.feature_names
        gains = np.zeros(len(names))
        for tree in trees:
            splits = tree.feature != LEAF
            gains += np.bincount(tree.feature[splits], tree.gain[splits], len(names))
        return {names[i]: float(gains[i] / gains.sum()) for i in np.argsort(-gains) if gains[i] > 0}

    def importances(self) -> dict[str, dict[str, float]]:
        summaries = self.study.summaries.values() if self.study else ()
        both = {
            "forests": self.shares(rule.forest.nodes for rule in self.policy.rules if rule),
            "summary trees": self.shares(s.tree for s in summaries),
        }
        return {kind: shares for kind, shares in both.items() if shares}

    def glossary(self) -> dict[str, str]:
        functions = method_of(self.policy.settings).own_features
        own = {each.name: "a function of your own" for each in functions}
        contract = self.policy.contract
        known = {**GLOSSARY, **contract.glossary, **own} if contract else {NAME: GLOSSARY[NAME]}
        return {name: known[name] for name in self.policy.feature_names if name in known}

    def overview(self) -> list[str]:
        lines = [f"Features, in each date's own money: {', '.join(self.policy.feature_names)}"]
        lines += [f"  {name}: {meaning}" for name, meaning in self.glossary().items()]
        for kind, shares in self.importances().items():
            listed = ", ".join(f"{name} {share:.1%}" for name, share in list(shares.items())[:10])
            lines.append(f"Importance in the {kind}: {listed}")
        if self.study:
            lines.append(
                f"Following the summary trees (at most {LEAVES} leaves) on every date costs "
                f"{with_error(*self.study.cost)} of a price near {self.policy.train_price:.4g}."
            )
        return lines

    def heading(self, date: int) -> str:
        step = self.policy.step(date)
        when = f" ({self.policy.times[step]:.4g} years)" if self.policy.model else ""
        if days := self.policy.contract and self.policy.contract.exercise_dates:
            when = f" ({days[date - self.policy.dates[0]]})"
        return f"Date {date}{when}"

    def summary(self, date: int) -> list[str]:
        step, lines = self.policy.step(date), []
        rule = self.policy.rules[step]
        if self.study:
            chance = self.study.probabilities[date - self.policy.dates[0]]
            lines.append(f"Exercise probability: {chance:.2%}")
            lines += self._boundary(step)
        if rule is None:
            lines.append("The last date: take the reward.")
        elif self.study:
            tree, agreement, cost = self.study.summaries[step]
            guard = ", for a reward above 0" * rule.above_zero
            lines.append(f"Summary{guard} (agrees {agreement:.1%}, costs {with_error(*cost)}):")
            lines += [f"  {line}" for line in tree_lines(tree, self.policy.feature_names, 5)]
        return lines

    def _boundary(self, step: int) -> list[str]:
        found, contract = self.study and self.study.boundaries.get(step), self.policy.contract
        if not found or not contract:
            return []
        who = (
            "The issuer exercises"
            if self.policy.problem.contract.issuers_turn(step)
            else "Exercise"
        )
        return [
            f"{who} if the {contract.quoted_rate} is {'above' if found.above else 'below'} "
            f"{found.level:.2%} (agrees {found.agreement:.1%})."
        ]

    def exact(self, date: int) -> list[str]:
        rule = self.policy.rules[self.policy.step(date)]
        return forest_lines(rule, self.policy.feature_names) if rule else []
