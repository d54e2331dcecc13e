"""The base of the immutable descriptions: models, payoffs, schedules and settings."""

import copy
from typing import Any, Self


class Record:
    """A frozen dataclass that checks and normalises its fields in `__post_init__`."""

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _unchecked(self, **fields: Any) -> Self:
        changed = copy.copy(self)
        changed._set(**fields)
        return changed
