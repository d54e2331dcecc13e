"""The ``qlstop`` program."""

import gc
import signal
import sys
import warnings
from importlib.metadata import entry_points
from typing import Annotated, Any

import typer

from qlstop._errors import QlstopError
from qlstop._version import __version__


def _print_version(asked: bool) -> None:
    if asked:
        print(f"qlstop {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Price Bermudan and American options with small decision trees."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        callback=_root,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for point in entry_points(group="qlstop.commands"):
        try:
            app.command(point.name)(point.load())
        except Exception as error:  # One broken plugin must not take the others down.
            warnings.warn(f"The command {point.name!r} cannot be loaded: {error}", stacklevel=1)
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    # Collecting garbage among the libraries' long-lived objects, as they are imported and again
    # at exit, would take a quarter of a short run.
    gc.set_threshold(200_000)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that runs and files are closed
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            build_app()(prog_name="qlstop")
        except QlstopError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            print("Error: Out of memory. Lower train_paths, or allow more.", file=sys.stderr)
            sys.exit(2)
        finally:
            gc.freeze()
