"""The features that every pair has: its state, its memory and its reward."""

from collections.abc import Sequence

from qlstop._errors import QlstopError
from qlstop.core.basis import FeatureGroup
from qlstop.core.model import Model
from qlstop.core.observation import Observation
from qlstop.numerics.arrays import Floats


def state_features(model: Model, first: int = 0) -> FeatureGroup:
    """The model's variables, from this one on."""

    def write(observation: Observation, out: Floats) -> None:
        out[:] = model.observed(observation.state.market)[first:]

    return FeatureGroup(model.state_names[first:], write)


def memory_features(names: Sequence[str]) -> FeatureGroup:
    """The contract's memory, once it is up to date."""
    return FeatureGroup(names, _write_memory)


def _write_memory(observation: Observation, out: Floats) -> None:
    assert observation.memory is not None
    out[:] = observation.memory[: len(out)]


def _write_reward(observation: Observation, out: Floats) -> None:
    out[0] = observation.reward


REWARD = FeatureGroup(("reward",), _write_reward)


def state_set(paper_set: str, model: Model, memory_names: Sequence[str]) -> list[FeatureGroup]:
    """The paper's set "state" or "state+reward"."""
    if paper_set == "four":
        raise QlstopError("features 'four' need an option on several assets. Use 'state'.")
    groups = [state_features(model), memory_features(memory_names)]
    return groups if paper_set == "state" else [*groups, REWARD]
