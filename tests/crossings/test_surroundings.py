"""Damaged caches, tight limits and ordinary slips in files."""

import json
import os
import subprocess
import sys
import textwrap

import pytest

import qlstop
from qlstop import QlstopError
from qlstop_sklearn import read_prices

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="It sets Linux's limits.")

PUT = """
[model]
type = "black-scholes"
spot = 1.0
rate = 0.05
volatility = 0.2
[payoff]
type = "put"
strike = 0.9
[exercise]
maturity = 1.0
dates = 4
[engine]
train_paths = 5000
paths = 5000
"""


def run_alone(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


ONE_KERNEL = """
    import qlstop, numpy as np
    from qlstop.numerics.draws import Draws
    print(Draws(1, 0, 0, 8).normals(0, 1, 8).tolist())
"""


def flipped(data):
    middle = len(data) // 3
    return data[:middle] + bytes(64) + data[middle + 64 :]


@pytest.mark.parametrize(
    ("ending", "damage"),
    [("nbi", lambda data: b""), ("nbc", lambda data: data[: len(data) // 2]), ("nbc", flipped)],
    ids=["an empty index", "a cut kernel", "a kernel with zeros"],
)
def test_a_damaged_kernel_cache_is_rebuilt(tmp_path, ending, damage):
    right = run_alone(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    damaged = {file: damage(file.read_bytes()) for file in tmp_path.rglob(f"*.{ending}")}
    for file, data in damaged.items():
        file.write_bytes(data)
    assert run_alone(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) == right
    assert damaged
    assert all(file.read_bytes() != data for file, data in damaged.items())


@linux_only
def test_a_kernel_cache_with_no_room_is_bypassed(tmp_path):
    no_room = """
    import resource, signal
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
    """
    found = run_alone(no_room + ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    assert found == run_alone(ONE_KERNEL)
    assert not list(tmp_path.rglob("*.nbc"))


LIMITED = """
    import os, resource
    resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))
    import qlstop
    model = qlstop.BlackScholes(100, 0.3, 0.06)
    put = qlstop.Contract(qlstop.Put(100), qlstop.Bermudan([0.5, 1]))
"""


@linux_only
@pytest.mark.slow
def test_a_thousand_scenarios_fit_in_three_gigabytes():
    script = """
    models = [qlstop.BlackScholes(90 + step / 50, 0.3, 0.06) for step in range(1_000)]
    print(len(qlstop.scenarios(qlstop.fit(model, put), models)))
    """
    assert run_alone(LIMITED + script) == "1000\n"


@linux_only
def test_a_vast_market_model_is_refused_before_it_allocates():
    script = """
    import QuantLib as ql, qlstop_quantlib
    qlstop_quantlib.register()
    ql.Settings.instance().evaluationDate = today = ql.Date(2, 3, 2026)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    tenor = [today + 7 * week for week in range(1_201)]
    model = qlstop_quantlib.LiborMarketModel(curve, tenor, 0.2, 0.5, 1_200)
    swap = ql.MakeVanillaSwap(ql.Period("5Y"), ql.Euribor6M(curve), 0.03, ql.Period("1Y"))
    option = ql.Swaption(swap, ql.EuropeanExercise(today + 360))
    try:
        ql.MCDeltaTreeEngine(model).valuation(option)
    except qlstop.QlstopError as error:
        print(error)
    """
    assert "Lower factors from 1,200" in run_alone(LIMITED + script)


@linux_only
def test_one_thread_on_a_machine_of_many_cores_needs_the_memory_of_one():
    script = """
    os.sched_getaffinity = lambda process: range(64)
    print(qlstop.price(model, put, threads=1, train_paths=5_000, paths=5_000).price > 8)
    try:
        qlstop.price(model, put, train_paths=5_000, paths=5_000)
    except qlstop.QlstopError as error:
        print(error)
    """
    found = run_alone(LIMITED + script)
    assert found.startswith("True") and "Lower threads" in found


def test_memory_that_runs_out_unforeseen_is_refused_in_words():
    def greedy(prices):
        raise MemoryError("Unable to allocate 9 GiB")

    contract = qlstop.Contract(qlstop.Put(100), qlstop.Bermudan([0.5, 1]))
    with pytest.raises(QlstopError, match="ran out \\(Unable to allocate 9 GiB\\)"):
        qlstop.fit(qlstop.BlackScholes(100, 0.3), contract, progress=lambda *_: greedy(None))


def test_a_key_of_three_thousand_parts_costs_a_book_one_line(run, tmp_path):
    (tmp_path / "good.toml").write_text(PUT)
    (tmp_path / "bad.toml").write_text(".".join("a" * 3_000) + " = 1\n" + PUT)
    bad, good = json.loads(run("price", "bad.toml", "good.toml", "--json").out)["contracts"]
    assert "may nest 12 deep at most" in bad["error"]
    assert good["error"] is None and good["price"] > 0


@pytest.mark.parametrize(
    "typed",
    [
        PUT.replace("0.9", '"0.9"'),
        PUT.replace("= 4", '= " 4"').replace("5000", "'5_000'"),
        PUT.replace(" ", "\u00a0"),
        PUT.replace("0.2", '"20\u202f%"').replace("spot", "\u200bspot"),
    ],
)
def test_a_contract_file_reads_as_it_looks(tmp_path, typed):
    (tmp_path / "plain.toml").write_text(PUT)
    (tmp_path / "typed.toml").write_text(typed, encoding="utf-8")
    loaded = [qlstop.load_contract(tmp_path / f"{name}.toml") for name in ("plain", "typed")]
    assert loaded[0] == loaded[1]


@pytest.mark.parametrize("footer", ["Total,303", "Average:,101\nTOTAL,303", ",Total"])
def test_a_summary_row_under_prices_is_left_out(tmp_path, footer):
    rows = "Date,Close\n2026-03-02,100\n2026-03-03,101\n2026-03-04,102\n"
    (tmp_path / "prices.csv").write_text(f"{rows}{footer}\n")
    assert read_prices(tmp_path / "prices.csv")["Close"].tolist() == [100, 101, 102]
