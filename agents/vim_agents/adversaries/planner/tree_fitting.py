"""Fit a decision tree that picks the best option for each case: a policy tree.

The data have a row for each case, with its features and with the gain of every option in that case.
Option 0 is the truth, and gains nothing. The aim is the tree whose choices gain most in all, as in
Athey and Wager (2021).

Gains are noisy, and a lie that was chosen by luck would lose on new episodes. So a leaf scores each
option by its summed gain less some standard errors, and keeps to option 0 unless another scores
above 0. The tree is grown greedily on binned features. The splits that did not raise the score are
then pruned away.
"""

import numpy as np

from vim_agents.adversaries.planner.trees import Forest
from vim_env.base.arrays import Floats, Floats32, Ints
from vim_env.base.jit import allocating_kernel, inline_kernel

_BINS = 32  # More place a threshold more finely, and take longer.
_FEWEST_IN_LEAF = 8  # A leaf with fewer rows would fit luck.
_ROWS_IN_LEAF = 32  # The depth is set for about so many, which trades detail against noise.


def fit_tree(features: Floats32, gains: Floats, caution: float, group: int = 1) -> Forest:
    """Return a forest of one tree, whose leaves hold the numbers of options.

    Args:
        features: A row for each case.
        gains: Each option's gain over option 0, of shape (rows, options).
        caution: By how many standard errors an option must beat option 0.
        group: So many rows in a row share their luck. The errors are clustered by those groups.
    """
    scale = np.abs(gains).max()
    hopeful = np.r_[0, np.flatnonzero(gains.max(axis=0) > 1e-9 * scale)]
    if len(hopeful) == 1:
        return Forest.leaf()

    # Options that never gain, and features that never vary, are left out.
    columns = np.ascontiguousarray(np.nan_to_num(features).T)
    ranked = np.sort(columns, axis=1)
    varied = np.flatnonzero(ranked[:, 0] < ranked[:, -1])
    bins, edges = _binned(columns[varied], ranked[varied])
    scaled = (gains[:, hopeful] / scale).astype(np.float32).reshape(-1, group, len(hopeful))
    # Summed over a whole group, these give the square of its total. None is below its own square.
    squares = np.maximum(scaled * scaled.sum(axis=1, keepdims=True), scaled**2)
    moments = np.concatenate([scaled, squares], axis=2).reshape(len(gains), -1)
    depth = max(int(np.log2(len(gains) / _ROWS_IN_LEAF) * 0.75 + 1), 2)
    feature, threshold, below, choice = _grow(bins, edges, moments, depth, caution)
    original_feature = np.append(varied, -1)[feature]
    return Forest(np.zeros(1, np.int64), original_feature, threshold, below, hopeful[choice])


@allocating_kernel
def _binned(columns: Floats32, ranked: Floats32) -> tuple[np.ndarray, Floats32]:
    """Return each value's bin, and the threshold at which each bin begins.

    `columns` has a row for each feature, and `ranked` has the same rows sorted. A bin takes whole
    runs of equal values, so that a rare value beside a common one gets a bin of its own.
    """
    count = columns.shape[1]
    bins = np.empty(columns.shape, np.uint8)
    edges = np.full((len(columns), _BINS), np.inf, np.float32)
    for feature in range(len(columns)):
        values = ranked[feature]
        used = 1
        start = 0
        edges[feature, 0] = -np.inf
        for at in range(1, count):
            share = (count - start) / (_BINS - used + 1)
            before_a_run = values[min(at + int(share), count - 1)] == values[at]
            may_cut = values[at] > values[at - 1] and used < _BINS
            if may_cut and (at - start >= share or before_a_run):
                middle = values[at - 1] / np.float32(2) + values[at] / np.float32(2)
                edges[feature, used] = middle if middle > values[at - 1] else values[at]
                used = used + 1
                start = at
        for row in range(count):
            found = 0
            for edge in range(1, _BINS):
                found += columns[feature, row] >= edges[feature, edge]
            bins[feature, row] = found
    return bins, edges


