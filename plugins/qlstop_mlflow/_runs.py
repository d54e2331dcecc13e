"""One valuation as one run."""

import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qlstop._internal.checks import QlstopError, QlstopWarning
from qlstop_mlflow._store import connect, quiet_and_impatient

if TYPE_CHECKING:
    from qlstop import Explanation, Valuation


def track(
    valuation: "Valuation", name: str | None = None, explanation: "Explanation | None" = None
) -> str | None:
    """Log a valuation with its policy, rules and tree, and return the run's id.

    If tracking fails, this warns and returns None.
    """
    import qlstop

    if not isinstance(valuation, qlstop.Valuation):
        raise QlstopError(f"track needs a Valuation; got {type(valuation).__name__}.")
    with forgiving():
        tracker = Tracker()
        with tracker.run(name) as run:
            tracker.log(run, valuation, explanation or qlstop.explain(valuation.policy))
        return run
    return None


@contextmanager
def forgiving() -> Iterator[None]:
    """A result is worth more than its record."""
    try:
        with quiet_and_impatient():
            yield
    except Exception as error:
        reason = f"{type(error).__name__}: {error}".splitlines()[0][:300]
        warnings.warn(
            f"Tracking failed, so mlflow lacks this result ({reason}). Check MLFLOW_TRACKING_URI "
            "and the mlruns folder.",
            QlstopWarning,
            stacklevel=4,
        )


class Tracker:
    def __init__(self) -> None:
        self.client, self.experiment = connect()

    def start(self, name: str | None, tags: Mapping[str, str] | None = None) -> str:
        run = self.client.create_run(self.experiment, tags=dict(tags or {}), run_name=name)
        return str(run.info.run_id)

    @contextmanager
    def run(self, name: str | None, tags: Mapping[str, str] | None = None) -> Iterator[str]:
        run, status = self.start(name, tags), "FAILED"
        try:
            yield run
            status = "FINISHED"
        finally:
            self.client.set_terminated(run, status)

    def log(
        self, run: str, valuation: "Valuation", explanation: "Explanation", pruned: bool = False
    ) -> None:
        """A `pruned` trial was priced on too few paths to rank beside the others."""
        from qlstop._internal.reports import describe, of_valuation

        settings = {**valuation.to_dict()["settings"], **describe(valuation.policy)}
        values = metrics(valuation)
        if pruned:
            glance = {"pruned_estimate": valuation.price, "pruned_std_error": valuation.std_error}
            kept = "train_price", "fit_seconds", "leaves", "trees"
            values = glance | {name: values[name] for name in kept}
        self.log_values(run, settings, values)
        self.log_files(run, policy_files(of_valuation(explanation, valuation)))

    def log_values(
        self,
        run: str,
        params: Mapping[str, Any],
        values: Mapping[str, float],
        model: str | None = None,
    ) -> None:
        """The metrics are also those of the logged `model`, if one is given."""
        from mlflow.entities import Metric, Param

        now = int(time.time() * 1000)
        self.client.log_batch(
            run,
            metrics=[Metric(name, value, now, 0, model) for name, value in values.items()],
            params=[Param(k, str(v)[:500]) for k, v in params.items() if v is not None],
        )

    def log_files(self, run: str, files: Mapping[str, str | bytes]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                Path(folder, name).write_bytes(
                    content.encode() if isinstance(content, str) else content
                )
            self.log_folder(run, folder)

    def log_folder(self, run: str, folder: str, name: str | None = None) -> None:
        from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

        location = self.client.get_run(run).info.artifact_uri
        if location.startswith("file:"):  # The client would remember it from before a move.
            LocalArtifactRepository(location).log_artifacts(folder, name)
        else:
            self.client.log_artifacts(run, folder, name)


def metrics(valuation: "Valuation") -> dict[str, float]:
    from qlstop._internal.policies import unwrap
    from qlstop._internal.reports import dual_bounds, price_name

    values = {
        price_name(valuation.policy.contract).replace(" ", "_"): valuation.price,
        "std_error": valuation.std_error,
        "train_price": valuation.train_price,
        "european": valuation.european,
        "fit_seconds": valuation.seconds.fit,
        "price_seconds": valuation.seconds.price,
        "leaves": unwrap(valuation.policy).leaves,
        "trees": unwrap(valuation.policy).trees,
        **valuation.outcomes,
    }
    for name, value, error in dual_bounds(valuation):
        side = name.split()[0].lower()
        values |= {f"{side}_bound": value, f"{side}_std_error": error}
        values["upper_seconds"] = valuation.seconds.upper
    return values


def policy_files(explanation: "Explanation") -> dict[str, str | bytes]:
    from qlstop._internal.policies import policy_json, unwrap
    from qlstop._internal.reports import render

    return {
        "policy.json": policy_json(unwrap(explanation.policy)),
        "rules.txt": explanation.text(),
        "tree.png": render(explanation.draw()),
    }
