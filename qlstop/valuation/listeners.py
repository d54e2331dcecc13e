"""Who is told of each valuation that a user asks for. mlflow's autologging listens here."""

from collections.abc import Callable

from qlstop.valuation.result import Valuation

Listener = Callable[[Valuation, str | None], None]
"""Called with a valuation, and with its name if it is one of a series, such as a trial."""

listeners: dict[str, Listener] = {}


def announce(valuation: Valuation, name: str | None = None) -> Valuation:
    """Tell every listener of a valuation, and return it."""
    for listener in list(listeners.values()):
        listener(valuation, name)
    return valuation
