"""What is tuned: a contract under a model, or a stopper on given paths."""

import sys
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

import qlstop
from qlstop import CustomContract, Explanation, Policy, QlstopError, Settings, Valuation
from qlstop._descriptions import term_sheet_of
from qlstop._records import functions_in, to_plain
from qlstop._vectorised import call_vectorised
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.learning.settings import changed, method_of, settings_for
from qlstop.models.equity.base import PRICES
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.report.visits import Paths
from qlstop.valuation.api import evaluate
from qlstop.valuation.revaluation import compare

GLANCE = 8  # A trial's first look takes one in so many of the paths.


class Target(Protocol):
    """Every policy meets the same validation paths; the test paths are apart from those."""

    @property
    def settings(self) -> Settings: ...

    @property
    def bound(self) -> str:
        """A price is the "lower_bound" if the holder decides, and otherwise the "upper_bound"."""

    @property
    def title(self) -> str:
        """What is priced, in words."""

    def identity(self) -> Any:
        """Plain data that changes whenever the problem does."""

    def choices(self, name: str) -> list[Any]:
        """The values of an optional setting to search, with the default first."""

    def fit(self, params: dict[str, Any]) -> Policy: ...

    def glance(self, policy: Policy) -> Valuation:
        """Value a policy on few validation paths, which tells the hopeless ones."""

    def validate(self, policy: Policy, executor: Executor | None) -> Valuation: ...

    def test(
        self, best: Policy, default: Policy, workers: Workers
    ) -> tuple[Valuation, Valuation, Estimate]: ...

    def explain(self, policy: Policy) -> Explanation: ...

    def given_paths(self, policy: Policy) -> Paths | None:
        """The paths for a trial's tree browser, if the policy has no model to simulate them."""


@dataclass(frozen=True)
class Priced:
    model: Model
    contract: BaseContract
    settings: Settings

    def __post_init__(self) -> None:
        if self.contract.holder_decides and self.contract.issuer_decides:
            raise QlstopError(
                "A sweep ranks policies by price, so one party alone must decide; got both calls "
                "and puts, or calls and conversion. Tune a bond with one party's rights alone."
            )

    @property
    def bound(self) -> str:
        return "upper_bound" if self.contract.issuer_decides else "lower_bound"

    @property
    def title(self) -> str:
        return term_sheet_of(self.contract, self.model).title

    def identity(self) -> Any:
        """Python functions and live processes have no terms to compare, so they are sampled."""
        shares = PRICES.find(self.model)
        spots = shares.spots if shares else np.full(self.model.dimension, 0.03)
        is_own = isinstance(self.contract, CustomContract)
        terms = self.settings if is_own else (self.contract, self.settings)
        prices = spots[:, None] * np.exp(np.sin(np.outer(1.0 + np.arange(spots.size), range(64))))
        samples = [call_vectorised("A function", each, prices) for each in functions_in(terms)]
        if is_own:
            few: dict[str, Any] = {"preset": "paper", "bags": 1, "train_paths": 256}
            samples.append(np.array(qlstop.fit(self.model, self.contract, **few).train_price))
        if generate := getattr(self.model, "generate", None):
            samples.append(generate(np.array([0, 0.5]), 8, 1))
        rounded = [[f"{value:.5g}" for value in sample.ravel()] for sample in samples]
        return [
            to_plain((self.model, self.contract, changed(self.settings, threads=None))),
            rounded,
        ]

    def choices(self, name: str) -> list[Any]:
        if name == "train_paths":
            return [max(round(self.settings.train_paths * k), 64) for k in (1, 0.25, 0.5, 2, 4)]
        on_shares = bool(PRICES.find(self.model))
        several, is_named = (
            on_shares and self.model.dimension > 1,
            method_of(self.settings).improved,
        )
        usual = "named" if is_named or not on_shares else "four" if several else "state"
        sets = [
            method_of(self.settings).paper_set or usual,
            usual,
            "state",
            "state+reward",
            *(["four"] if several else []),
        ]
        return list(dict.fromkeys(sets))

    def fit(self, params: dict[str, Any]) -> Policy:
        if name := params.get("features"):
            own = method_of(self.settings).own_features
            params = params | {"features": own if name == "named" else [name, *own]}
        if params.get("preset") == "plain":
            params = {"bags": 1} | params
        return qlstop.fit(self.model, self.contract, **vars(self.settings) | params)

    def _sampling(self, purpose: int) -> dict[str, Any]:
        seed = np.random.SeedSequence([purpose, self.settings.seed]).generate_state(1)[0]
        return {"seed": int(seed), "tolerance": None}

    def glance(self, policy: Policy) -> Valuation:
        return evaluate(
            policy, self._sampling(1) | {"paths": max(self.settings.paths // GLANCE, 2)}
        )

    def validate(self, policy: Policy, executor: Executor | None) -> Valuation:
        return evaluate(policy, self._sampling(2), executor=executor)

    def test(
        self, best: Policy, default: Policy, workers: Workers
    ) -> tuple[Valuation, Valuation, Estimate]:
        first, second = (
            evaluate(policy, {"tolerance": None}, executor=workers.executor)
            for policy in (best, default)
        )
        return first, second, compare(best, default, first.settings, workers)

    def explain(self, policy: Policy) -> Explanation:
        return qlstop.explain(policy)

    def given_paths(self, policy: Policy) -> None:
        return None


def target(problem: tuple[Any, ...], settings: dict[str, Any]) -> Target:
    first, quantlib = problem[0] if problem else None, sys.modules.get("QuantLib")
    if len(problem) == 2 and isinstance(first, Model) and isinstance(problem[1], BaseContract):
        return Priced(first, problem[1], settings_for(*problem, **settings))
    if len(problem) == 2 and quantlib and isinstance(first, quantlib.Instrument):
        return _from_quantlib(first, problem[1], settings)
    if len(problem) == 3 and hasattr(first, "_tuning_target"):
        found: Target = problem[0]._tuning_target(*problem[1:], settings)  # noqa: SLF001 (a hook)
        return found
    raise QlstopError(
        "A sweep needs (model, contract), (QuantLib option, process) or (stopper, paths, rewards); "
        f"got ({', '.join(type(each).__name__ for each in problem)})."
    )


def _from_quantlib(option: Any, market: Any, settings: dict[str, Any]) -> Target:
    from qlstop_quantlib._engine import MCDeltaTreeEngine, pricer_of

    engine = market if isinstance(market, MCDeltaTreeEngine) else MCDeltaTreeEngine(market)
    model, contract, own, *_ = pricer_of(engine).snapshot(option)
    if pricer_of(engine).has_drawn_seed:  # A study must meet the same paths when it resumes.
        own = own | {"seed": 1}
    return Priced(model, contract, settings_for(model, contract, **own | settings))
