"""A model or a contract that lacks something fails at once, with a message that names it."""

from dataclasses import dataclass

import numpy as np
import pytest

import qlstop
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.model import Dynamics, Model, PlainMove
from qlstop.core.observation import HOLDER, ISSUER, Observation
from qlstop.core.variables import Variable

GONE = object()


def built(base, members, changes):
    own = {name: value for name, value in (members | changes).items() if value is not GONE}
    return type(f"My{base.__name__}", (base,), own)


def price(model=None, dynamics=None, terms=None, resolved=None, decorate=dataclass(frozen=True)):  # noqa: B008
    """A Brownian motion and the right to take it, with some members changed or gone."""
    members = {"initial": np.zeros(1), "normals": 1, "increments": 1, "discount": lambda *_: 1.0}
    members["advance"] = lambda _, step, state, normals: PlainMove(state + normals, normals)
    moving = built(Dynamics, members, dynamics or {})
    members = {"variables": (Variable("x"),), "dynamics": lambda *_: moving()}
    market = decorate(built(Model, members, model or {}))
    members = {"observe": lambda _, step, state: Observation(step, state, np.abs(state.market[0]))}
    on_grid = built(ResolvedContract, members, resolved or {})
    members = {"exercise_times": lambda *_: [1, 2], "resolve": lambda *given: on_grid(*given)}
    contract = decorate(built(BaseContract, members, terms or {}))
    return qlstop.price(market(), contract(), train_paths=4_000, paths=20_000)


def observing(**fields):
    def observe(_, step, state):
        own = {name: make(state.market) for name, make in fields.items()}
        return Observation(step, state, **{"reward": state.market[0]} | own)

    return {"observe": observe}


def test_the_whole_pair_prices_and_doubles_are_accepted():
    doubles = {"advance": lambda _, step, x, z: PlainMove(x + z.astype(float), z.astype(float))}
    for result in (price(), price(dynamics=doubles)):
        assert result.european == pytest.approx(2 / np.pi**0.5, abs=4 * result.european_std_error)


@pytest.mark.parametrize(
    ("part", "member"),
    [
        ("model", "variables"),
        ("model", "dynamics"),
        ("dynamics", "initial"),
        ("dynamics", "normals"),
        ("dynamics", "increments"),
        ("dynamics", "advance"),
        ("dynamics", "discount"),
        ("terms", "exercise_times"),
        ("terms", "resolve"),
        ("resolved", "observe"),
    ],
)
def test_a_missing_member_is_named(part, member):
    with pytest.raises((TypeError, qlstop.QlstopError), match=f"My.*{member}"):
        price(**{part: {member: GONE}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"decorate": lambda kind: kind}, "MyModel must be a @dataclass"),
        ({"model": {"variables": ("x",)}}, "`variables` as a list of Variable"),
        ({"dynamics": {"initial": [0.0]}}, "`initial` to an array"),
        ({"dynamics": {"increments": 2}}, "increments of shape"),
        ({"terms": {"parties": ("holder",)}}, "`parties` as a tuple of HOLDER"),
        ({"terms": {"parties": (ISSUER, HOLDER)}}, "`choices` for the parties ISSUER, HOLDER"),
        ({"resolved": observing(reward=lambda x: x)}, "`reward` one item for each path"),
        ({"resolved": observing(cash=lambda x: 1.0)}, "`cash` one item for each path"),
        ({"resolved": observing(memory=lambda x: x)}, "memory in `remembered`"),
        (
            {
                "terms": {"remembered": (Variable("m"),)},
                "resolved": observing(memory=lambda x: x[0]),
            },
            "`memory` an array of shape",
        ),
    ],
)
def test_a_wrong_member_is_named(changes, message):
    with pytest.raises(qlstop.QlstopError, match=message):
        price(**changes)
