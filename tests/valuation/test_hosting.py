"""Pricing inside other people's programs: threads, child processes, interrupts, limits."""

import multiprocessing
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

import qlstop
from experiments import cases
from markets import FAST, on_few_paths
from qlstop import Bermudan, BlackScholes, Call, Contract, QlstopError, QlstopWarning
from qlstop.cli.progress import progress_on_stderr

JOB = partial(qlstop.price, *cases.max_call(), threads=2, **FAST)


@pytest.mark.parametrize("method", ["thread", "fork", "spawn"])
def test_two_jobs_at_once(method):
    expected = JOB().price
    if method == "thread":
        pool = ThreadPoolExecutor(2)
    else:
        pool = ProcessPoolExecutor(2, multiprocessing.get_context(method))
    with pool:
        assert [job.result().price for job in [pool.submit(JOB) for _ in range(2)]] == [
            expected
        ] * 2


@pytest.mark.parametrize("stage", ["fit", "price", "upper bound"])
def test_an_interrupt_ends_a_job_and_its_threads(stage):
    def interrupt(name, done):
        if name == stage:
            signal.raise_signal(signal.SIGINT)

    paths = 10**10 if stage == "price" else 1_000  # The test would hang if the job went on.
    with pytest.raises(KeyboardInterrupt):
        JOB(paths=paths, upper=True, progress=interrupt)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("qlstop")]


@pytest.mark.slow
def test_an_install_with_nowhere_to_write_compiles_in_memory(tmp_path):
    package = tmp_path / "qlstop"
    shutil.copytree(Path(qlstop.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()  # A file in the way stops even root.
    blocked = str(package / "__pycache__")
    environment = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    arguments = "-m", "qlstop", "price", "--preset", "paper"
    result = subprocess.run(
        [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert "Compiling" in result.stderr
    assert result.stdout.split()[:2] == [
        "Price",
        f"{qlstop.price(*cases.max_call(), preset='paper').price:.3f}",
    ]


def test_a_job_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setenv("QLSTOP_MEMORY_GB", "4")
    with pytest.raises(QlstopError, match=r"4 GB.*needs about \d+.*Lower train_paths"):
        qlstop.price(*cases.max_call(assets=500), features="state", train_paths=10**7)


@on_few_paths
def test_the_limits_can_be_reached_and_not_passed():
    tiny = {"train_paths": 200, "paths": 200}
    assert qlstop.price(*cases.max_call(assets=2_000), **tiny).price > 120
    assert (
        qlstop.price(*cases.put(dates=5_000), preset="paper", bags=1, threads=1, **tiny).price > 0
    )
    for build in (lambda: cases.max_call(assets=2_001), lambda: cases.put(dates=5_001)):
        with pytest.raises(QlstopError, match="must be from 1 to"):
            build()


def test_very_heavy_tails_bring_a_warning():
    with pytest.warns(QlstopWarning, match="rare paths"):
        qlstop.price(BlackScholes(100, 1.0), Contract(Call(100), Bermudan([10])), **FAST)


def test_the_memory_guard_heeds_ulimit():
    command = f"ulimit -v 3000000; {sys.executable} -m qlstop price --train-paths 30000000"
    result = subprocess.run(["sh", "-c", command], capture_output=True, text=True)
    assert result.returncode == 2
    assert re.search(r"must fit in [012]\.\d+ GB.*Lower train_paths", result.stderr)


def test_a_tolerance_out_of_reach_is_told_the_least_that_is_not():
    with pytest.raises(QlstopError, match=r"loosen the tolerance to [\d.]+e-05") as refusal:
        JOB(tolerance=1e-9)
    assert "Allow" not in str(refusal.value)


def test_progress_is_shown_while_one_long_task_runs(capsys, monkeypatch):
    monkeypatch.setattr("qlstop.cli.progress._QUIET_SECONDS", 0.01)
    shown = ""
    with progress_on_stderr() as progress:
        progress("fit", 0.25)
        for _ in range(3_000):
            if (shown := shown + capsys.readouterr().err).count("fit: 25%") > 1:
                break
            time.sleep(0.01)
    assert shown.count("fit: 25%") > 1


def test_progress_rises_through_the_simulation_of_training_paths():
    reports = []
    qlstop.fit(
        *cases.put(dates=2), train_paths=500_000, threads=1, progress=lambda *r: reports.append(r)
    )
    done = [share for stage, share in reports if stage == "fit"]
    assert done == sorted(done)
    assert done[0] < 0.1 < 0.9 < done[-1]
