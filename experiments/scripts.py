"""What users run, as whole processes: the examples, the README's scripts and a few more.

Two versions of the project take turns at each. Run it on an idle machine.
"""

import compileall
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.harness import Harness, Row
from experiments.isolation import hardware

_ROOT = Path(__file__).parents[1]
_EXAMPLES, _PROGRAMS = _ROOT / "examples", Path(__file__).with_name("programs")
_PRICE = "-m", "qlstop", "price"
_ROUNDS = 5
_SLOW = 4.0  # seconds, from which three rounds will do
_MAX_CALL = "max-call through QuantLib"


class _Program(NamedTuple):
    arguments: tuple[Any, ...]  # for Python
    reports: bool = False  # it takes --seed, and prints its price as JSON

    def command(self, seed: int = 1) -> list[str]:
        return [*map(str, self.arguments), *(["--seed", str(seed)] if self.reports else [])]


def _programs(folder: Path) -> dict[str, _Program]:
    """Every program by its name. Those that are parts of other files are written to the folder."""

    def script(name: str, *parts: str) -> _Program:
        (file := folder / f"{name}.py").write_text("\n".join(parts))
        return _Program((file,))

    def priced(*arguments: Any) -> _Program:
        return _Program((*_PRICE, *arguments, "--json"), reports=True)

    readme = (_ROOT / "README.md").read_text()
    first, sweep, swaption = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)
    cells = json.loads((_EXAMPLES / "tutorial.ipynb").read_text())["cells"]
    tutorial = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    plain = "--preset", "plain", "--upper", "--save-policy", "p.json", "--report", "report.html"
    history = _EXAMPLES / "simulated_prices.csv", "--payoff=put", "--horizon=30", "--paths=5000"
    return {
        _MAX_CALL: _Program((_PROGRAMS / "max_call.py", "MCDeltaTreeEngine"), reports=True),
        "max-call to a basis point": priced("--tolerance", 5.5e-4, "--upper"),
        "American put, Heston": priced(_PROGRAMS / "heston_put.toml"),
        "American put, both bounds": priced(_PROGRAMS / "american_put.toml", "--upper"),
        **{file.name: priced(file) for file in sorted(_EXAMPLES.glob("*.toml"))},
        **{file.name: _Program((file,)) for file in sorted(_EXAMPLES.glob("*.py"))},
        "tutorial.ipynb": script("tutorial", *tutorial),
        "simulated_prices.csv": _Program(("-m", "qlstop", "follow", *history)),
        "README: a first price": script("first", first),
        "README: a sweep": script("sweep", first, sweep),
        "README: a swaption": script("swaption", first, swaption),
        "README: plain rules": _Program((*_PRICE, *plain)),
    }


class _Run(NamedTuple):
    seconds: float
    megabytes: float  # at the peak of its largest process


