"""What policy files of formats 1 and 2 lack.

Their hedges are bare coefficients, which refer to the terms of a basis by position. So a basis may
add sensitivities only after those that it had then, as an American's did in format 2.
"""

from dataclasses import replace

from qlstop.learning.features import Features
from qlstop.learning.fitted import FittedPolicy, stored_problem
from qlstop.learning.settings import method_of

FIRST_IN_FORMAT = {"ranges": 2, "calendar": 2, "hedge_terms": 3, "day_counts": 3}


def with_named_terms(policy: FittedPolicy) -> FittedPolicy:
    """A policy from such a file, with the names that its hedge's positions stand for."""
    assert policy.model and policy.contract
    problem = stored_problem(policy.model, policy.contract, policy.times, policy.steps)
    terms = Features(problem, method_of(policy.settings)).hedge_terms
    if terms and policy.hedges:
        count = policy.hedges[0].shape[-1] - 1
        terms = terms._replace(sensitivities=terms.sensitivities[:count])
    return replace(policy, hedge_terms=terms)
