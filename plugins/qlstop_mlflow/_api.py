"""What users call."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from qlstop._errors import QlstopError
from qlstop_mlflow._store import active_run, forgiving, quiet_and_impatient

if TYPE_CHECKING:
    from qlstop import Explanation, Policy, Valuation
    from qlstop.valuation.exposure.profile import Profile
    from qlstop_mlflow._content import Content


def track(
    valuation: "Valuation | Profile",
    name: str | None = None,
    explanation: "Explanation | None" = None,
) -> str | None:
    """Log a valuation as a new run, with its policy, rules and trees, and return the run's id.

    The run is a child of mlflow's active run, if there is one. The default `name` says what was
    priced. If tracking fails, this warns and returns None. It also takes the result of
    ``engine.exposure``, and logs its profile.
    """
    from qlstop.valuation.exposure.profile import Profile
    from qlstop_mlflow._content import of_valuation

    if isinstance(valuation, Profile):
        return track_a_profile(valuation, name, None, {})
    _require_valuation("track", valuation, explanation)
    return _new_run(partial(of_valuation, valuation, explanation), name)


def track_a_profile(
    profile: "Profile", name: str | None, cva: Any, terms: Mapping[str, Any]
) -> str | None:
    from qlstop_mlflow._exposure import of_profile

    return _new_run(partial(of_profile, profile, cva, terms), name)


def _new_run(make: Callable[[], "Content"], name: str | None) -> str | None:
    from qlstop_mlflow._runs import Tracker

    with forgiving():
        content, tracker = make(), Tracker()
        with tracker.run(name or content.title) as run:
            tracker.log(run, content)
        return run
    return None


def log_valuation(valuation: "Valuation", explanation: "Explanation | None" = None) -> str | None:
    """Log a valuation into mlflow's active run, and return that run's id.

    The run stays open and keeps its name. If it has a param, a metric or an artifact of the same
    name as one of ours, ours gets the prefix "qlstop.". With no active run, this is `track`.
    """
    from qlstop_mlflow._content import of_valuation
    from qlstop_mlflow._runs import Tracker

    _require_valuation("log_valuation", valuation, explanation)
    if (run := active_run()) is None:
        return track(valuation, explanation=explanation)
    is_taken = False
    with forgiving():
        content, tracker = of_valuation(valuation, explanation), Tracker()
        if tracker.held_by(run.run_id) in (None, content.digest):
            tracker.log(run.run_id, tracker.beside_the_users(run.run_id, content))
            return str(run.run_id)
        is_taken = True
    if is_taken:
        raise QlstopError(
            f"A run holds one valuation, for its params cannot change; {run.run_name!r} has "
            "another already. Call track, which logs each as a child of that run."
        )
    return None


def log_model(
    policy: "Policy | Valuation", name: str = "model", *, registered_model_name: str | None = None
) -> Any:
    """Log a policy as an mlflow model of the active run, if any, and return its ``ModelInfo``.

    A valuation stands for its policy. `load_model` gives the policy back, and
    ``mlflow.pyfunc.load_model`` gives a model that predicts "stop" or "continue" from the columns
    `date` and the policy's `state_names`.
    """
    import qlstop
    from qlstop_mlflow import _flavor

    if not isinstance(policy, qlstop.Policy | qlstop.Valuation) or not isinstance(name, str):
        raise QlstopError(
            "log_model needs a Policy, such as valuation.policy, and then a name; got "
            f"{type(policy).__name__} and {name!r}."
        )
    policy = policy.policy if isinstance(policy, qlstop.Valuation) else policy
    with quiet_and_impatient():
        return _flavor.log_for_user(policy, name, registered_model_name)


def load_model(
    model_uri: str, *, functions: Mapping[str, Callable[..., Any]] | None = None
) -> "Policy":
    """The policy of a logged model, such as ``sweep.model_uri``, ``runs:/ID/model`` or a folder.

    Only its JSON file is read, so no code runs. `functions` is as for `qlstop.load_policy`.
    """
    from qlstop_mlflow import _flavor

    with quiet_and_impatient():
        return _flavor.load(str(model_uri), functions)


def autolog(log_models: bool = True, *, disable: bool = False, silent: bool = False) -> None:
    """Log every later valuation: by `qlstop.price` or `value`, by the engine, or by an `Objective`.

    The first goes into mlflow's active run, and each further one into a child of it. With no active
    run, each has a run of its own. `log_models` also logs each policy but a trial's as a model.
    `disable` stops all this, and `silent` leaves out the warning if tracking fails.
    """
    from qlstop.valuation.listeners import listeners
    from qlstop_mlflow._autolog import Autologger

    listeners.pop("mlflow", None)
    if not disable:
        listeners["mlflow"] = Autologger(log_models, silent)


def _require_valuation(caller: str, valuation: Any, explanation: Any) -> None:
    import qlstop

    if not isinstance(valuation, qlstop.Valuation):
        raise QlstopError(
            f"{caller} needs a Valuation, such as engine.valuation(option); got "
            f"{type(valuation).__name__}."
        )
    if not isinstance(explanation, qlstop.Explanation | None):
        raise QlstopError(
            f"explanation must be an Explanation from qlstop.explain; got {explanation!r}."
        )
