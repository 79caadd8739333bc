"""Store many decision trees in one set of arrays.

A plan has a tree for each round, and the episodes of one batch may be in different rounds. With all
trees in the same flat arrays, one compiled loop decides for the whole batch, and a plan is saved as
plain numbers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Floats32, Ints
from vim_env.base.jit import allocating_kernel


class Forest(NamedTuple):
    """Trees whose nodes are numbered together. All arrays but `roots` have an entry for each node.

    Attributes:
        roots: Each tree's first node.
        feature: The feature that a node tests, or −1 in a leaf.
        threshold: The value that it compares that feature with.
        below: The next node for a value under the threshold. Other values go to the node after it.
        choice: What a leaf chooses.
    """

    roots: Ints
    feature: Ints
    threshold: Floats32
    below: Ints
    choice: Ints

    @classmethod
    def leaf(cls, choice: int = 0) -> "Forest":
        """Return one tree that always makes this choice."""
        first = np.zeros(1, np.int64)
        return cls(first, first - 1, np.zeros(1, np.float32), first, first + choice)

    @classmethod
    def join(cls, parts: Sequence["Forest"]) -> "Forest":
        starts = np.cumsum([0, *(len(part.feature) for part in parts)])
        moved = [
            part._replace(roots=part.roots + start, below=part.below + start)
            for part, start in zip(parts, starts, strict=False)
        ]
        return cls(*map(np.concatenate, zip(*moved, strict=True)))

    def choose(self, features: Floats32, trees: Ints | None = None) -> Ints:
        """Return each row's choice by its own tree, which is by default the first."""
        nodes = self.roots.take(np.zeros(len(features), np.int64) if trees is None else trees)
        _descend(self.feature, self.threshold, self.below, np.ascontiguousarray(features), nodes)
        return self.choice.take(nodes)


@allocating_kernel
def _descend(
    feature: Ints, threshold: Floats32, below: Ints, features: Floats32, nodes: Ints
) -> None:
    """Replace each row's node with the leaf that the row reaches from it."""
    for row in range(len(nodes)):
        node = nodes[row]
        while feature[node] >= 0:
            node = below[node] + (features[row, feature[node]] >= threshold[node])
        nodes[row] = node
