import itertools

import numpy as np
import pytest
from scipy.stats import kstest, qmc

from vim_env.probability.sobol import POINTS, sobol_points


def fullest_cell(points, axes, cuts):
    counts, *_ = np.histogram2d(*points[:, axes].T, bins=cuts, range=[(0, 1), (0, 1)])
    return counts.max()


@pytest.mark.parametrize("count", [2, 16, POINTS])
def test_the_first_points_fill_every_cell_of_each_axis_once(count):
    cells = np.sort((sobol_points(12, seed=count)[:count] * count).astype(int), axis=0)
    assert (cells == np.arange(count)[:, None]).all()


def test_pairs_of_axes_are_as_even_as_in_scipys_points():
    ours, theirs = sobol_points(8, seed=0), qmc.Sobol(8, scramble=False).random(POINTS)
    for axes in map(list, itertools.combinations(range(8), 2)):
        for cuts in (16, 16), (4, 64), (8, 16):
            assert fullest_cell(ours, axes, cuts) == fullest_cell(theirs, axes, cuts)


def test_a_point_is_uniform_over_seeds():
    assert kstest([sobol_points(2, seed)[5, 1] for seed in range(500)], "uniform").pvalue > 1e-4


def test_blocks_of_points_show_the_error_of_their_mean():
    for seed in range(300):
        block_means = sobol_points(1, seed)[:64].reshape(8, -1).mean(axis=1)
        standard_error = block_means.std(ddof=1) / 8**0.5
        assert abs(block_means.mean() - 0.5) < 3 * standard_error
