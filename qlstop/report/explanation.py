"""Why a policy exercises."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from qlstop._disk import StrPath, write_atomically
from qlstop._errors import QlstopError
from qlstop.files.policies.read import needs_functions
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.policies.policy import Policy, unwrap
from qlstop.report.browser.content import View
from qlstop.report.browser.page import framed, trees_html
from qlstop.report.narrative import Narrative
from qlstop.report.study import Study, sketch, study
from qlstop.report.tables import boundary_csv, rules_csv
from qlstop.report.visits import Paths, SimulatedPaths
from qlstop.trees.forest import LEAF, Tree
from qlstop.valuation.result import Valuation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SKETCH_PATHS, _MANY_DATES = 4_096, 20  # With more dates than that, a sketch has half the paths.


@dataclass(frozen=True, eq=False)
class Explanation:
    """A policy's exact rules and, where paths were to hand, a summary tree for each date.

    `qlstop.explain` makes one. A notebook shows it as the tree browser.
    """

    policy: Policy
    _study: Study | None = field(default=None, repr=False)
    _valued: tuple[float, ...] | None = field(default=None, repr=False)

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
        return {date: summary.agreement for date, summary in summaries.items()}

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
        """A date's summary tree, or failing that its first exact one. Default: the likeliest."""
        from qlstop.report.drawing import draw_tree

        date = self._narrative.telling_dates(1)[0] if date is None else date
        rule = self._narrative.rule(date)
        if rule is None:
            return draw_tree(
                Tree.of([LEAF], [0], [0], [True], [0]), (), self._narrative.heading(date)
            )
        forest, kind = rule.forest, f"tree 1 of {rule.forest.roots.size}"
        if self._narrative.is_plain:
            kind = "the whole rule"
        elif self._study:
            forest, kind = self._study.summaries[date].forest, "summary tree"
        title = f"{self._narrative.heading(date)}: {kind}"
        names = forest.input_names(self.policy.feature_names)
        if rule.above_zero:
            title += ", for a reward above 0"
        return draw_tree(forest.trees[0], names, title, 7 if self._narrative.is_plain else 5)

    def figures(self) -> dict[str, "Figure"]:
        """The figures that apply of "boundary", "regions", "stopping_times" and "importance"."""
        from qlstop.report.figures import policy_figures

        return policy_figures(self._narrative)

    def write_trees(self, path: StrPath, *, title: str | None = None) -> None:
        """Write the tree browser: one page that shows every tree of every date, and needs no other
        file. The default `title` names the kind of contract."""
        write_atomically(path, trees_html([View(self._narrative)], title))

    def _repr_html_(self) -> str:
        return framed(trees_html([View(self._narrative)]))

    def _repr_png_(self) -> bytes:
        """A picture of one tree, for a viewer that runs no script."""
        from qlstop.report.canvas import render

        return render(self.draw())

    def write_rules(self, path: StrPath) -> None:
        """Write every condition of every tree as a row of a CSV file."""
        write_atomically(path, rules_csv(unwrap(self.policy)))

    def write_boundary(self, path: StrPath) -> None:
        """Write the exercise boundary on each date as a CSV file."""
        if not (self._study and self._study.quantities):
            raise QlstopError(
                "A boundary needs fresh paths from the policy's own model; this policy has none, "
                "or lacks its Python functions. Write its rules instead."
            )
        write_atomically(path, boundary_csv(unwrap(self.policy), self._study))

    @property
    def _narrative(self) -> Narrative:
        return Narrative(unwrap(self.policy), self._study, self._valued)


def with_probabilities(explanation: Explanation, valuation: Valuation) -> Explanation:
    """The explanation with the valuation's own exercise probabilities, so that figures agree."""
    return replace(explanation, _valued=valuation.exercise_probabilities)


def narrative_of(explanation: Explanation) -> Narrative:
    return explanation._narrative  # noqa: SLF001 (the one way behind the public object)


def explain(policy: Policy) -> Explanation:
    """Explain a policy. Summary trees need fresh paths, so they come only with a built-in model."""
    if not isinstance(policy, Policy):
        raise QlstopError(f"explain needs a Policy, such as valuation.policy; got {policy!r}.")
    if not _can_simulate(policy):
        return Explanation(policy)
    return explain_on(policy, SimulatedPaths(unwrap(policy)))


def _can_simulate(policy: Policy) -> bool:
    return unwrap(policy).has_a_problem and not needs_functions(unwrap(policy))


def explain_on(policy: Policy, paths: Paths) -> Explanation:
    with Workers(policy.settings.threads) as workers:
        return Explanation(policy, study(unwrap(policy), paths, workers))


def view_of(valuation: Valuation, explanation: Explanation, label: str | None = None) -> View:
    """A valued policy, as the tree browser takes it."""
    return View(narrative_of(with_probabilities(explanation, valuation)), valuation, label)


def quick_view(valuation: Valuation, paths: Paths | None = None) -> View:
    """A view for the tree browser with no explanation, for a sweep's many trials. It rests on the
    given `paths`, or on a few thousand fresh ones."""
    policy = unwrap(valuation.policy)
    if paths is None and _can_simulate(valuation.policy):
        paths = SimulatedPaths(
            policy, _SKETCH_PATHS // (2 if len(policy.times) > _MANY_DATES else 1)
        )
    with Workers(threads=1) as workers:
        sketched = sketch(policy, paths, workers) if paths else None
    return View(Narrative(policy, sketched, valuation.exercise_probabilities), valuation)
