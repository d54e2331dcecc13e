"""A sweep in mlflow: a parent run, and a child for each finished trial."""

import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Self

from qlstop import Valuation
from qlstop.report.explanation import quick_view
from qlstop.report.page import report_html
from qlstop.report.terms import describe
from qlstop_mlflow._content import of_trial, of_valuation
from qlstop_mlflow._flavor import log_policy
from qlstop_mlflow._runs import PARENT, Tracker
from qlstop_mlflow._store import forgiving, quiet_and_impatient
from qlstop_optuna._plots import plots_of
from qlstop_optuna._result import Sweep, listed_params
from qlstop_optuna._trials import Trials

_TRIAL = "qlstop.trial"
_MADE_UP_NAME = re.compile(r"sweep-[0-9a-f]{8}|no-name-[0-9a-f-]{36}")  # ours, and optuna's


class Journal:
    """After one failure it warns and logs no more; resuming the study fills in what is missing."""

    def __init__(self, study: Any, trials: Trials, enabled: bool) -> None:
        self._study, self._trials, self._enabled = study, trials, enabled
        self._target, name = trials.target, study.study_name
        self._name = f"Sweep, {self._target.title}" if _MADE_UP_NAME.fullmatch(name) else name
        self._parent: str | None = None
        self._logged: set[int] = set()

    def _attempt(self, action: Callable[[], Any]) -> Any:
        if self._enabled:
            self._enabled = False
            with forgiving():
                result = action()
                self._enabled = True
                return result
        return None

    def __enter__(self) -> Self:
        self._attempt(self._open)
        return self

    def _open(self) -> None:
        self._tracker = tracker = Tracker()
        key = self._study.user_attrs.get("mlflow_key") or secrets.token_hex(16)
        self._study.set_user_attr("mlflow_key", key)
        earlier = self._runs("qlstop.study", key)
        tags = {"qlstop.study": key}
        self._parent = parent = (
            earlier[0].info.run_id if earlier else tracker.start(self._name, tags)
        )
        tracker.client.update_run(parent, "RUNNING")
        for child in self._runs(PARENT, parent):
            if _TRIAL not in child.data.tags:  # The user has put it there.
                continue
            if child.info.status == "RUNNING":
                tracker.client.set_terminated(child.info.run_id, "KILLED")
            elif child.info.status == "FINISHED":
                self._logged.add(int(child.data.tags[_TRIAL]))

    def _runs(self, tag: str, digest: str) -> list[Any]:
        """The runs whose tag has this digest.

        Only our own hexadecimal values enter the query, never a user's text.
        """
        query = f"tags.`{tag}` = '{digest}'"
        search = partial(self._tracker.client.search_runs, [self._tracker.experiment], query)
        runs = list(page := search())
        while page.token:
            page = search(page_token=page.token)
            runs += page
        return runs

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        status = "FAILED" if error or not self._enabled else "FINISHED"
        if self._parent:
            with forgiving() if self._enabled else suppress(Exception), quiet_and_impatient():
                stopped = error and not issubclass(error, Exception)
                self._tracker.client.set_terminated(self._parent, "KILLED" if stopped else status)

    def lacks(self, number: int) -> bool:
        return self._enabled and number not in self._logged

    def trial(self, number: int, valuation: Valuation, pruned: bool) -> None:
        def log() -> None:
            content = of_trial(valuation, pruned, self._target.given_paths(valuation.policy))
            tags = {PARENT: str(self._parent), _TRIAL: str(number), "pruned": str(pruned).lower()}
            name = f"trial {number}{' (pruned)' if pruned else ''}: {content.title}"
            with self._tracker.run(name, tags) as run:
                self._tracker.log(run, content)

        self._attempt(log)

    def close(self, sweep: Sweep) -> Sweep:
        return self._attempt(lambda: self._summarise(sweep, str(self._parent))) or sweep

    def _summarise(self, sweep: Sweep, run: str) -> Sweep:
        tracker, best, default = self._tracker, sweep.best, sweep.default
        explanation = self._target.explain(best.policy)
        beside = quick_view(default, self._target.given_paths(default.policy))
        content = of_valuation(best, explanation, "Winner", [beside._replace(label="Defaults")])
        # A resumed study may have a new winner, and mlflow's params cannot change: these are tags.
        for name, value in sweep.best_params.items():
            tracker.client.set_tag(run, f"best_{name}", value)
        tracker.client.set_tag(run, "winner", listed_params(sweep.best_params))
        gains = {
            "gain": sweep.gain,
            "gain_std_error": sweep.gain_std_error,
            f"default_{self._target.bound}": default.price,
            "default_leaves": sweep.default_leaves,
        }
        report = {"report.html": report_html(best, explanation)}
        content = content._replace(
            params=describe(best.policy),
            metrics={**content.metrics, **gains},
            files={**content.files, **report, **plots_of(sweep, self._trials)},
        )
        params = sweep.best_params
        model = log_policy(tracker, run, best.policy, self._name, params=params, as_artifact=True)
        tracker.log(run, content, model.model_id)
        return replace(sweep, run_id=run, model_uri=model.model_uri)
