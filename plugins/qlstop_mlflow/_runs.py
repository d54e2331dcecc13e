"""Starting runs and writing to them, with mlflow's client alone: its active run is only read."""

import tempfile
import time
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qlstop_mlflow._content import Content, Files
from qlstop_mlflow._store import active_run, connect

PARENT = "mlflow.parentRunId"
_HELD = "qlstop.valuation"
_PREFIX = "qlstop."
_LONGEST_PARAM = 500


class Tracker:
    def __init__(self) -> None:
        self.client, self.experiment = connect()

    def start(self, name: str, tags: Mapping[str, str] | None = None) -> str:
        """A new run. Unless the tags name its parent, that is the active run, if there is one."""
        parent = {PARENT: active.run_id} if (active := active_run()) else {}
        run = self.client.create_run(
            self.experiment, tags={**parent, **(tags or {})}, run_name=name
        )
        return str(run.info.run_id)

    @contextmanager
    def run(self, name: str, tags: Mapping[str, str] | None = None) -> Iterator[str]:
        run, status = self.start(name, tags), "FAILED"
        try:
            yield run
            status = "FINISHED"
        finally:
            self.client.set_terminated(run, status)

    def held_by(self, run: str) -> str | None:
        """The digest of the valuation that a run holds, if it holds one."""
        held: str | None = self.client.get_run(run).data.tags.get(_HELD)
        return held

    def beside_the_users(self, run: str, content: Content) -> Content:
        """The content, with a prefix on each name of a param, metric or file that is taken."""
        own, texts = self.client.get_run(run).data, _texts(content.params)
        files = {each.path for each in self.client.list_artifacts(run)}
        return content._replace(
            params={k if own.params.get(k, v) == v else _PREFIX + k: v for k, v in texts.items()},
            metrics=_renamed(content.metrics, own.metrics, own.tags),
            files=_renamed(content.files, files, own.tags),
        )

    def log_again(self, run: str, values: Mapping[str, float]) -> None:
        """Log more metrics of the valuation that a run holds."""
        own = self.client.get_run(run).data
        self.log_values(run, {}, _renamed(values, own.metrics, own.tags))

    def log(self, run: str, content: Content, model: str | None = None) -> None:
        """Write a valuation to a run. Its metrics are also those of the logged `model`, if any."""
        from mlflow.entities import Metric, RunTag

        found, now = self.client.get_run(run), _now()
        self.log_values(run, content.params, content.metrics, model)
        if found.data.tags.get(_HELD) != content.digest:  # A chart would draw each point twice.
            points = [
                Metric(name, float(value), now, date)
                for name, values in content.by_date.items()
                for date, value in values.items()
            ]
            tags = [RunTag(_HELD, content.digest), RunTag("qlstop.contract", content.title)]
            self.client.log_batch(run, points, tags=tags, synchronous=True)
        self.log_files(run, content.files)

    def log_values(
        self,
        run: str,
        params: Mapping[str, Any],
        values: Mapping[str, float],
        model: str | None = None,
    ) -> None:
        from mlflow.entities import Metric, Param

        now = _now()
        metrics = [Metric(name, float(value), now, 0, model) for name, value in values.items()]
        pairs = [Param(*pair) for pair in _texts(params).items()]
        self.client.log_batch(run, metrics, pairs, synchronous=True)

    def log_files(self, run: str, files: Files) -> None:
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


def _renamed(ours: Mapping[str, Any], present: Container[str], tags: Container[str]) -> Any:
    """With the prefix on each name that a run had before it held a valuation. Once it holds one,
    those are the names that it has with the prefix."""
    marker = _PREFIX if _HELD in tags else ""
    return {_PREFIX + k if marker + k in present else k: value for k, value in ours.items()}


def _texts(params: Mapping[str, Any]) -> dict[str, str]:
    return {
        name: str(value)[:_LONGEST_PARAM] for name, value in params.items() if value is not None
    }


def _now() -> int:
    return int(time.time() * 1000)
