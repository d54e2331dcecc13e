"""Writing through links and pipes, all of which are made in a temporary folder."""

import json
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from qlstop import QlstopError
from qlstop._disk import write_atomically

SMALL = "--train-paths", 2_000, "--paths", 2_000


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_stays_a_link(run, exists):
    Path("shelf").mkdir()
    Path("latest.json").symlink_to(target := Path("shelf/policy.json"))
    if exists:
        target.touch(0o600)
    assert run("price", *SMALL, "--save-policy", "latest.json").code == 0
    assert Path("latest.json").is_symlink()
    assert json.loads(target.read_text())["format"] == "qlstop-policy"
    assert not exists or stat.S_IMODE(target.stat().st_mode) == 0o600


def test_a_link_to_itself_is_refused(tmp_path):
    (loop := tmp_path / "loop").symlink_to("loop")
    with pytest.raises(QlstopError, match="Cannot write"):
        write_atomically(loop, "text")
    assert [path.is_symlink() for path in tmp_path.iterdir()] == [True]


def test_a_named_pipe_is_written_to(run):
    os.mkfifo(pipe := Path("pipe").absolute())
    with ThreadPoolExecutor(1) as reader:
        text = reader.submit(pipe.read_text)
        assert run("price", *SMALL, "--save-policy", pipe).code == 0
        assert json.loads(text.result())["format"] == "qlstop-policy"
    assert pipe.is_fifo()


def test_the_file_that_takes_our_own_output_is_added_to(tmp_path):
    script = "from qlstop._disk import write_atomically as w; print(1, flush=True); w('log', '2')"
    with (tmp_path / "log").open("a") as log:
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, stdout=log, check=True)
    assert (tmp_path / "log").read_text() == "1\n2"