class _Version:
    """The source of one commit, or of the working tree, installed as far as pip would."""

    def __init__(self, commit: str | None, folder: Path) -> None:
        self._folder, source = folder, folder / "source"
        for package in ("qlstop", "plugins") if commit is None else ():
            shutil.copytree(_ROOT / package, source / package, ignore=lambda *_: ["__pycache__"])
        if commit is not None:
            archive = folder.with_suffix(".tar")
            export = ["git", "archive", f"--output={archive}", commit, "qlstop", "plugins"]
            subprocess.run(export, cwd=_ROOT, check=True)
            shutil.unpack_archive(archive, source)
        compileall.compile_dir(source, quiet=1)
        self._environment = {k: v for k, v in os.environ.items() if not k.startswith("MLFLOW_")} | {
            "PYTHONPATH": f"{source}{os.pathsep}{source / 'plugins'}",
            "NUMBA_CACHE_DIR": str(folder / "kernels"),
        }

    def forget(self) -> None:
        """Make the next run a first one: with no kernels, and in an empty folder."""
        for each in ("kernels", "work"):
            shutil.rmtree(self._folder / each, ignore_errors=True)

    def _start(self, arguments: list[str], **pipes: Any) -> subprocess.Popen[str]:
        (work := self._folder / "work").mkdir(exist_ok=True)
        place: dict[str, Any] = {"cwd": work, "env": self._environment}
        return subprocess.Popen(
            [sys.executable, *arguments], text=True, stderr=subprocess.DEVNULL, **place, **pipes
        )

    def run(self, arguments: list[str]) -> _Run:
        """One process, from its start to its exit."""
        process = self._start([str(_PROGRAMS / "once.py"), *arguments], stdout=subprocess.PIPE)
        printed, _ = process.communicate()
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, arguments)
        return _Run(*map(float, printed.split()))

    @contextmanager
    def warm(self) -> Iterator[Any]:
        """A function that runs a program in one lasting process, for its seconds and its output."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with self._start([str(_PROGRAMS / "repeat.py")], **pipes) as process:

            def run(arguments: list[str]) -> Any:
                assert process.stdin and process.stdout
                print(json.dumps(arguments), file=process.stdin, flush=True)
                return json.loads(process.stdout.readline())

            yield run


def _paired(name: str, rounds: Any) -> Row:
    """The medians of (rounds, 2) measurements, and the median of their ratios. With one
    column, there is no earlier version to compare."""
    *befores, after = np.array(rounds, float).T
    before = befores[0] if befores else np.full(after.size, np.nan)
    medians = {f"{name}_before": np.median(before), f"{name}_after": np.median(after)}
    return medians | {f"{name}_ratio": np.median(before / after)}


def _results(outputs: list[list[str]]) -> Row:
    """Each version's mean price, standard error and width of interval, over the rounds' seeds."""
    found = {}
    versions = ("before", "after")[-len(outputs[0]) :]
    for version, printed in zip(versions, zip(*outputs, strict=True), strict=True):
        results = [json.loads(each) for each in printed]
        for key in ("price", "std_error"):
            found[f"{key}_{version}"] = np.mean([result[key] for result in results])
        if results[0].get("interval"):
            found[f"width_{version}"] = np.mean([np.ptp(result["interval"]) for result in results])
    return found


def _measure(program: _Program, versions: list[_Version], first_runs: int, most_rounds: int) -> Row:
    def first_run(version: _Version) -> _Run:
        version.forget()
        return version.run(program.command())

    first = np.array([[first_run(each) for each in versions] for _ in range(first_runs)])
    later = [[each.run(program.command()) for each in versions]]
    rounds = min(most_rounds, 3 if later[0][0].seconds > _SLOW else most_rounds)
    later += [[each.run(program.command()) for each in versions] for _ in range(rounds - 1)]
    with ExitStack() as stack:
        runners = [stack.enter_context(each.warm()) for each in versions]
        seeds = range(1 + (2 * rounds - 1 if program.reports else rounds))  # Seed 0 warms up.
        _, *warm = ([run(program.command(seed)) for run in runners] for seed in seeds)
    return {
        **_paired("first", first[:, :, 0]),
        **_paired("later", np.array(later)[:, :, 0]),
        **_paired("warm", [[seconds for seconds, _ in each] for each in warm]),
        **_paired("megabytes", np.array(later)[:, :, 1]),
        **_paired("first_megabytes", first[:, :, 1]),
        **(_results([[text for _, text in each] for each in warm]) if program.reports else {}),
    }


def scripts(harness: Harness) -> None:
    """A first run, a later run, a warm run and the peak memory, for each of two commits."""
    with tempfile.TemporaryDirectory() as scratch:
        programs, folders = _programs(Path(scratch)), (Path(scratch, n) for n in ("old", "new"))
        versions = list(map(_Version, harness.commits, folders))
        rounds = 1 if harness.quick else _ROUNDS

        def measure(row: Row) -> Row:
            program = programs[row["program"]]
            if row["program"] != _MAX_CALL or harness.quick:
                try:
                    return _measure(program, versions, 1, rounds)
                except subprocess.CalledProcessError:  # The program may be newer than a commit.
                    return _measure(program, versions[1:], 1, rounds)
            native = [str(_PROGRAMS / "max_call.py"), "MCAmericanBasketEngine"]
            theirs = np.median([versions[0].run(native).seconds for _ in range(3)])
            return _measure(program, versions, 3, 2 * rounds) | {"quantlib_seconds": theirs}

        before, after = (commit or "working tree" for commit in harness.commits)
        shared = {"before": before, "after": after, "hardware": hardware()}
        rows = [{"program": name} | shared for name in programs]
        harness.table("scripts", rows, ["program", "before", "after"], measure)
