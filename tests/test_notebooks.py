"""What a notebook shows."""

import html
import re
import sys
from pathlib import Path

import pytest

import qlstop
from experiments import cases
from markets import FAST

TUTORIAL = Path(__file__).parents[1] / "examples" / "tutorial.ipynb"


def test_a_users_name_stays_text_in_every_display():
    name = "<img src=x> & $1"
    contract = qlstop.CustomContract(
        lambda now: (100 - now.prices).clip(0), qlstop.Bermudan([0.5, 1]), name=name
    )
    result = qlstop.price(cases.put()[0], contract, **FAST)
    for table in (result._repr_html_(), result.policy._repr_html_()):
        assert html.escape(name) in table and "<img" not in table
    frame = qlstop.explain(result.policy)._repr_html_()
    assert frame.count("<") == 2 and "<img" not in html.unescape(frame)


def executed(notebook, folder):
    """Every display of each code cell, even one that was later replaced."""
    from nbclient import NotebookClient

    shown = {}

    class Watching(NotebookClient):
        def process_message(self, msg, cell, cell_index):
            if data := msg["content"].get("data"):
                shown.setdefault(cell.source.splitlines()[-1], []).append(data)
            assert "QlstopWarning" not in msg["content"].get("text", "")
            return super().process_message(msg, cell, cell_index)

    Watching(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    return shown


@pytest.fixture
def nbformat(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    return pytest.importorskip("nbformat")


@pytest.mark.slow
def test_the_tutorial_runs_and_draws(nbformat, tmp_path):
    shown = executed(nbformat.read(TUTORIAL, 4), tmp_path)
    for line, words in {
        "valuation": "95% interval",
        "valuation.policy": "70 trees",
        "sweep": "within the 0.1% allowed",
        "explanation": '<iframe title="Trees" sandbox="allow-scripts"',
    }.items():
        assert words in shown[line][-1]["text/html"]
    assert "image/png" in shown["explanation"][-1]
    assert "STOP" in shown["fixed.decide(option, quarters[4], [135, 104])"][-1]["text/plain"]
    assert len(list(tmp_path.glob("mlruns/artifacts/*/artifacts/trees.html"))) == 14


@pytest.mark.slow
def test_a_long_job_shows_one_bar_and_clears_it(nbformat, tmp_path):
    setting = """
import qlstop, qlstop._notebook, qlstop_optuna
qlstop._notebook._QUIET_SECONDS, qlstop._notebook._REFRESH_SECONDS = 0, 0.01
case = qlstop.BlackScholes(100, 0.2), qlstop.Contract(qlstop.Put(100), qlstop.Bermudan([1, 2]))
"""
    plain = "_ = qlstop_optuna.tune(*case, n_trials=5, track=False)"
    own = "_ = qlstop_optuna.tune(*case, n_trials=5, track=False, progress=lambda *_: None)"
    cells = list(map(nbformat.v4.new_code_cell, [setting, plain, own]))
    shown = executed(nbformat.v4.new_notebook(cells=cells), tmp_path)
    bars = [each["text/html"] for each in shown.pop(plain)]
    assert any(re.match(r'<progress value="0\.[2468]00"></progress> tune', bar) for bar in bars)
    assert (bars.index(""), shown) == (len(bars) - 1, {})
