"""Run an experiment row by row, so that it can be stopped and resumed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from qlstop import Settings
from qlstop._disk import write_atomically
from qlstop_mlflow._runs import Tracker
from qlstop_mlflow._store import forgiving

Row = dict[str, Any]


@dataclass(frozen=True)
class Harness:
    folder: Path
    quick: bool  # the first row only, on few paths: it shows that the code runs, and no more
    commits: tuple[str | None, str | None] = (None, None)  # to pair; None is the working tree

    def paths(self, full: int) -> int:
        return min(full, 4_000) if self.quick else full

    @property
    def default_paths(self) -> Row:
        return {name: self.paths(getattr(Settings, name)) for name in ("train_paths", "paths")}

    def table(
        self, name: str, rows: Sequence[Row], keys: Sequence[str], measure: Callable[[Row], Row]
    ) -> Any:
        """Add `measure` of each row to NAME.csv. Rows that are already there are kept."""
        file = self.folder / f"{name}.csv"
        done = pd.read_csv(file).to_dict("records") if file.exists() else []
        for row in rows[:1] if self.quick else rows:
            key = {column: row[column] for column in keys}
            if any(key.items() <= other.items() for other in done):
                continue
            measured = measure(row)
            done.append(row | measured)
            write_atomically(file, pd.DataFrame(done).to_csv(index=False, float_format="%.7g"))
            words = {k: v for k, v in measured.items() if isinstance(v, str)}
            figures = {k: float(f"{v:.6g}") for k, v in measured.items() if k not in words}
            print(name, key, words | figures, flush=True)
            self._log(name, key | words, {k: measured[k] for k in figures})
        return pd.DataFrame(done)

    def _log(self, name: str, key: Row, measured: Row) -> None:
        with forgiving():
            tracker, label = Tracker(), " ".join(map(str, [name, *key.values()]))[:200]
            with tracker.run(label, {"experiment": name, "quick": str(self.quick)}) as run:
                tracker.log_values(run, key, {k: float(v) for k, v in measured.items()})

    def figure(self, name: str, figure: Any) -> None:
        from qlstop.report.canvas import render

        write_atomically(self.folder / f"{name}.png", picture := render(figure))
        with forgiving():
            tracker = Tracker()
            with tracker.run(name, {"experiment": name, "quick": str(self.quick)}) as run:
                tracker.log_files(run, {f"{name}.png": picture})