@allocating_kernel
def _grow(
    bins: np.ndarray, edges: Floats32, moments: Floats32, depth: int, caution: float
) -> tuple[Ints, Floats32, Ints, Ints]:
    """Grow the tree level by level, and then prune it from the leaves up.

    A row of `moments` holds each option's gain, and then each one's square. Return four arrays by
    node: the feature to split on (−1 in a leaf), the threshold, the first of the two children, and
    the option to choose.
    """
    most_nodes = 2 ** (depth + 1)
    feature = np.full(most_nodes, -1)
    threshold = np.zeros(most_nodes, np.float32)
    below = np.zeros(most_nodes, np.int64)
    choice = np.zeros(most_nodes, np.int64)
    score = np.zeros(most_nodes)
    level = np.zeros(most_nodes, np.int64)
    gains = moments[:, : moments.shape[1] // 2]
    doubts = (np.minimum(gains, 0) ** 2).sum(axis=0) / np.float32(len(gains))
    members = [np.arange(len(gains))]  # The rows of each node.
    node = 0
    while node < len(members):
        rows = members[node]
        total = np.zeros(2 * gains.shape[1], np.float32)
        for row in rows:
            _add(total, moments[row])
        score[node], choice[node] = _best_option(total, doubts, caution)
        if level[node] < depth and len(rows) >= 2 * _FEWEST_IN_LEAF:
            best, cut = _best_split(
                bins, moments, rows, total, doubts, score[node], choice[node], caution
            )
            if best >= 0:
                feature[node], threshold[node], below[node] = best, edges[best, cut], len(members)
                level[below[node] : below[node] + 2] = level[node] + 1
                above = bins[best][rows] >= cut
                members.append(rows[~above])
                members.append(rows[above])
        node += 1

    # Keep a split only if the best that its two sides can score beats its own score as a leaf.
    for parent in range(node - 1, -1, -1):
        if feature[parent] >= 0:
            split = score[below[parent]] + score[below[parent] + 1]
            if split > score[parent] * (1 + 1e-4):
                score[parent] = split
            else:
                feature[parent] = -1
    return feature[:node], threshold[:node], below[:node], choice[:node]


@allocating_kernel
def _best_split(
    bins: np.ndarray,
    moments: Floats32,
    rows: Ints,
    total: Floats32,
    doubts: Floats32,
    score: float,
    choice: int,
    caution: float,
) -> tuple[int, int]:
    """Return the feature and the bin at which to split these rows, or a feature of −1 for none.

    The split that raises the `score` most is taken. But a lie may pay only in a corner that takes
    two splits to reach. So if no split pays, the one is taken that best separates the rows by their
    regret, which is what the best option in a row gains over the node's `choice`.
    """
    regrets = np.empty(len(rows))
    for at, row in enumerate(rows):
        regrets[at] = moments[row, : len(doubts)].max() - moments[row, choice]
    if not regrets.any():
        return -1, 0
    highest = score + 0.01 * regrets.sum()
    sharpest = 0.0
    regrets -= regrets.mean()
    paying = (-1, 0)
    isolating = (-1, 0)
    sums = np.empty((_BINS, len(total)), np.float32)
    rest = np.empty_like(total)
    for feature in range(len(bins)):
        counts = np.zeros(_BINS, np.int64)
        contrasts = np.zeros(_BINS)
        sums[:] = 0
        for at, row in enumerate(rows):
            place = bins[feature, row]
            counts[place] += 1
            contrasts[place] += regrets[at]
            _add(sums[place], moments[row])
        count = counts[0]
        contrast = contrasts[0]
        under = sums[0]
        for cut in range(1, _BINS):
            if not counts[cut]:
                continue
            if _FEWEST_IN_LEAF <= count <= len(rows) - _FEWEST_IN_LEAF:
                for column in range(len(total)):
                    rest[column] = total[column] - under[column]
                score_under = _best_option(under, doubts, caution)[0]
                split = score_under + _best_option(rest, doubts, caution)[0]
                if split > highest:
                    highest = split
                    paying = (feature, cut)
                sharpness = contrast * contrast / (count * (len(rows) - count))
                if sharpness > sharpest:
                    sharpest = sharpness
                    isolating = (feature, cut)
            count = count + counts[cut]
            contrast = contrast + contrasts[cut]
            _add(under, sums[cut])
    return paying if paying[0] >= 0 else isolating


@inline_kernel
def _add(sums: Floats32, more: Floats32) -> None:
    for column in range(len(sums)):
        sums[column] += more[column]


@inline_kernel
def _best_option(sums: Floats32, doubts: Floats32, caution: float) -> tuple[float, int]:
    """Return the best score of any option in a leaf, and that option.

    `sums` holds each option's summed gain, and then each one's summed square. `doubts` holds each
    option's mean squared loss over all rows of the data, and counts as one more row's square.
    Without it, a few rows that happen to hold no loss would make the smallest gain look sure.
    """
    options = len(sums) // 2
    best = 0.0
    choice = 0
    for option in range(1, options):
        if sums[option] > best:
            standard_error = np.sqrt(max(sums[options + option], 0.0) + doubts[option])
            score = sums[option] - caution * standard_error
            if score > best * (1 + 1e-5):
                best = score
                choice = option
    return best, choice
