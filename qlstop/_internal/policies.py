"""For fitting, storing and comparing policies."""

from qlstop._records import functions_in, to_plain
from qlstop.learning import continuation
from qlstop.learning.features import Layout
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.induction import CrossSection, induce
from qlstop.learning.policy import unwrap
from qlstop.learning.settings import changed, method_of, settings_for
from qlstop.learning.storage import policy_json
from qlstop.trees.forest import Forest
from qlstop.trees.grow import Growth, grow_forest
from qlstop.valuation.api import extend, rollout_of
from qlstop.valuation.differences import Combination, Stencil, combined, derivatives
from qlstop.valuation.price import compare
from qlstop.valuation.result import Seconds
from qlstop.valuation.rollout import Rollout
from qlstop.valuation.scenarios import changes_along_paths, moved

__all__ = [
    "Combination",
    "CrossSection",
    "FittedPolicy",
    "Forest",
    "Growth",
    "Layout",
    "Rollout",
    "Seconds",
    "Stencil",
    "changed",
    "changes_along_paths",
    "combined",
    "compare",
    "continuation",
    "derivatives",
    "extend",
    "functions_in",
    "grow_forest",
    "induce",
    "method_of",
    "moved",
    "policy_json",
    "rollout_of",
    "settings_for",
    "to_plain",
    "unwrap",
]
