"""``qlstop decide``"""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from qlstop._errors import QlstopError
from qlstop.cli import options


def decide(
    policy: Annotated[Path, Argument(help="A file from --save-policy.")],
    date: Annotated[
        str, Option(help="Its number, where 1 is the first after today; or a date, as 2027-03-02.")
    ],
    state: Annotated[
        str, Option(help="In order, as 120,95; or by name, as spot=80,variance=0.04.")
    ],
    as_json: options.Json = False,
) -> None:
    """Show what a policy does on one date in one state, and why."""
    import qlstop

    when: Any = int(date) if date.strip().removeprefix("-").isdecimal() and len(date) < 9 else date
    decision = qlstop.load_policy(policy).decide(when, _state(state))
    print(json.dumps(decision.to_dict(), allow_nan=False) if as_json else decision)


def _state(text: str) -> list[float] | dict[str, float]:
    items = [item.rpartition("=") for item in text.split(",")]
    names = [name.strip() for name, _, _ in items]
    try:
        values = [options.share(value) for *_, value in items]
    except BadParameter:
        values = []
    if not values or (any(names) and len(set(filter(None, names))) < len(names)):
        raise QlstopError(
            "--state must be numbers between commas, all with a name of their own or none; got "
            f"{text!r}. Write 120,95 or spot=80,variance=0.04."
        )
    return dict(zip(names, values, strict=True)) if any(names) else values
