"""Arguments that several commands share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from qlstop._disk import is_stream, write_atomically
from qlstop._errors import QlstopError, choice, whole, within

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qlstop.files.contracts.load import ContractFile
    from qlstop.files.trades.values import Habits

EXAMPLE = Path(__file__).with_name("max_call.toml")


def _setting(text: str, panel: str) -> Any:
    return Option(help=text, rich_help_panel=panel, show_default=False)


def count(text: str) -> int:
    """Read a count such as 100000, 100_000 or 1e5."""
    try:
        return whole("It", float(text), -(2**53), 2**53)
    except ValueError:
        raise BadParameter(
            f"It must be a whole number, such as 100000 or 1e5; got {text!r}."
        ) from None


def share(text: str) -> float:
    """Read a fraction such as 0.0005, 0.05% or 5bp."""
    from qlstop.files.contracts.spelling import fraction

    try:
        return float(text) if (found := fraction(text)) is None else found
    except ValueError:
        raise BadParameter(f"It must be a number, such as 0.0005 or 0.05%; got {text!r}.") from None


def _paths(text: str, panel: str) -> Any:
    return Option(
        help=text, rich_help_panel=panel, show_default=False, parser=count, metavar="COUNT"
    )


File = Annotated[
    Path | None,
    Argument(help="A contract file. Default: a five-asset max-call.", show_default=False),
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="TABLE.KEY=VALUE", help="Override a key of the file. May be repeated."),
]
Preset = Annotated[str | None, _setting("best (default), readable, plain or paper.", "Policy")]
Engine = Annotated[str | None, _setting("delta-tree (default) or lsm.", "Policy")]
Features = Annotated[str | None, _setting("The paper's: state, state+reward or four.", "Policy")]
Bags = Annotated[int | None, _setting("Trees for each date. Default: 10.", "Policy")]
MaxDepth = Annotated[int | None, _setting("Levels of splits in a tree. Default: 10.", "Policy")]
MinNodeSize = Annotated[int | None, _setting("Fewest paths in a leaf. Default: 10.", "Policy")]
TrainPaths = Annotated[int | None, _paths("Paths to fit on. Default: 100,000.", "Policy")]
Paths = Annotated[int | None, _paths("Fresh paths to price on. Default: 400,000.", "Simulation")]
Tolerance = Annotated[
    float | None, _setting("The standard error to reach. It also sizes the training.", "Simulation")
]
MaxPaths = Annotated[int | None, _paths("Fail if the tolerance needs more.", "Simulation")]
Sampling = Annotated[
    str | None, _setting("pseudorandom (default) or lowdiscrepancy.", "Simulation")
]
Antithetic = Annotated[bool | None, _setting("Price on mirrored pairs of paths.", "Simulation")]
Hedge = Annotated[bool | None, _setting("The control variate. Off only in paper.", "Simulation")]
Seed = Annotated[int | None, _setting("Fixes every random number. Default: 1.", "Simulation")]
Threads = Annotated[int | None, _setting("Default: every core.", "Simulation")]
Scheduler = Annotated[str | None, _setting("The address of a Dask cluster.", "Simulation")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Market = Annotated[
    Path | None, _setting("A contract file's keys that a table's rows share.", "Table of trades")
]
Decimal = Annotated[
    str | None, _setting("The decimal mark, if the cells do not show it: . or ,", "Table of trades")
]
DayFirst = Annotated[
    bool | None,
    Option(
        "--day-first/--month-first",
        help="How to read 03/04/2027, if the other dates do not show it.",
        rich_help_panel="Table of trades",
        show_default=False,
    ),
]
_TABLE_ENDINGS = ".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods"


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def load(file: Path | None, changes: list[str] | None) -> "ContractFile":
    """The contract file, with its [engine] table checked."""
    from qlstop.files.contracts.load import load_changed
    from qlstop.learning.settings import Settings, changed

    loaded = load_changed(file or EXAMPLE, changes or ())
    with within(f"{file or EXAMPLE.name}: [engine]"):
        changed(Settings(), **loaded.settings)
    return loaded


def is_a_table(file: Path) -> bool:
    """Whether a file's name says that it is a table of trades. A contract file may end in .txt."""
    return file.suffix.lower() in _TABLE_ENDINGS


def habits_of(decimal: str | None, day_first: bool | None) -> "Habits":
    from qlstop.files.trades.values import Habits

    return Habits(None if decimal is None else choice("--decimal", decimal, (".", ",")), day_first)


def require_a_csv(path: Path | None, *inputs: Path | None) -> None:
    require_writable(path, "--csv", *inputs)
    if path and path.suffix.lower() in (".toml", ".xlsx"):  # as after `--csv *.toml`
        raise QlstopError(f"--csv must name the file to write, such as book.csv; got {path}.")


def require_writable(path: Path | None, flag: str, *inputs: Path | None) -> None:
    """Refuse before the work is done, and never write over one of the command's own inputs."""
    if path is None or (is_stream(path) and not path.is_file()):
        return
    target = Path(os.path.realpath(path))
    if str(target) in [os.path.realpath(each) for each in inputs if each]:
        raise QlstopError(f"{flag} needs a file of its own; {path} is in use. Choose another.")
    if target.is_dir() or not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise QlstopError(f"{flag} must be a file in a writable folder that exists; got {path}.")


def require_picture(path: Path | None, flag: str) -> None:
    require_writable(path, flag)
    if path:
        choice(f"The ending of {flag}", path.suffix, (".png", ".svg", ".pdf"))


def save_picture(figure: "Figure", path: Path) -> None:
    from qlstop.report.canvas import render

    write_atomically(path, render(figure, path.suffix[1:].lower()))
