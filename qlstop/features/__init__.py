"""What policies learn from: named features, and the named terms of the hedge.

Policy files refer to both by name, so a name keeps its formula for good. A better formula gets a
new name. Importing this package registers the bases of the built-in contracts.
"""

from qlstop.features import built_in as built_in
