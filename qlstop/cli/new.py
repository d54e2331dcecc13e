"""``qlstop new``"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from qlstop._disk import write_atomically
from qlstop._errors import QlstopError, choice
from qlstop.cli import options

_STARTERS = {
    file.stem: file for file in sorted(Path(__file__).with_name("starters").glob("*.toml"))
}


def new(
    kind: Annotated[str, Argument(help=f"One of {', '.join(_STARTERS)}.")],
    file: Annotated[
        Path | None, Argument(help="Where to write it. Default: print it.", show_default=False)
    ] = None,
) -> None:
    """Start a contract file that prices as it stands."""
    text = _STARTERS[choice("KIND", kind, _STARTERS)].read_text(encoding="utf-8")
    if file is None:
        print(text, end="")
        return
    options.require_writable(file, "FILE")
    if file.is_file():
        raise QlstopError(f"FILE must be new; {file} exists. Choose another name, or remove it.")
    write_atomically(file, text)
    print(f"Wrote {file}. Edit it, and then run: qlstop price {file}", file=sys.stderr)
