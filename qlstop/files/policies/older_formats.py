"""What policy files of formats 1 and 2 lack.

Their hedges are bare coefficients, which refer to the terms of a basis by position. So a basis must
keep the terms that it had then in their order, and a new term must be listed in `_LATER_TERMS`.
"""

from dataclasses import replace

from qlstop.core.basis import HedgeTerms
from qlstop.learning.features import Features
from qlstop.learning.fitted import FittedPolicy, stored_problem
from qlstop.learning.settings import method_of

FIRST_IN_FORMAT = {"ranges": 2, "calendar": 2, "hedge_terms": 3, "day_counts": 3}
_LATER_TERMS = {
    "contenders",
    "stretched_chance_far",
    "stretched_doubt_far",
    "shock_by_spread_far",
    "fourth_far",
    "mirror",
}


def with_named_terms(policy: FittedPolicy) -> FittedPolicy:
    """A policy from such a file, with the names that its hedge's positions stand for."""
    assert policy.model and policy.contract
    problem = stored_problem(policy.model, policy.contract, policy.times, policy.steps)
    features = Features(problem, method_of(policy.settings), retired=True)
    if (terms := features.hedge_terms) and policy.hedges:
        sensitivities, increments = (
            tuple(name for name in names if name not in _LATER_TERMS) for names in terms[:2]
        )
        count = policy.hedges[0].shape[-1] - 1  # In format 1, an American lacks the last three.
        terms = HedgeTerms(sensitivities[:count], increments)
    return replace(policy, hedge_terms=terms)
