"""Observables: what a contract may ask of a model, such as share prices or discount bonds."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from qlstop._errors import QlstopError

if TYPE_CHECKING:
    from qlstop.core.model import Model

Reader = TypeVar("Reader")


@dataclass(frozen=True)
class Observable(Generic[Reader]):
    """A key to `Model.readers`. A contract uses it to get a reader from whatever model it meets."""

    models: str  # that have it, as in "a model of prices, such as BlackScholes"

    def find(self, model: "Model") -> Reader | None:
        """The model's reader of this observable, or None if it has none."""
        return model.readers.get(self)

    def of(self, model: "Model", asker: str = "This contract") -> Reader:
        """The model's reader of this observable. This is the one place that refuses a model for
        the lack of one."""
        if (reader := self.find(model)) is None:
            raise QlstopError(f"{asker} needs {self.models}; got {type(model).__name__}.")
        return reader
