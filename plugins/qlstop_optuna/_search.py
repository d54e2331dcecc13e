"""The settings that a sweep searches, and the range of each."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

from qlstop import QlstopError, Settings
from qlstop._errors import choice, hint, is_list
from qlstop.learning.settings import changed, method_of
from qlstop_optuna._targets import Target

# In the order in which a trial chooses them.
SEARCHED = "preset", "engine", "features", "train_paths", "bags", "max_depth", "min_node_size"
_OPTIONAL = "features", "train_paths"
_RANGES = {"bags": (1, 32), "max_depth": (1, 16), "min_node_size": (2, 2_000)}
_SMALL_DEPTHS = 1, 2, 3

Params = dict[str, Any]


def wishes_in(search: Any) -> dict[str, Any]:
    """A user's `search` by setting: a distribution, a value, or None for the usual range."""
    if isinstance(search, str) or is_list(search) or isinstance(search, set | frozenset):
        words = [search] if isinstance(search, str) else search
        return {choice("search", str(word).replace("-", "_"), _OPTIONAL): None for word in words}
    if not isinstance(search, Mapping | None):
        raise QlstopError(f'search must be a dict, such as {{"bags": 1}}; got {search!r}.')
    wishes, known = {}, [field.name for field in fields(Settings)]
    for key, wish in (search or {}).items():
        if (name := str(key).replace("-", "_")) not in known:
            raise QlstopError(
                f"search takes the settings {', '.join(SEARCHED)}; got {key!r}.{hint(name, known)}"
            )
        if isinstance(wish, tuple) or (is_list(wish) and not len(wish)):
            raise QlstopError(
                f"search needs a distribution, a list of choices or one value for {name}; got "
                f"{wish!r}. For a range, give optuna.distributions.IntDistribution(low, high)."
            )
        if wish is None and name not in (*_OPTIONAL, *_RANGES):
            raise QlstopError(f"search has no usual range for {name}; got None. Give your choices.")
        if is_list(wish):
            wish = CategoricalDistribution([_built_in(each) for each in wish])
        if isinstance(wish, BaseDistribution) and name not in SEARCHED:
            raise QlstopError(
                f"Only {', '.join(SEARCHED)} can be searched; got a range for {name}, which would "
                "choose among errors and not among policies. Give it one value."
            )
        wishes[name] = _built_in(wish)
    return wishes


def _built_in(value: Any) -> Any:
    """optuna stores Python's own numbers, and not NumPy's."""
    return value.item() if hasattr(value, "item") else value


def held_settings(wishes: Mapping[str, Any]) -> dict[str, Any]:
    """The fixed values that belong to the problem, so that the defaults have them too: a preset,
    and any setting that is never searched."""
    return {
        name: wish
        for name, wish in wishes.items()
        if not isinstance(wish, BaseDistribution | None)
        and (name == "preset" or name not in SEARCHED)
    }


@dataclass(frozen=True)
class Space:
    distributions: dict[str, BaseDistribution]
    defaults: Params  # what each of those settings would be with no sweep

    @staticmethod
    def of(target: Target, wishes: Mapping[str, Any]) -> "Space":
        settings, distributions, defaults = target.settings, dict[str, Any](), {}
        for name in SEARCHED:
            wish, is_idle = wishes.get(name), name == "bags" and method_of(settings).plain
            if name in _OPTIONAL and name in wishes:
                usual = target.choices(name)
                defaults[name], own = usual[0], CategoricalDistribution(usual)
            elif wish is not None or (name in _RANGES and not is_idle):
                defaults[name] = getattr(settings, name)
                own = name in _RANGES and _usual_range(name, settings, distributions)
            else:
                continue
            distributions[name] = own if wish is None else _distribution(name, wish, settings)
        return Space(distributions, defaults)

    def suggest(self, trial: Any) -> Params:
        """Have an optuna trial choose the settings. The preset `plain` has no bags to choose."""
        params: Params = {}
        for name, wanted in self.distributions.items():
            if name in ("bags", "engine") and params.get("preset") == "plain":
                continue
            try:
                params[name] = _suggested(trial, name, wanted)
            except ValueError:  # The study's earlier trials may have had another kind of range.
                earlier = trial.study.trials if hasattr(trial, "study") else []
                had = [each.distributions[name] for each in earlier if name in each.distributions]
                params[name] = _suggested(trial, name, _continuing(name, wanted, [*had, wanted][0]))
        return params

    def holds(self, name: str, value: Any) -> bool:
        return name not in self.distributions or _nearest(self.distributions[name], value) == value

    def first_trials(self, for_size: bool) -> list[Params]:
        """The nearest to the defaults and, for size, the small end of the front, which chance
        seldom hits."""
        small = [self.defaults | {"bags": 1, "max_depth": depth} for depth in _SMALL_DEPTHS]
        trials: list[Params] = []
        for wanted in [self.defaults, *small] if for_size else [self.defaults]:
            params = {
                name: _nearest(each, wanted[name]) for name, each in self.distributions.items()
            }
            if params not in trials:
                trials.append(params)
        return trials


