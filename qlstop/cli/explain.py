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
    trees: Annotated[
        Path | None, Option(help="Write a page that browses every tree, such as trees.html.")
    ] = None,
    rules_csv: Annotated[Path | None, Option(help="Write the exact rules to a CSV file.")] = None,
    boundary_csv: Annotated[Path | None, Option(help="Write the boundary to a CSV file.")] = None,
) -> None:
    """Show the rules by which a policy exercises."""
    import qlstop
    from qlstop.cli.progress import progress_on_stderr
    from qlstop.policies.policy import unwrap

    options.require_picture(draw, "--draw")
    options.require_writable(trees, "--trees", policy, draw, rules_csv, boundary_csv)
    options.require_writable(rules_csv, "--rules-csv", policy, draw, boundary_csv)
    options.require_writable(boundary_csv, "--boundary-csv", policy, draw)
    loaded = qlstop.load_policy(policy)
    if date is not None:
        unwrap(loaded).step(date)
    with progress_on_stderr():
        explanation = qlstop.explain(loaded)
    print(explanation.text(date, exact=exact or date is not None), end="")
    is_whole = exact or date is not None or loaded.settings.preset == "plain"
    if explanation.agreement and not is_whole:
        print("\nAdd --date N or --exact for the forests themselves, and any learned formula.")
    if draw:
        options.save_picture(explanation.draw(date), draw)
    if trees:
        explanation.write_trees(trees)
    if rules_csv:
        explanation.write_rules(rules_csv)
    if boundary_csv:
        explanation.write_boundary(boundary_csv)
