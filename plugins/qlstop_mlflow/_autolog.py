"""Log each valuation as it is made."""

from contextlib import nullcontext, suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

from qlstop import Policy, Valuation
from qlstop_mlflow._content import metrics, of_trial, of_valuation
from qlstop_mlflow._flavor import log_policy
from qlstop_mlflow._runs import Tracker
from qlstop_mlflow._store import active_run, forgiving, quiet_and_impatient, tracking_uri


class _Logged(NamedTuple):
    seconds: float  # that its price took, which tells it from any other valuation of the policy
    store: str
    run: str


class Autologger:
    def __init__(self, log_models: bool, silent: bool) -> None:
        self._log_models, self._silent = log_models, silent
        self._latest: WeakKeyDictionary[Policy, _Logged] = WeakKeyDictionary()

    def __call__(self, valuation: Valuation, name: str | None) -> None:
        with suppress(Exception) if self._silent else forgiving(), quiet_and_impatient():
            if name:
                content, tracker = of_trial(valuation), Tracker()
                with tracker.run(f"{name}: {content.title}") as run:
                    tracker.log(run, content)
            else:
                self._log(valuation)

    def _log(self, valuation: Valuation) -> None:
        tracker, known = Tracker(), (valuation.seconds.price, tracking_uri())
        if (latest := self._latest.get(valuation.policy)) and latest[:2] == known:
            tracker.log_again(latest.run, metrics(valuation))  # It has gained bounds or Greeks.
            return
        content, active = of_valuation(valuation), active_run()
        is_free = active and not tracker.held_by(active.run_id)
        with nullcontext(active.run_id) if is_free else tracker.run(content.title) as run:
            model = self._log_models and log_policy(tracker, run, valuation.policy, "model")
            tracker.log(
                run, tracker.beside_the_users(run, content), model.model_id if model else None
            )
        self._latest[valuation.policy] = _Logged(*known, run)
