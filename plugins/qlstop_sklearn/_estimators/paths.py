"""The user's paths, as the core wants them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from time import perf_counter
from typing import Any

import numpy as np

from qlstop import Policy, QlstopError, Settings, Valuation
from qlstop._limits import MAX_AMOUNT
from qlstop.learning import continuation
from qlstop.learning.features import Layout
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.induction import CrossSection, Offer, induce
from qlstop.learning.settings import changed, method_of
from qlstop.numerics.arrays import Doubles, Floats, Integers, empty, floats
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.policies.policy import unwrap
from qlstop.report.visits import Visit
from qlstop.valuation.result import Seconds

_SPLIT_LAGS = 8  # Beside the learned feature, further lags give the trees only noise.


def numbers(name: str, given: Any) -> Any:
    try:
        array = np.asarray(given)
        array = array.astype(float) if array.dtype.kind in "biuO" else array
    except (TypeError, ValueError) as error:
        raise QlstopError(f"{name} must be a regular array of numbers; {error}") from None
    if array.dtype.kind != "f" or array.size == 0:
        raise QlstopError(
            f"{name} must hold real numbers; got {array.dtype} of shape {array.shape}."
        )
    if not -MAX_AMOUNT <= float(array.min()) <= float(array.max()) <= MAX_AMOUNT:
        place = tuple(np.argwhere(~(np.abs(array.astype(float)) <= MAX_AMOUNT))[0].tolist())
        raise QlstopError(
            f"{name} must be finite (no NaN or infinity) and within {MAX_AMOUNT:g}; got "
            f"{array[place]} at index {place}. Drop, fill or rescale those values."
        )
    return array


def feature_names(state: Sequence[str], lags: int, learned: bool) -> tuple[str, ...]:
    past = [f"{name}_lag_{lag}" for lag in range(1, lags + 1) for name in state]
    names = (*state, "reward", *past, *([continuation.NAME] if learned else []))
    if len({*names, continuation.NAME}) < len(names) + (not learned):
        raise QlstopError(
            "feature_names must differ from each other, from 'reward' and from "
            f"{continuation.NAME!r}; got {list(state)}."
        )
    return names


def state_names(policy: Policy) -> tuple[str, ...]:
    return policy.feature_names[: policy.feature_names.index("reward")]


def features(history: Floats, reward: Any, lags: int, rows: int) -> Floats:
    """One date's features, from the (dates so far, state, paths) history. Lags before the first
    date are zero."""
    _, size, paths = history.shape
    past = history[:-1][::-1][:lags]
    out = empty(rows, paths)
    out[:size], out[size] = history[-1], reward
    end = size + 1 + len(past) * size
    out[size + 1 : end].reshape(past.shape)[:], out[end:] = past, 0
    return out


def latest_features(policy: Policy, date: int, state: Any, reward: float) -> Floats:
    """The (features, 1) array of one observation."""
    fitted, history = unwrap(policy), numbers("state", state)
    size, needed = len(state_names(policy)), min(fitted.lags, fitted.step(date)) + 1
    history = history.reshape((-1, 1) if size == 1 else (1, -1)) if history.ndim < 2 else history
    if history.shape[1:] != (size,) or len(history) < needed or np.size(reward) != 1:
        raise QlstopError(
            f"On date {date}, state must have shape ({needed}, {size}) and reward be one "
            f"number; got {np.shape(state)} and {reward!r}."
        )
    recent = floats(history[-needed:, :, None])
    return features(recent, numbers("reward", reward), fitted.lags, len(policy.feature_names))


@dataclass(frozen=True)
class Ensemble:
    states: Floats  # (dates, state, paths)
    rewards: Doubles  # (dates, paths)

    @staticmethod
    def checked(paths: Any, rewards: Any, policy: Policy | None = None) -> "Ensemble":
        states, rewards = numbers("paths", paths), numbers("rewards", rewards)
        states = states[:, :, None] if states.ndim == 2 else states
        if states.ndim != 3 or rewards.shape != states.shape[:2]:
            raise QlstopError(
                "paths must have shape (paths, dates, state) and rewards (paths, dates); got "
                f"{np.shape(paths)} and {rewards.shape}."
            )
        if policy and states.shape[1:] != (fitted := (len(policy.dates), len(state_names(policy)))):
            raise QlstopError(
                f"paths must have the fitted (dates, state), {fitted}; got {states.shape[1:]}."
            )
        return Ensemble(floats(states.transpose(1, 2, 0)), np.ascontiguousarray(rewards.T, float))

    @property
    def count(self) -> int:
        return int(self.rewards.shape[1])

    def take(self, paths: Integers) -> "Ensemble":
        return Ensemble(self.states.take(paths, axis=2), self.rewards.take(paths, axis=1))

    def _features(self, date: int, lags: int, rows: int) -> Floats:
        return features(self.states[: date + 1], self.rewards[date], lags, rows)

    def fit(self, state: Sequence[str], lags: int, settings: Settings) -> Policy:
        """Learn a rule for each date of these paths. `state` names their columns."""
        started, dates = perf_counter(), range(len(self.rewards))
        if self.count < max(settings.bags, 2):
            raise QlstopError(
                f"Fitting needs two paths, and one for each of the {settings.bags} bags; got "
                f"{self.count}. Use more paths or fewer bags."
            )
        lags = min(lags, dates[-1])
        names, everyone = (
            feature_names(state, lags, method_of(settings).learned),
            np.ones(self.count, bool),
        )
        layout = Layout(len(names), columns := np.arange(len(names)))
        if method_of(settings).learned:
            columns = np.union1d(columns[: len(state) + 1 + _SPLIT_LAGS], columns[-1:])
            layout = Layout(len(names) - 1, columns, slice(None))
        offers = (
            Offer(
                date, floats(self.rewards[date]), self._features(date, lags, len(names)), everyone
            )
            for date in reversed(dates[:-1])
        )
        last = CrossSection(reward=floats(self.rewards[-1]))
        sections = chain([last], (CrossSection([offer]) for offer in offers))
        with Workers(settings.threads) as workers:
            induced = induce(sections, layout, settings, workers)
        settings, seconds = changed(settings, train_paths=self.count), perf_counter() - started
        times = tuple(map(float, dates))
        fit = names, induced.train_value, times, tuple(dates), induced.rules, seconds
        return Policy(FittedPolicy(None, None, settings, *fit, lags=lags, ranges=induced.ranges))

    def stopping_dates(self, policy: Policy, first: int = 0) -> Integers:
        stopped = np.full(self.count, len(self.rewards) - 1)
        for visit in self.visits(policy, first):
            stopped[visit.stops] = visit.date
        return stopped

    def visits(self, policy: Policy, first: int = 0) -> Iterator[Visit]:
        alive = np.ones(self.count, bool)
        for date in policy.dates[first:]:
            reward, rule = floats(self.rewards[date]), unwrap(policy).rules.get(date)
            seen = self._features(date, unwrap(policy).lags, len(policy.feature_names))
            stops = rule.stops(seen, reward, alive) if rule else alive

            def margins(paths: Integers, date: int = date) -> Doubles:
                return self.rewards[date, paths] - self.take(paths).earned(policy, date + 1)

            yield Visit(date, self.states[date], reward, alive, seen, stops, margins)
            alive = alive & ~stops

    def earned(self, policy: Policy, first: int = 0) -> Doubles:
        return self.rewards[self.stopping_dates(policy, first), np.arange(self.count)]

    def valuation(self, policy: Policy) -> Valuation:
        if self.count < 2:
            raise QlstopError("A standard error needs two paths or more; got 1.")
        started, stopped = perf_counter(), self.stopping_dates(policy)
        earned = self.rewards[stopped, np.arange(self.count)]
        chances = np.bincount(stopped[earned != 0], minlength=len(self.rewards)) / self.count
        (price, error), held = Estimate.of(earned), Estimate.of(self.rewards[-1])
        settings = changed(policy.settings, paths=self.count, hedge=False)
        seconds = Seconds(unwrap(policy).fit_seconds, perf_counter() - started)
        return Valuation(
            price, error, *held, self.count, tuple(chances.tolist()), policy, settings, seconds
        )


@dataclass(frozen=True)
class Halves:
    """Alternate paths, to fit a policy's summary trees and to judge them."""

    ensemble: Ensemble
    policy: Policy

    quantities = ()

    def _half(self, sample: int) -> Ensemble:
        return self.ensemble.take(np.arange(sample, self.ensemble.count, 2))

    def visits(self, sample: int) -> Iterator[Visit]:
        return self._half(sample).visits(self.policy)

    def advantage(self, other: FittedPolicy, workers: Workers) -> Estimate:
        judged = self._half(1)
        return Estimate.of(judged.earned(self.policy) - judged.earned(Policy(other)))
