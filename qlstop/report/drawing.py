"""A picture of one tree."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from qlstop import _words as words
from qlstop.report.canvas import CONTINUE_FILL, FAINT, INK, STOP_FILL
from qlstop.trees.export import pruned
from qlstop.trees.forest import LEAF, Tree

_MOST_LEAVES = 16


def draw_tree(tree: Tree, names: Sequence[str], title: str, digits: int = 5) -> Figure:
    """A figure of one tree, with each cut's condition and each leaf's decision."""
    if (tree.feature == LEAF).sum() > _MOST_LEAVES:
        tree, title = pruned(tree, _MOST_LEAVES), f"{title} (its {_MOST_LEAVES} main leaves)"
    splits = tree.feature != LEAF
    children = {n: (n + 1, n + int(tree.right[n])) for n in range(splits.size) if splits[n]}
    across, depth = (~splits).cumsum() - 1.0, [0] * splits.size
    for node, pair in children.items():
        depth[pair[0]] = depth[pair[1]] = depth[node] + 1
    for node, (left, right) in reversed(children.items()):
        across[node] = (across[left] + across[right]) / 2

    leaves, levels = int((~splits).sum()), max(depth) + 1
    longest = max((len(names[feature]) for feature in tree.feature[splits]), default=0)
    pitch = min(max(1.3, 0.06 * longest), 2.2)  # inches between leaves
    width, height = max(pitch * leaves + 0.6, 6.0), 0.85 * levels + 0.6
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0, 0, 1, 1 - 0.5 / height), frame_on=False, xticks=[], yticks=[])
    middle, half = (leaves - 1) / 2, width / (2 * pitch)
    axes.set(xlim=(middle - half, middle + half), ylim=(levels - 0.5, -0.5))
    figure.text(0.5, 1 - 0.25 / height, title, ha="center", va="center", size=10, color=INK)
    centred = {"ha": "center", "va": "center", "size": 9, "color": INK, "parse_math": False}
    for node in range(splits.size):
        label, fill = ("stop", STOP_FILL) if tree.stop[node] else ("continue", CONTINUE_FILL)
        if splits[node]:
            label = f"{names[tree.feature[node]]}\n≤ {words.digits(tree.threshold[node], digits)}"
            fill = "white"
            for child, answer in zip(children[node], ("yes", "no"), strict=True):
                xs, ys = across[[node, child]], (depth[node], depth[child])
                axes.plot(xs, ys, color=FAINT, linewidth=1)
                blank = {"facecolor": "white", "edgecolor": "none", "pad": 1}
                axes.text(xs.mean(), sum(ys) / 2 + 0.03, answer, centred | {"size": 8}, bbox=blank)
        box = {"boxstyle": "round,pad=0.4", "facecolor": fill, "edgecolor": FAINT}
        axes.text(across[node], depth[node], label, centred, bbox=box)
    return figure
