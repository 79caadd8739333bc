"""Choose a script for each region of types: a policy tree (Athey and Wager, 2021), grown greedily.

Every script has been played on the same episodes. A leaf takes the script with the most gain on
its episodes, and a split stays only if it beats its parent by more than noise would.
"""

from typing import NamedTuple

import numpy as np

from vim_agents.learning.playbook import Tree
from vim_env.base.arrays import Floats, Floats32, Ints

_BINS = 24
_FEWEST_IN_LEAF = 12
_LEAST_SCORE = 3.0  # standard errors


class _Node(NamedTuple):
    script: int
    gains: Floats  # of the whole subtree, on the node's episodes
    feature: int = -1
    threshold: float = 0.0
    children: "tuple[_Node, ...]" = ()


class Fit(NamedTuple):
    tree: Tree
    chosen: Ints  # by node: the number of its script
    gains: Floats  # by episode; too high on average, since the tree was fitted to them


def fit_tree(features: Floats32, scripts: Floats32, gains: Floats, depth: int) -> Fit:
    """`features` is (episodes, features), and `gains` is (episodes, scripts)."""
    root = _grow(features, gains, depth)
    nodes, below = [root], []
    for node in nodes:
        below.append(len(nodes) if node.children else 0)
        nodes += node.children
    chosen = np.array([node.script for node in nodes])
    feature, threshold = zip(*((node.feature, node.threshold) for node in nodes), strict=True)
    tree = Tree(np.array(feature), np.float32(threshold), np.array(below), scripts[chosen])  # type: ignore[arg-type]
    return Fit(tree, chosen, root.gains)


def _grow(features: Floats32, gains: Floats, depth: int) -> _Node:
    script = int(gains.sum(axis=0).argmax())
    leaf = _Node(script, gains[:, script])
    if not depth or len(gains) < 2 * _FEWEST_IN_LEAF or not (leaf.gains < gains.T).any():
        return leaf
    feature, threshold = _best_split(features, gains)
    if feature < 0:
        return leaf
    above, split_gains, children = features[:, feature] >= threshold, np.empty(len(gains)), []
    for side in ~above, above:
        children.append(_grow(features[side], gains[side], depth - 1))
        split_gains[side] = children[-1].gains
    better = split_gains - leaf.gains
    if better.sum() <= _LEAST_SCORE * better.std() * np.sqrt(len(better)):
        return leaf
    return _Node(script, split_gains, feature, threshold, tuple(children))


def _best_split(features: Floats32, gains: Floats) -> tuple[int, float]:
    """Return the split that gains most. If none gains, return one that isolates what can be had.

    A lie may pay only in a corner that takes two splits to reach.
    """
    count, total = len(gains), gains.sum(axis=0)
    cuts = np.unique(np.linspace(_FEWEST_IN_LEAF, count - _FEWEST_IN_LEAF, _BINS).astype(int))
    regret = gains.max(axis=1) - gains[:, total.argmax()]
    regret -= regret.mean()
    best = ((0.0, 0.0), -1, 0.0)
    for feature, column in enumerate(features.T):
        order = np.argsort(column, kind="stable")
        below = np.add.reduceat(gains[order], np.r_[0, cuts], axis=0)[:-1].cumsum(axis=0)
        added = below.max(axis=1) + (total - below).max(axis=1) - total.max()
        added[added < 0.02 * np.abs(regret).sum()] = 0.0
        contrast = regret[order].cumsum()[cuts - 1] ** 2 / (cuts * (count - cuts))
        ranked = column[order]
        for at in np.flatnonzero(ranked[cuts - 1] < ranked[cuts]):
            if (added[at], contrast[at]) > best[0]:
                best = ((added[at], contrast[at]), feature, float(ranked[cuts[at]]))
    return best[1:]
