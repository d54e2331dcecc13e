"""One trial: choose the settings, fit a policy, look at it briefly, and price it."""

import hashlib
import json
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import optuna

from qlstop import QlstopError, Valuation
from qlstop._errors import number
from qlstop.learning.sizing import trying_settings
from qlstop.policies.policy import unwrap
from qlstop_optuna._search import Params, Space, held_settings, wishes_in
from qlstop_optuna._targets import GLANCE, Target, target

FIGURES = "std_error", "leaves", "trees", "seconds"  # each trial's user attributes
_PROBLEM = "qlstop.problem"


def digest(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Trials:
    """What all the trials of a study share."""

    target: Target
    space: Space
    cost: str | None  # "seconds" or "leaves", if price is traded against one
    max_loss: float | None
    wishes: dict[str, Any]

    @staticmethod
    def of(
        problem: tuple[Any, ...],
        settings: dict[str, Any],
        search: Any,
        pareto: bool,
        size: bool,
        max_loss: float | None,
    ) -> "Trials":
        if max_loss is not None:
            max_loss, size = number("max_loss (0.0005 is 0.05%)", max_loss, 0, 0.04), True
        if pareto and size:
            raise QlstopError(
                "A sweep trades price against time or against size; got both. Leave out pareto, or "
                "size and max_loss."
            )
        wishes = wishes_in(search)
        chosen = target(problem, settings | held_settings(wishes))
        cost = "leaves" if size else "seconds" if pareto else None
        return Trials(chosen, Space.of(chosen, wishes), cost, max_loss, wishes)

    @property
    def sign(self) -> int:
        """1 if a higher price means a better policy, and -1 if a lower one does."""
        return 1 if self.target.bound == "lower_bound" else -1

    @property
    def directions(self) -> list[str]:
        price = "maximize" if self.sign > 0 else "minimize"
        return [price, "minimize"] if self.cost else [price]

    @cached_property
    def _problem(self) -> Any:
        with trying_settings():
            return self.target.identity()

    @property
    def identity(self) -> str:
        """Our stored studies are known by it. The same trials serve any `max_loss`."""
        usual = sorted(name for name, wish in self.wishes.items() if wish is None)
        own = {name: repr(wish) for name, wish in self.wishes.items() if wish is not None}
        aim = "leaves" if self.cost == "leaves" else bool(self.cost)
        return digest([self._problem, usual, aim, *([own] if own else [])])

    def admits(self, params: Params) -> bool:
        """Whether a trial chose trees' settings, within every range that the user has given."""
        given = (name for name in params if self.wishes.get(name) is not None)
        return "min_node_size" in params and all(self.space.holds(k, params[k]) for k in given)

    def claim(self, study: Any) -> None:
        """Refuse a study that would rank these trials wrongly, or else mark it as theirs."""
        if (given := [each.name.lower() for each in study.directions]) != self.directions:
            party, end = ("holder", "highest") if self.sign > 0 else ("issuer", "lowest")
            second = f", and fewer {self.cost} are better" if self.cost else ""
            aims = " For two objectives, pass size=True or pareto=True." if len(given) == 2 else ""
            raise QlstopError(
                f"The study's directions must be {self.directions}, because the {party}'s best "
                f"policy has the {end} price{second}; got {given}. Make it with "
                f"optuna.create_study(directions={self.directions}).{'' if self.cost else aims}"
            )
        problem, stored = digest([self._problem, self.cost]), study.user_attrs.get(_PROBLEM)
        if stored is None:
            study.set_user_attr(_PROBLEM, problem)
        elif stored != problem:
            raise QlstopError(
                "A study's trials must all price one contract, in one market, with the same "
                f"settings; {study.study_name!r} was started with others. Make a new study."
            )

    def begin(self, params: Params) -> Valuation:
        """Fit a policy and price it on a few paths. An executor may run this."""
        with trying_settings():
            return self.target.glance(self.target.fit(params))

    def finish(self, begun: Valuation, executor: Executor | None) -> Valuation:
        with trying_settings():
            return self.target.validate(begun.policy, executor)

    def run(
        self,
        trial: Any,
        record: Callable[[Valuation, bool], Any],
        begin: Callable[[Params], Valuation] | None = None,
        executor: Executor | None = None,
    ) -> float | tuple[float, float]:
        """An objective function. `record` is given the valuation, and whether it was pruned."""
        valuation, pruned = (begin or self.begin)(self.space.suggest(trial)), False
        if not self.cost:  # On a front, a poor price may still be worth its speed or its size.
            trial.report(valuation.price, 1)
            pruned = trial.should_prune()
        if not pruned:
            valuation = self.finish(valuation, executor)
        if not (pruned or self.cost):  # A step is so many paths, for pruners that count on them.
            trial.report(valuation.price, GLANCE)
        policy, seconds = unwrap(valuation.policy), valuation.seconds.fit + valuation.seconds.price
        values = valuation.std_error, policy.leaves, policy.trees, seconds
        for name, value in (figures := dict(zip(FIGURES, values, strict=True))).items():
            trial.set_user_attr(name, value)
        record(valuation, pruned)
        if pruned:
            raise optuna.TrialPruned
        return (valuation.price, figures[self.cost]) if self.cost else valuation.price
