"""Why a policy exercises."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from qlstop._errors import QlstopError
from qlstop.learning.policy import Policy, unwrap
from qlstop.learning.storage import needs_functions
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.report.narrative import Narrative
from qlstop.report.study import Paths, SimulatedPaths, Study, study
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
        return self._narrative.importances().get("forests", {})

    @property
    def summary_cost(self) -> Estimate | None:
        """The price lost by following the summary trees on every date."""
        return self._study.cost if self._study else None

    @property
    def agreement(self) -> dict[int, float]:
        """By date, how often the summary tree decides as the forest does."""
        summaries = self._study.summaries if self._study else {}
        steps = zip(self.policy.dates, unwrap(self.policy).steps, strict=True)
        return {date: summaries[step].agreement for date, step in steps if step in summaries}

    def text(self, date: int | None = None, *, exact: bool = True) -> str:
        """The rules of one date or of all. Without `exact`, the summary trees stand alone."""
        blocks = [self._narrative.overview()] if date is None else []
        for each in self.policy.dates if date is None else [date]:
            lines = self._narrative.summary(each) + (
                self._narrative.exact(each) if exact or not self._study else []
            )
            blocks.append([self._narrative.heading(each), *(f"  {line}" for line in lines)])
        return "\n\n".join("\n".join(block) for block in blocks) + "\n"

    def __str__(self) -> str:
        return self.text()

    def draw(self, date: int | None = None) -> "Figure":
        """A date's summary tree, or failing that its first exact one. Default: the middle date."""
        from qlstop.report.drawing import draw_tree

        dates = self.policy.dates
        date = dates[(len(dates) - 1) // 2] if date is None else date
        step = unwrap(self.policy).step(date)
        rule = unwrap(self.policy).rules[step]
        if rule is None:
            return draw_tree(
                Tree.of([LEAF], [0], [0], [True], [0]), (), self._narrative.heading(date)
            )
        tree, kind = rule.forest.trees[0], f"tree 1 of {rule.forest.roots.size}"
        if self._study:
            tree, kind = self._study.summaries[step].tree, "summary tree"
        title = (
            f"{self._narrative.heading(date)}: {kind}" + ", for a reward above 0" * rule.above_zero
        )
        return draw_tree(tree, self.policy.feature_names, title)

    def figures(self) -> dict[str, "Figure"]:
        """Those that apply of "boundary", "regions", "stopping_times" and "importance"."""
        from qlstop.report.figures import policy_figures

        return policy_figures(unwrap(self.policy), self._study, self._narrative.importances())

    @property
    def _narrative(self) -> Narrative:
        return Narrative(unwrap(self.policy), self._study)


def narrative_of(explanation: Explanation) -> Narrative:
    return explanation._narrative  # noqa: SLF001 (the one way behind the public object)


def explain(policy: Policy) -> Explanation:
    """Explain a policy. Summary trees need fresh paths, so they come only with a built-in model."""
    if not isinstance(policy, Policy):
        raise QlstopError(f"explain needs a Policy, such as valuation.policy; got {policy!r}.")
    if policy.model is None or not policy.model.transparent or needs_functions(unwrap(policy)):
        return Explanation(policy)
    return explain_on(policy, SimulatedPaths(unwrap(policy)))


def explain_on(policy: Policy, paths: Paths) -> Explanation:
    with Workers(policy.settings.threads) as workers:
        return Explanation(policy, study(unwrap(policy), paths, workers))
