"""Why a policy exercises."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from qlstop._errors import QlstopError
from qlstop._workers import Workers
from qlstop.pricing.moments import Estimate
from qlstop.pricing.policy import Policy
from qlstop.pricing.storage import needs_functions
from qlstop.report.rules import GLOSSARY, NAME, forest_lines, tree_lines
from qlstop.report.study import LEAVES, Paths, SimulatedPaths, Study, study
from qlstop.report.summary import with_error
from qlstop.trees.forest import LEAF, Tree

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Explanation:
    """A policy's exact rules and, where paths were to hand, a summary tree for each date."""

    policy: Policy
    _study: Study | None = field(default=None, repr=False)

    @property
    def importance(self) -> dict[str, float]:
        """Each feature's share of what the forests' splits gained in training, largest first."""
        return self._shares(rule.forest.nodes for rule in self.policy._rules if rule)

    @property
    def summary_cost(self) -> Estimate | None:
        """The price lost by following the summary trees on every date."""
        return self._study.cost if self._study else None

    @property
    def agreement(self) -> dict[int, float]:
        """By date, how often the summary tree decides as the forest does."""
        summaries = self._study.summaries if self._study else {}
        steps = zip(self.policy.dates, self.policy._steps, strict=True)
        return {date: summaries[step].agreement for date, step in steps if step in summaries}

    def text(self, date: int | None = None, *, exact: bool = True) -> str:
        """The rules of one date or of all. Without `exact`, the summary trees stand alone."""
        blocks = [self._overview()] if date is None else []
        for each in self.policy.dates if date is None else [date]:
            lines = self._summary(each) + (self._exact(each) if exact or not self._study else [])
            blocks.append([self._heading(each), *(f"  {line}" for line in lines)])
        return "\n\n".join("\n".join(block) for block in blocks) + "\n"

    def __str__(self) -> str:
        return self.text()

    def draw(self, date: int | None = None) -> "Figure":
        """A date's summary tree, or failing that its first exact one. Default: the middle date."""
        from qlstop.report.drawing import draw_tree

        dates = self.policy.dates
        date = dates[(len(dates) - 1) // 2] if date is None else date
        step = self.policy._step(date)
        rule = self.policy._rules[step]
        if rule is None:
            return draw_tree(Tree.of([LEAF], [0], [0], [True], [0]), (), self._heading(date))
        tree, kind = rule.forest.trees[0], f"tree 1 of {rule.forest.roots.size}"
        if self._study:
            tree, kind = self._study.summaries[step].tree, "summary tree"
        title = f"{self._heading(date)}: {kind}" + ", for a reward above 0" * rule.above_zero
        return draw_tree(tree, self.policy.feature_names, title)

    def figures(self) -> dict[str, "Figure"]:
        """Those that apply of "boundary", "regions", "stopping_times" and "importance"."""
        from qlstop.report.figures import policy_figures

        return policy_figures(self.policy, self._study, self._importances())

    def _shares(self, trees: Iterable[Tree]) -> dict[str, float]:
        names = self.policy.feature_names
        gains = np.zeros(len(names))
        for tree in trees:
            splits = tree.feature != LEAF
            gains += np.bincount(tree.feature[splits], tree.gain[splits], len(names))
        return {names[i]: float(gains[i] / gains.sum()) for i in np.argsort(-gains) if gains[i] > 0}

    def _importances(self) -> dict[str, dict[str, float]]:
        summaries = self._study.summaries.values() if self._study else ()
        both = {
            "forests": self.importance,
            "summary trees": self._shares(s.tree for s in summaries),
        }
        return {kind: shares for kind, shares in both.items() if shares}

    def _glossary(self) -> dict[str, str]:
        own = {each.name: "a function of your own" for each in self.policy.settings._own_features}
        known = GLOSSARY | own if self.policy.model else {NAME: GLOSSARY[NAME]}
        return {name: known[name] for name in self.policy.feature_names if name in known}

    def _overview(self) -> list[str]:
        lines = [f"Features, in each date's own money: {', '.join(self.policy.feature_names)}"]
        lines += [f"  {name}: {meaning}" for name, meaning in self._glossary().items()]
        for kind, shares in self._importances().items():
            listed = ", ".join(f"{name} {share:.1%}" for name, share in list(shares.items())[:10])
            lines.append(f"Importance in the {kind}: {listed}")
        if cost := self.summary_cost:
            lines.append(
                f"Following the summary trees (at most {LEAVES} leaves) on every date costs "
                f"{with_error(*cost)} of a price near {self.policy.train_price:.4g}."
            )
        return lines

    def _heading(self, date: int) -> str:
        step = self.policy._step(date)
        when = f" ({self.policy._times[step]:.4g} years)" if self.policy.model else ""
        return f"Date {date}{when}"

    def _summary(self, date: int) -> list[str]:
        step, lines = self.policy._step(date), []
        rule = self.policy._rules[step]
        if self._study:
            chance = self._study.probabilities[date - self.policy.dates[0]]
            lines.append(f"Exercise probability: {chance:.2%}")
        if rule is None:
            lines.append("The last date: take the reward.")
        elif self._study:
            tree, agreement, cost = self._study.summaries[step]
            guard = ", for a reward above 0" * rule.above_zero
            lines.append(f"Summary{guard} (agrees {agreement:.1%}, costs {with_error(*cost)}):")
            lines += [f"  {line}" for line in tree_lines(tree, self.policy.feature_names, 5)]
        return lines

    def _exact(self, date: int) -> list[str]:
        rule = self.policy._rules[self.policy._step(date)]
        return forest_lines(rule, self.policy.feature_names) if rule else []


def explain(policy: Policy) -> Explanation:
    """Explain a policy. Summary trees need fresh paths, so they come only with a built-in model."""
    if not isinstance(policy, Policy):
        raise QlstopError(f"explain needs a Policy, such as valuation.policy; got {policy!r}.")
    if policy.model is None or not policy.model.transparent or needs_functions(policy):
        return Explanation(policy)
    return explain_on(policy, SimulatedPaths(policy))


def explain_on(policy: Policy, paths: Paths) -> Explanation:
    with Workers(policy.settings.threads) as workers:
        return Explanation(policy, study(policy, paths, workers))
