"""``qlstop explain``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qlstop.cli import options


def explain(
    policy: Annotated[Path, Argument(help="A file from --save-policy.")],
    date: Annotated[
        int | None, Option(help="One date, with its exact rule. 1 is the first after today.")
    ] = None,
    exact: Annotated[bool, Option("--exact", help="Show every date's exact rule.")] = False,
    draw: Annotated[Path | None, Option(help="Draw a tree in a PNG, SVG or PDF file.")] = None,
) -> None:
    """Show the rules by which a policy exercises."""
    import qlstop
    from qlstop.cli.progress import progress_on_stderr
    from qlstop.learning.policy import unwrap

    options.require_picture(draw, "--draw")
    loaded = qlstop.load_policy(policy)
    if date is not None:
        unwrap(loaded).step(date)
    with progress_on_stderr():
        explanation = qlstop.explain(loaded)
    print(explanation.text(date, exact=exact or date is not None), end="")
    if explanation.agreement and not exact and date is None:
        print("\nAdd --date N or --exact for the forests themselves, and any learned formula.")
    if draw:
        options.save_picture(explanation.draw(date), draw)
