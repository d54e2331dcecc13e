"""Every example in the README and the docs runs, a page's examples in order."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"  # It runs as a notebook.
OUTSIDE = ("make ", "pip ", "qlstop ui")  # .ci/run covers these


def examples(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.usefixtures("registered")
@pytest.mark.parametrize(
    "page",
    [each for each in PAGES if examples(each) and each != TUTORIAL],
    ids=lambda page: page.name,
)
def test_examples(page, run, monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "")  # undone afterwards, should an example set it
    names = {}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml":
            Path("contract.toml").write_text(text)
            assert run("price", "contract.toml").code == 0
        else:
            for line in text.splitlines():
                if not line.startswith(OUTSIDE):
                    program, *arguments = shlex.split(line, comments=True)
                    result = run(*arguments)
                    assert (program, result.code) == ("qlstop", 0), result.err


def test_the_generated_files_are_up_to_date():
    for path, content in runpy.run_path(ROOT / "docs" / "generate.py")["GENERATED"].items():
        assert (ROOT / path).read_text() == content(), "Run `make docs`."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
