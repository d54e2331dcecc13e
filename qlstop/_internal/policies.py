"""For fitting, storing and comparing policies."""

from qlstop._records import functions_in, to_plain
from qlstop.learning import continuation
from qlstop.learning.features import Layout
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.induction import CrossSection, induce
from qlstop.learning.policy import unwrap
from qlstop.learning.settings import changed, method_of, require_same_fit, settings_for
from qlstop.learning.sizing import trying_settings
from qlstop.learning.storage import plain_trees, policy_json
from qlstop.trees.export import checked_tree
from qlstop.trees.forest import Forest
from qlstop.trees.grow import Growth, grow_forest
from qlstop.valuation.api import evaluate, extend, rollout_of
from qlstop.valuation.differences import Combination, Stencil, combined, derivatives
from qlstop.valuation.listeners import announce, listeners
from qlstop.valuation.price import compare
from qlstop.valuation.result import Seconds
from qlstop.valuation.rollout import Rollout
from qlstop.valuation.scenarios import changes_along_paths, moved
from qlstop.valuation.transfer import transferred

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
    "announce",
    "changed",
    "changes_along_paths",
    "checked_tree",
    "combined",
    "compare",
    "continuation",
    "derivatives",
    "evaluate",
    "extend",
    "functions_in",
    "grow_forest",
    "induce",
    "listeners",
    "method_of",
    "moved",
    "plain_trees",
    "policy_json",
    "require_same_fit",
    "rollout_of",
    "settings_for",
    "to_plain",
    "transferred",
    "trying_settings",
    "unwrap",
]
