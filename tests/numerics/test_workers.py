"""Tasks that are shared between threads."""

import os
import platform
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from qlstop.numerics.workers import Stage, Workers


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_task_runs_once_while_an_earlier_job_is_open(threads):
    ran = []

    def square(number):
        ran.append(number)
        return number * number

    with Workers(threads) as workers:
        for size in range(60):
            finish = workers.begin(square, range(size))
            assert workers.map(square, range(100, 107)) == [n * n for n in range(100, 107)]
            assert finish() == [n * n for n in range(size)]
            assert sorted(ran) == [*range(size), *range(100, 107)]
            ran.clear()


def test_a_helper_that_has_gone_to_sleep_wakes_and_so_does_its_caller():
    both = threading.Barrier(2, timeout=20)

    def meet(_):
        both.wait()
        time.sleep(0.03 * (threading.current_thread() is not threading.main_thread()))
        return threading.get_ident()

    with Workers(2) as workers:
        for _ in range(2):
            assert len(set(workers.map(meet, range(2)))) == 2
            time.sleep(0.03)


def test_a_helpers_error_reaches_the_caller_and_no_thread_is_left():
    before, failed = threading.active_count(), threading.Event()

    def fail(_):
        failed.set()
        raise LookupError(threading.current_thread().name)

    with pytest.raises(LookupError, match="qlstop"), Workers(2) as workers:
        finish = workers.begin(fail, [0])
        assert failed.wait(20)
        finish()
    assert threading.active_count() == before


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="The thresholds are glibc's.")
def test_a_worker_that_gives_memory_back_keeps_it_for_a_job_and_no_longer():
    program = """
import resource, numpy as np
from qlstop.numerics.allocator import keeping_freed_memory
def faults():
    before = resource.getrusage(0).ru_minflt
    for _ in range(50):
        np.ones(100_000)
    print(resource.getrusage(0).ru_minflt - before)
with keeping_freed_memory():
    faults()
faults()
"""
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment)
    during, after = map(int, printed.split())
    assert 10 * during < after


def test_a_task_whose_result_was_lost_is_tried_again():
    failures = [ValueError("lost")]

    def task(item):
        if failures:
            raise failures.pop()
        return item

    with ThreadPoolExecutor(1) as executor, Workers(executor=executor) as workers:
        assert workers.spread(task, [1, 2, 3], Stage("test")) == [1, 2, 3]