def _usual_range(name: str, settings: Settings, earlier: Mapping[str, Any]) -> IntDistribution:
    """A setting's range, which takes in its default and goes no higher than there are paths."""
    (low, high), usual = _RANGES[name], getattr(settings, name)
    fewest = (
        min(_ends(earlier["train_paths"])) if "train_paths" in earlier else settings.train_paths
    )
    return IntDistribution(min(low, usual), max(min(high, fewest), usual), log=True)


def _distribution(name: str, wish: Any, settings: Settings) -> BaseDistribution:
    """A user's distribution or value, checked before any trial is spent on it."""
    is_whole = name in (*_RANGES, "train_paths")
    kinds = (IntDistribution, CategoricalDistribution) if is_whole else CategoricalDistribution
    if not isinstance(wish, BaseDistribution):
        value = getattr(changed(settings, **{name: wish}), name)
        wish = IntDistribution(value, value) if is_whole else CategoricalDistribution([wish])
    if not isinstance(wish, kinds) or not (
        is_whole or all(isinstance(x, str) for x in _ends(wish))
    ):
        wanted = "an IntDistribution, or whole numbers" if is_whole else "names"
        raise QlstopError(f"search needs {wanted} for {name}; got {wish!r}.")
    for value in _ends(wish):
        tried = changed(settings, **({"bags": 1} if name == "preset" else {}) | {name: value})
        if name == "bags" and tried.bags != value:
            raise QlstopError(
                f"The preset plain has one Δ-tree a date; got bags {value}. Leave it out."
            )
        if method_of(tried).improved != method_of(settings).improved:
            raise QlstopError(
                "The preset paper is priced in its own way, so it cannot be searched beside the "
                f"others; got {value!r} in a sweep of {settings.preset!r}. Run a sweep for each."
            )
    return wish


def _suggested(trial: Any, name: str, among: Any) -> Any:
    if isinstance(among, IntDistribution):
        return trial.suggest_int(name, among.low, among.high, step=among.step, log=among.log)
    return trial.suggest_categorical(name, among.choices)


def _continuing(name: str, wanted: Any, first: Any) -> Any:
    """optuna lets a study change a range's ends, but not its scale, nor any list of choices."""
    if isinstance(wanted, IntDistribution) and isinstance(first, IntDistribution):
        if wanted.step == 1 or not first.log:
            return IntDistribution(wanted.low, wanted.high, log=first.log, step=wanted.step)
    elif wanted == first:
        return wanted
    raise QlstopError(
        f"A study cannot change the kind of a range, or its choices; {name} began as {first}, and "
        f"is now {wanted}. Give search that first one, or make a new study."
    )


def _ends(distribution: Any) -> tuple[Any, ...]:
    """Every choice, or the two ends of a range."""
    is_range = isinstance(distribution, IntDistribution)
    return (distribution.low, distribution.high) if is_range else tuple(distribution.choices)


def _nearest(distribution: Any, value: Any) -> Any:
    if isinstance(distribution, IntDistribution):
        within = min(max(value, distribution.low), distribution.high)
        return within - (within - distribution.low) % distribution.step
    if isinstance(value, str):
        return value if value in distribution.choices else distribution.choices[0]
    return min(distribution.choices, key=lambda each: abs(each - value))
