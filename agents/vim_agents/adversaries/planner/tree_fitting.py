"""Choose an option for each region of the features: a policy tree (Athey and Wager, 2021).

Every option has been tried in every row. A leaf takes the option whose summed gain is highest, less
some standard errors, so it keeps to option 0, which gains nothing, unless another surely beats it.
The tree is grown greedily on binned features, and then pruned of the splits that did not pay.
"""

import numpy as np

from vim_agents.adversaries.planner.trees import Forest
from vim_env.base.arrays import Floats, Floats32, Ints
from vim_env.base.jit import allocating_kernel, inline_kernel

_BINS = 32  # More place a threshold more finely, and take longer.
_FEWEST_IN_LEAF = 8  # rows; fewer would fit luck
_ROWS_IN_LEAF = 32  # on average; it sets the depth, and so trades detail against noise


def fit_tree(features: Floats32, gains: Floats, caution: float, group: int = 1) -> Forest:
    """`gains` is (rows, options), over option 0. `caution` is a number of standard errors.

    Rows come in groups of that size which share their luck, so the errors are clustered by group.
    """
    scale = np.abs(gains).max()
    hopeful = np.r_[0, np.flatnonzero(gains.max(axis=0) > 1e-9 * scale)]
    if len(hopeful) == 1:
        return Forest.leaf()
    columns = np.ascontiguousarray(np.nan_to_num(features).T)
    ranked = np.sort(columns, axis=1)
    varied = np.flatnonzero(ranked[:, 0] < ranked[:, -1])
    bins, edges = _binned(columns[varied], ranked[varied])
    scaled = (gains[:, hopeful] / scale).astype(np.float32).reshape(-1, group, len(hopeful))
    squares = np.maximum(scaled * scaled.sum(axis=1, keepdims=True), scaled**2)
    moments = np.concatenate([scaled, squares], axis=2).reshape(len(gains), -1)
    depth = max(int(np.log2(len(gains) / _ROWS_IN_LEAF) * 0.75 + 1), 2)
    feature, threshold, below, choice = _grow(bins, edges, moments, depth, caution)
    named = np.append(varied, -1)[feature]
    return Forest(np.zeros(1, np.int64), named, threshold, below, hopeful[choice])


@allocating_kernel
def _binned(columns: Floats32, ranked: Floats32) -> tuple[np.ndarray, Floats32]:
    """Return each value's bin, and the threshold at which each bin begins.

    A bin takes whole runs of equal values, so that a rare value beside a common one gets its own.
    """
    count = columns.shape[1]
    bins = np.empty(columns.shape, np.uint8)
    edges = np.full((len(columns), _BINS), np.inf, np.float32)
    for feature in range(len(columns)):
        values, used, start = ranked[feature], 1, 0
        edges[feature, 0] = -np.inf
        for at in range(1, count):
            share = (count - start) / (_BINS - used + 1)
            before_a_run = values[min(at + int(share), count - 1)] == values[at]
            if (
                values[at] > values[at - 1]
                and used < _BINS
                and (at - start >= share or before_a_run)
            ):
                middle = values[at - 1] / np.float32(2) + values[at] / np.float32(2)
                edges[feature, used] = middle if middle > values[at - 1] else values[at]
                used, start = used + 1, at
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
    """A row of `moments` holds each option's gain, and then each one's square."""
    size, gains = 2 ** (depth + 1), moments[:, : moments.shape[1] // 2]
    feature, below, choice = np.full(size, -1), np.zeros(size, np.int64), np.zeros(size, np.int64)
    threshold, score, level = np.zeros(size, np.float32), np.zeros(size), np.zeros(size, np.int64)
    members, node = [np.arange(len(gains))], 0
    doubts = (np.minimum(gains, 0) ** 2).sum(axis=0) / np.float32(len(gains))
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
    """Return the split that gains most. If none gains, return one that isolates what can be had.

    A lie may pay only in a corner that takes two splits to reach.
    """
    regrets = np.empty(len(rows))
    for at, row in enumerate(rows):
        regrets[at] = moments[row, : len(doubts)].max() - moments[row, choice]
    if not regrets.any():
        return -1, 0
    highest, sharpest = score + 0.01 * regrets.sum(), 0.0
    regrets -= regrets.mean()
    paying, isolating = (-1, 0), (-1, 0)
    sums, rest = np.empty((_BINS, len(total)), np.float32), np.empty_like(total)
    for feature in range(len(bins)):
        counts, contrasts = np.zeros(_BINS, np.int64), np.zeros(_BINS)
        sums[:] = 0
        for at, row in enumerate(rows):
            place = bins[feature, row]
            counts[place] += 1
            contrasts[place] += regrets[at]
            _add(sums[place], moments[row])
        count, contrast, under = counts[0], contrasts[0], sums[0]
        for cut in range(1, _BINS):
            if not counts[cut]:
                continue
            if _FEWEST_IN_LEAF <= count <= len(rows) - _FEWEST_IN_LEAF:
                for column in range(len(total)):
                    rest[column] = total[column] - under[column]
                split = (
                    _best_option(under, doubts, caution)[0] + _best_option(rest, doubts, caution)[0]
                )
                if split > highest:
                    highest, paying = split, (feature, cut)
                sharpness = contrast * contrast / (count * (len(rows) - count))
                if sharpness > sharpest:
                    sharpest, isolating = sharpness, (feature, cut)
            count, contrast = count + counts[cut], contrast + contrasts[cut]
            _add(under, sums[cut])
    return paying if paying[0] >= 0 else isolating


@inline_kernel
def _add(sums: Floats32, more: Floats32) -> None:
    for column in range(len(sums)):
        sums[column] += more[column]


@inline_kernel
def _best_option(sums: Floats32, doubts: Floats32, caution: float) -> tuple[float, int]:
    """`doubts` is each option's mean squared loss in all rows. It counts as one more row's, or a
    few rows that happen to hold no loss would make any crumb of a gain look sure.
    """
    options, best, choice = len(sums) // 2, 0.0, 0
    for option in range(1, options):
        if sums[option] > best:
            score = sums[option] - caution * np.sqrt(
                max(sums[options + option], 0.0) + doubts[option]
            )
            if score > best * (1 + 1e-5):
                best, choice = score, option
    return best, choice
