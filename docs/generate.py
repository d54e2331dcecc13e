"""Write the files that are made from others: `python docs/generate.py`, or `make docs`.

docs/reference.md comes from the docstrings, and examples/tutorial.ipynb from docs/tutorial.md.
"""

import dataclasses
import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from qlstop._disk import write_atomically
from qlstop._records import Record

ROOT = Path(__file__).parents[1]
PACKAGES = "qlstop", "qlstop_quantlib", "qlstop_optuna", "qlstop_mlflow", "qlstop_sklearn"

_INTRODUCTION = """# Reference

These are all the public names, with their docstrings. Anything else may change in a later release.
`make docs` writes this page, so edit the docstrings and not the page."""


def reference() -> str:
    packages = list(map(import_module, PACKAGES))
    index = [
        f"| `{each.__name__}` | "
        + ", ".join(f"[`{name}`](#{each.__name__}{name.lower()})" for name in each.__all__)
        + " |"
        for each in packages
    ]
    blocks = [_INTRODUCTION, "\n".join(["| Package | Names |", "|---|---|", *index])]
    for package in packages:
        blocks.append(f"## {package.__name__}")
        for name in package.__all__:
            blocks += [f"### `{package.__name__}.{name}`", *_entry(name, getattr(package, name))]
    return "\n\n".join(blocks) + "\n"


def _entry(name: str, thing: Any) -> Iterator[str]:
    is_class = inspect.isclass(thing)
    if fields := _result_fields(thing):
        yield f"Fields: {', '.join(f'`{field}`' for field in fields)}."
    elif fields is None and not (is_class and issubclass(thing, Exception)):
        yield f"```text\n{textwrap.fill(_call(name, thing), 100, subsequent_indent='    ')}\n```"
    yield _words(name, thing)
    if members := list(_members(thing) if is_class else ()):
        yield "\n".join(members)


def _result_fields(thing: Any) -> list[str] | None:
    """The public fields of a class that users receive, and do not build."""
    is_input = not inspect.isclass(thing) or issubclass(thing, Record) or hasattr(thing, "simulate")
    if is_input or not dataclasses.is_dataclass(thing):
        return None
    return [field.name for field in dataclasses.fields(thing) if not field.name.startswith("_")]


def _members(kind: type) -> Iterator[str]:
    """A model or a contract is plain data to its users: only its other constructors are theirs."""
    for name, member in vars(kind).items():
        is_constructor = isinstance(member, classmethod | staticmethod)
        is_public = is_constructor or not issubclass(kind, Record)
        is_own = is_constructor or isinstance(member, property) or inspect.isfunction(member)
        if is_public and is_own and not name.startswith("_") and member.__doc__:
            found = getattr(kind, name)
            label = name if isinstance(member, property) else _call(name, found)
            yield f"- `{label}`: " + textwrap.indent(_words(name, found), "  ").lstrip()


def _call(name: str, function: Any) -> str:
    """Its arguments and their defaults, with no types."""
    given = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def _words(name: str, thing: Any) -> str:
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text or text.startswith(f"{name}("):  # as a dataclass makes up
        raise ValueError(f"The public name {name} needs a docstring.")
    return text.replace("``", "`")


def notebook() -> str:
    """The tutorial with a code cell for each block of Python. It holds no outputs."""
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    text = re.sub(r"\]\((?!http|\.\./)", "](../docs/", text)
    cells: list[dict[str, Any]] = []
    for at, part in enumerate(re.split(r"^```python\n(.*?)^```\n", text, flags=re.M | re.S)):
        code: dict[str, Any] = {"cell_type": "code", "execution_count": None, "outputs": []}
        cell = code if at % 2 else {"cell_type": "markdown"}
        if source := part.strip().splitlines(keepends=True):
            cells.append({**cell, "id": f"cell-{at}", "metadata": {}, "source": source})
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    whole = {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(whole, indent=1, ensure_ascii=False) + "\n"


GENERATED = {"docs/reference.md": reference, "examples/tutorial.ipynb": notebook}

if __name__ == "__main__":
    for path, content in GENERATED.items():
        write_atomically(ROOT / path, content())
