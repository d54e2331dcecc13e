"""How a policy is fitted and priced."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from qlstop._errors import QlstopError, choice, hint, is_list, number, whole
from qlstop._limits import MAX_PATHS, MAX_TRAIN_PATHS
from qlstop._records import Record
from qlstop.core.model import Model
from qlstop.learning.engines import Engine, engines, load_engine, plain_tree
from qlstop.learning.features import PAPER_SETS, Feature, Method


class Preset(NamedTuple):
    improved: bool  # as in `Method`
    learned: bool = False
    plain: bool = False


PRESETS = {
    "best": Preset(improved=True, learned=True),
    "readable": Preset(improved=True),
    "plain": Preset(improved=True, plain=True),
    "paper": Preset(improved=False),
}
_FITTING = (
    "preset",
    "engine",
    "features",
    "bags",
    "max_depth",
    "min_node_size",
    "train_paths",
    "steps_per_year",
)
OWN_SET = "named"  # the preset's own features, as a sweep calls them
SAMPLINGS = ("pseudorandom", "lowdiscrepancy")


@dataclass(frozen=True, kw_only=True)
class Settings(Record):
    """Every choice that is not part of the model or the contract; docs/settings.md explains them.

    The result does not depend on `threads`, whose default is every core.
    """

    preset: str = "best"
    engine: str = "delta-tree"
    features: Any = None
    bags: int = 10
    max_depth: int = 10
    min_node_size: int = 10
    train_paths: int = 100_000
    paths: int = 400_000
    tolerance: float | None = None
    max_paths: int = MAX_PATHS
    hedge: bool | None = None
    antithetic: bool = False
    sampling: str = "pseudorandom"
    steps_per_year: float | None = None
    seed: int = 1
    threads: int | None = None

    def __post_init__(self) -> None:
        self._set(
            preset=choice("preset", self.preset, PRESETS),
            engine=choice("engine", self.engine, engines()),
            sampling=choice("sampling", self.sampling, SAMPLINGS),
            features=_checked_features(self.features),
        )
        for name in ("tolerance", "steps_per_year"):
            if getattr(self, name) is not None:
                self._set(**{name: number(name, getattr(self, name), 0, above=True)})
        for name in ("hedge", "antithetic"):
            if getattr(self, name) not in (True, False, getattr(Settings, name)):
                raise QlstopError(f"{name} must be true or false; got {getattr(self, name)!r}.")
        for name, (low, high) in _RANGES.items():
            if getattr(self, name) is not None or getattr(Settings, name) is not None:
                self._set(**{name: whole(name, getattr(self, name), low, high)})
        if PRESETS[self.preset].plain:
            self._require_one_tree()
        if self.train_paths < self.bags:
            raise QlstopError(
                f"train_paths must be at least bags ({self.bags}); got {self.train_paths}. "
                "Use more paths or fewer bags."
            )

    def _require_one_tree(self) -> None:
        for name in ("bags", "engine"):
            if (given := getattr(self, name)) not in (1, getattr(Settings, name)):
                raise QlstopError(
                    f"The preset plain has one Δ-tree a date; got {name} {given!r}. Leave it out, "
                    "or choose another preset."
                )
        self._set(bags=1)


def settings_for(model: Any, contract: Any, /, **given: Any) -> Settings:
    """The given settings and, for the rest, any that the contract has as its `usual_settings`."""
    has_its_own = isinstance(model, Model) and hasattr(contract, "usual_settings")
    usual = contract.usual_settings(model) if has_its_own else {}
    return changed(Settings(), **{**usual, **given})


def method_of(settings: Settings) -> Method:
    improved, learned, plain = PRESETS[settings.preset]
    items = (settings.features,) if isinstance(settings.features, str) else settings.features or ()
    return Method(
        improved,
        learned or load_engine(settings.engine).needs_waiting,
        plain,
        not load_engine(settings.engine).needs_waiting,
        improved if settings.hedge is None else bool(settings.hedge),
        next((item for item in items if isinstance(item, str)), None),
        [item for item in items if isinstance(item, Feature)],
    )


def engine_of(settings: Settings) -> Engine:
    return plain_tree if PRESETS[settings.preset].plain else load_engine(settings.engine)


def plain_settings(settings: Settings) -> dict[str, Any]:
    """The settings as JSON can hold them. A feature of the user's own leaves its name."""
    plain = {field.name: getattr(settings, field.name) for field in fields(settings)}
    if isinstance(settings.features, tuple):
        plain["features"] = [getattr(item, "name", item) for item in settings.features]
    return plain


def changed(settings: Settings, /, **changes: Any) -> Settings:
    names = [field.name for field in fields(settings)]
    for name in changes:
        if name not in names:
            raise QlstopError(
                f"A setting must be one of {', '.join(names)}; got {name!r}.{hint(name, names)}"
            )
    return replace(settings, **changes)


def require_same_fit(fitted: Settings, changes: Mapping[str, Any]) -> None:
    """Refuse any change to the settings of a fit that has been made."""
    chosen = changed(fitted, **changes)
    for name in _FITTING:
        if getattr(chosen, name) != getattr(fitted, name):
            raise QlstopError(
                f"{name} is fixed once a policy is fitted, at {getattr(fitted, name)!r}; got "
                f"{getattr(chosen, name)!r}. Leave it out, or fit a new policy."
            )


def _checked_features(given: Any) -> str | tuple[str | Feature, ...] | None:
    """One of the paper's sets in place of the preset's, features to add, or a list of both."""
    if given is None or isinstance(given, str):
        name = OWN_SET if given is None else choice("features", given, (*PAPER_SETS, OWN_SET))
        return None if name == OWN_SET else name
    if isinstance(given, Mapping):
        given = [Feature(*item) for item in given.items()]
    items = tuple(
        item
        if isinstance(item, Feature)
        else Feature(getattr(item, "__name__", "feature"), item)
        if callable(item)
        else choice("features", item, PAPER_SETS)
        for item in (given if is_list(given) else [given])
    )
    if sum(isinstance(item, str) for item in items) > 1:
        raise QlstopError(f"features may name one of the paper's sets at most; got {given!r}.")
    return items or None


_RANGES = {
    "bags": (1, 1_000),
    "max_depth": (1, 100),
    "min_node_size": (1, MAX_TRAIN_PATHS),
    "train_paths": (2, MAX_TRAIN_PATHS),
    "paths": (2, MAX_PATHS),
    "max_paths": (2, MAX_PATHS),
    "seed": (0, 2**63 - 1),
    "threads": (1, 1_024),
}
