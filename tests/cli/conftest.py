import sys
from types import SimpleNamespace

import pytest

from qlstop._errors import QlstopError
from qlstop.cli.app import build_app


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """The command line, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        try:
            build_app()([str(argument) for argument in arguments], prog_name="qlstop")
        except SystemExit as stop:
            code = stop.code
        except QlstopError as error:
            print(error, file=sys.stderr)
            code = 2
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return invoke
