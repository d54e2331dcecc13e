"""What a pickle holds of a policy: its file, and the user's functions.

It names no class of ours, so it loads however those have moved.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qlstop._records import functions_in, to_plain
from qlstop.files.policies.read import AbsentFunction, counting_days, parsed_policy
from qlstop.files.policies.write import policy_json
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.settings import changed


def pickled_state(policy: FittedPolicy) -> dict[str, Any]:
    """The functions are in the order in which the file names them."""
    functions = functions_in((policy.model, policy.contract, policy.settings))
    return {
        "file": policy_json(policy),
        "functions": [None if isinstance(each, AbsentFunction) else each for each in functions],
        "threads": policy.settings.threads,
        "day_counts": to_plain(getattr(policy.model, "day_counts", None)),  # Older formats lack it.
    }


def unpickled(state: Mapping[str, Any]) -> FittedPolicy:
    """The inverse of `pickled_state`."""
    functions = iter(state["functions"])
    policy = parsed_policy(state["file"], "The pickle", lambda _: next(functions))
    if day_counts := state.get("day_counts"):
        policy = replace(policy, model=counting_days(policy.model, day_counts))
    return replace(policy, settings=changed(policy.settings, threads=state["threads"]))
