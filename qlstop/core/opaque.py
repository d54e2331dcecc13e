"""Models whose paths another library generates, and what that rules out."""

from qlstop._errors import QlstopError
from qlstop.core.model import Model


class Opaque(Model):
    """A model that hides its random numbers, and whose paths can only start from today.

    It gives a price and rules, but no hedge, no dual bound and no Greeks.
    """


def is_transparent(model: Model) -> bool:
    """Whether the model runs on our normals, from any state."""
    return not isinstance(model, Opaque)


def require_transparent(model: Model, wanted: str) -> None:
    """Refuse what is `wanted`, such as "An upper bound", if the model is opaque."""
    if not is_transparent(model):
        raise QlstopError(
            f"{wanted} needs a Black-Scholes, Heston or Bates model; got paths from QuantLib's "
            "generator. Leave it out, or use one of those."
        )
