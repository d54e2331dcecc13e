"""What a sweep searches, and for what."""

from collections.abc import Collection
from typing import Any, NamedTuple

from optuna.distributions import CategoricalDistribution, IntDistribution

from qlstop import QlstopError
from qlstop._internal.checks import choice, number, whole
from qlstop._internal.policies import method_of
from qlstop_optuna._targets import Target

_RANGES = {"bags": (1, 32), "max_depth": (1, 16), "min_node_size": (2, 2_000)}
_SMALL_DEPTHS = 1, 2, 3


class Search(NamedTuple):
    trials: int
    name: str | None
    optional: list[str]
    cost: str | None  # "seconds" or "leaves", if price is traded against one
    max_loss: float | None

    @staticmethod
    def checked(
        trials: int,
        name: str | None,
        optional: Collection[str],
        pareto: bool,
        size: bool,
        max_loss: float | None,
    ) -> "Search":
        if name is not None and not (isinstance(name, str) and 0 < len(name.strip()) <= 200):
            raise QlstopError(f"study must be a name of 1 to 200 characters; got {name!r}.")
        words = [optional] if isinstance(optional, str) else optional
        names = {choice("search", w.replace("-", "_"), ("features", "train_paths")) for w in words}
        if max_loss is not None:
            max_loss, size = number("max_loss (0.0005 is 0.05%)", max_loss, 0, 0.04), True
        if pareto and size:
            raise QlstopError(
                "A sweep trades price against time or against size; got both. Leave out pareto, or "
                "size and max_loss."
            )
        cost = "leaves" if size else "seconds" if pareto else None
        return Search(whole("trials", trials, 1, 100_000), name, sorted(names), cost, max_loss)

    @property
    def identity(self) -> list[Any]:
        """Stored studies are known by it. The same trials serve any `max_loss`."""
        return [self.optional, "leaves" if self.cost == "leaves" else bool(self.cost)]

    def space(self, target: Target) -> tuple[dict[str, Any], dict[str, Any]]:
        """Each setting's distribution, and its default."""
        space: dict[str, Any] = {name: target.choices(name) for name in self.optional}
        defaults = {name: choices[0] for name, choices in space.items()}
        fewest = min(space.get("train_paths", [target.settings.train_paths]))
        space = {name: CategoricalDistribution(choices) for name, choices in space.items()}
        for name, (low, high) in _RANGES.items():
            if name != "bags" or not method_of(target.settings).plain:
                defaults[name] = usual = getattr(target.settings, name)
                most = max(min(high, fewest), usual)
                space[name] = IntDistribution(min(low, usual), most, log=True)
        return space, defaults

    def first_trials(self, defaults: dict[str, Any]) -> list[dict[str, Any]]:
        """The defaults and, for size, the small end of the front, which chance seldom hits."""
        one_tree = defaults | ({"bags": 1} if "bags" in defaults else {})
        small = [one_tree | {"max_depth": depth} for depth in _SMALL_DEPTHS]
        return [defaults, *(each for each in small if each != defaults and self.cost == "leaves")]
