"""A fitted stopping policy, as users see it."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from qlstop._disk import StrPath, write_atomically
from qlstop._notebook import table
from qlstop._words import counted, listed
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.learning.fit import fit_policy
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.settings import Settings
from qlstop.numerics.arrays import Flags
from qlstop.numerics.workers import Progress
from qlstop.policies.decision import Decision, decide
from qlstop.policies.states import checked_states, one_state

_SHOWN = "model", "contract", "settings", "feature_names", "train_price"


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """When to exercise one contract under one model. Both are None if it was fitted to data.

    Dates are numbered as in the paper: 0 is today, and n is the n-th exercise date after it.
    A pickle of it holds the content of its file, so it loads in later releases too.
    """

    __module__ = "qlstop"  # where a pickle looks for it

    _fitted: FittedPolicy

    @property
    def model(self) -> Any:
        """The market that it was fitted in."""
        return self._fitted.model

    @property
    def contract(self) -> Any:
        """The terms that it was fitted to."""
        return self._fitted.contract

    @property
    def settings(self) -> Settings:
        """The settings of its fit, which are also the defaults for valuing it."""
        return self._fitted.settings

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The quantities that its trees may read."""
        return self._fitted.feature_names

    @property
    def train_price(self) -> float:
        """What it earned on its own training paths. That flatters it; `value` does not."""
        return self._fitted.train_price

    @property
    def exercise_times(self) -> tuple[float, ...]:
        """The time of each of its `dates`, in years from today."""
        return tuple(self._fitted.times[step] for step in self._fitted.steps)

    @property
    def dates(self) -> range:
        """The numbers of its exercise dates."""
        return self._fitted.dates

    @property
    def state_names(self) -> tuple[str, ...]:
        """The columns that `stops` takes: the market, then what the contract remembers from before
        that date. `touched` is 1 once a barrier has been."""
        return self._fitted.state_names

    def stops(self, date: int, states: ArrayLike) -> Flags:
        """Whether to stop in each of (paths, `state_names`) states. On the last date, all do."""
        fitted = self._fitted
        return fitted.answers(fitted.turn_in(date, checked_states(self.state_names, states)))

    def decide(self, date: int | datetime.date | str, state: Any) -> Decision:
        """The decision in one state, with each feature's value, the trees' ways and their votes.

        `date` is a number or, if the contract has them, a calendar date. `state` gives the
        `state_names`, in order or as a dict. For a swaption or a bond, the dict may name the
        `swap_rate` instead and, with several factors, the `first_rate` too.
        """
        number = self._fitted.date_of(date)
        return decide(self._fitted, number, *one_state(self._fitted, number, state))

    def save(self, path: StrPath) -> None:
        """Write the policy as JSON, which `load_policy` reads."""
        from qlstop.files.policies.write import policy_json  # Files need pydantic, which is heavy.

        write_atomically(path, policy_json(self._fitted))

    def __repr__(self) -> str:
        return f"Policy({', '.join(f'{name}={getattr(self, name)!r}' for name in _SHOWN)})"

    def _repr_html_(self) -> str:
        fitted, chosen = self._fitted, self.settings
        limits = (
            f"at most {chosen.max_depth} deep, with {chosen.min_node_size} paths a leaf or more"
        )
        rows = [
            ("Method", f"{chosen.engine}, preset {chosen.preset}, seed {chosen.seed}"),
            ("Dates", f"{self.dates[0]} to {self.dates[-1]}"),
            ("Trees", f"{chosen.bags} a date, {limits}"),
            ("Size", f"{counted(fitted.trees, 'tree')} with {fitted.leaves:,} leaves"),
            ("State", listed(self.state_names)),
            ("Features", listed(self.feature_names)),
            ("Training", f"it earned {self.train_price:.6g} on {chosen.train_paths:,} paths"),
            ("To browse its trees", "qlstop.explain(policy)"),
        ]
        return table(f"Policy: {fitted.term_sheet.title}", rows)

    def __getstate__(self) -> dict[str, Any]:
        from qlstop.files.policies.pickles import pickled_state

        return pickled_state(self._fitted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        from qlstop.files.policies.pickles import unpickled

        vars(self)["_fitted"] = unpickled(state)

    def __deepcopy__(self, _: Any) -> "Policy":
        return self  # It never changes, and its file could not hold a live process.


def unwrap(policy: Policy) -> FittedPolicy:
    return policy._fitted  # noqa: SLF001 (the one way from the public object to the core's)


def fit(
    model: Model, contract: BaseContract, *, progress: Progress | None = None, **settings: Any
) -> Policy:
    """Learn when to exercise.

    The keywords are the fields of `Settings`. `progress` is called with the name of a stage and
    the fraction of it that is done. A `tolerance` chooses `train_paths`, unless that is given.
    """
    return Policy(fit_policy(model, contract, settings, progress))


def load_policy(path: StrPath, functions: Mapping[str, Callable[..., Any]] | None = None) -> Policy:
    """Read a saved policy.

    A file holds no code. If the policy has features of your own, pass them again in `functions`
    by name, and a `CustomPayoff`'s function as "payoff".
    """
    from qlstop.files.policies.read import read_policy

    return Policy(read_policy(path, functions or {}))
