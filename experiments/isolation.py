"""Measurements that need a process of their own."""

import os
import platform
import re
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any


def _with_peak(job: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    result, status = job(*arguments), Path("/proc/self/status")  # Linux only
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return result | ({"peak_megabytes": int(peak[1]) / 1e3} if peak else {})


def in_new_process(job: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """The job's measurements, and the process's peak memory."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, job, *arguments).result()


def program_seconds(*arguments: str) -> float:
    """The command line's time, from start to exit."""
    started = perf_counter()
    subprocess.run([sys.executable, "-m", "qlstop", *arguments], check=True, capture_output=True)
    return perf_counter() - started


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name = re.search(r"model name\s*: (.*)", text)
    bits = 512 if " avx512f" in text else 256 if " avx" in text else 128
    return (
        f"{name[1] if name else platform.processor()}, {os.cpu_count()} cores, {bits}-bit vectors"
    )
