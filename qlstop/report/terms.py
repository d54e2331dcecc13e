"""A model, a contract and settings as labelled lines."""

from qlstop._descriptions import brief_fields
from qlstop._records import to_plain
from qlstop.policies.policy import Policy, unwrap


def describe(policy: Policy) -> dict[str, str]:
    """Long lists are shortened; the policy's file has them whole."""
    if policy.model is None or policy.contract is None:
        return {"data": f"{len(policy.dates)} dates of {', '.join(policy.state_names[:10])}"}
    model = to_plain(policy.model)
    terms = unwrap(policy).term_sheet.outline or brief_fields(to_plain(policy.contract))
    return {"model": model["class"], **brief_fields(model), **terms}
