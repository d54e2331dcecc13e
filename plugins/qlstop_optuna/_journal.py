"""A sweep in mlflow: a parent run, and a child for each finished trial."""

import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Self

from qlstop import Explanation, Valuation
from qlstop._internal.reports import describe, of_valuation, report_html
from qlstop_mlflow._runs import Tracker, forgiving, metrics, policy_files
from qlstop_mlflow._store import quiet_and_impatient
from qlstop_optuna._plots import plots_of
from qlstop_optuna._result import Sweep
from qlstop_optuna._targets import Target

_PARENT, _TRIAL = "mlflow.parentRunId", "qlstop.trial"


class Journal:
    """After one failure it warns and logs no more; resuming the study fills in what is missing."""

    def __init__(self, study: Any, target: Target, cost: str | None, enabled: bool) -> None:
        self._study, self._target, self._cost, self._enabled = study, target, cost, enabled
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
        name = self._study.study_name
        key = self._study.user_attrs.get("mlflow_key") or secrets.token_hex(16)
        self._study.set_user_attr("mlflow_key", key)
        earlier = self._runs("qlstop.study", key)
        tags = {"qlstop.study": key}
        self._parent = parent = earlier[0].info.run_id if earlier else tracker.start(name, tags)
        tracker.client.update_run(parent, "RUNNING")
        for child in self._runs(_PARENT, parent):
            if child.info.status == "RUNNING":
                tracker.client.set_terminated(child.info.run_id, "KILLED")
            elif child.info.status == "FINISHED":
                self._logged.add(int(child.data.tags[_TRIAL]))

    def _runs(self, tag: str, digest: str) -> list[Any]:
        """Only our own hexadecimal values enter the query, never a user's text."""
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
            tags = {_PARENT: str(self._parent), _TRIAL: str(number), "pruned": str(pruned).lower()}
            with self._tracker.run(f"trial {number}", tags) as run:
                self._tracker.log(run, valuation, Explanation(valuation.policy), pruned)

        self._attempt(log)

    def close(self, sweep: Sweep) -> Sweep:
        return self._attempt(lambda: self._summarise(sweep, str(self._parent))) or sweep

    def _summarise(self, sweep: Sweep, run: str) -> Sweep:
        from qlstop_mlflow._flavor import log_model

        tracker, explanation = self._tracker, self._target.explain(sweep.best.policy)
        # A resumed study may have a new winner, and mlflow's params cannot change: these are tags.
        for name, value in sweep.best_params.items():
            tracker.client.set_tag(run, f"best_{name}", value)
        values = {"gain": sweep.gain, "gain_std_error": sweep.gain_std_error}
        values |= {f"default_{self._target.bound}": sweep.default.price, **metrics(sweep.best)}
        values["default_leaves"] = sweep.default_leaves
        model = log_model(tracker, run, sweep.best.policy, sweep.name, sweep.best_params)
        tracker.log_values(run, describe(sweep.best.policy), values, model)
        report = {"report.html": report_html(sweep.best, explanation)}
        plots = plots_of(self._study, sweep, self._target.bound, self._cost)
        tracker.log_files(
            run, {**policy_files(of_valuation(explanation, sweep.best)), **report, **plots}
        )
        return replace(sweep, run_id=run, model_uri=f"models:/{model}")
