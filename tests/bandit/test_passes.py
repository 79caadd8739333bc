"""The passes for chains with many successors, against restarting and against the plain pass."""

import numpy as np
import pytest
from scipy import sparse

from tests.brute_force import restart_indices
from vim_env.bandit import acyclic, binned_pass, dense_pass
from vim_env.bandit.arm import Arm
from vim_env.bandit.laws import SurrogateLaw

SIZE, DISCOUNT = 150, 0.9


def bushy_arm(seed):
    random = np.random.default_rng(seed)
    moves = np.triu(random.random((SIZE, SIZE)) * (random.random((SIZE, SIZE)) < 0.2))
    moves[:, -1] += 0.01
    moves /= moves.sum(axis=1, keepdims=True)
    slope, intercept = random.random(SIZE), random.normal(size=SIZE)
    return Arm(sparse.csr_array(moves), slope, intercept, True, np.zeros(SIZE, int), DISCOUNT)


def excesses(table):
    laws = [SurrogateLaw.of_atoms(table.atoms[first:last]) for first, last in table.spans]
    return np.array([law.excess_over(np.linspace(-3, 4, 500)) for law in laws])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bins", [None, 40])
def test_indices_and_laws_are_within_their_stated_errors(monkeypatch, seed, bins):
    arm = bushy_arm(seed)
    if bins:
        monkeypatch.setattr(dense_pass, "_MOST_STATES", 0)
        monkeypatch.setattr(binned_pass, "_FEWEST_BINS", bins)
        monkeypatch.setattr(binned_pass, "_MOST_BINS", bins)
    found = arm.laws_at(0.7)
    monkeypatch.setattr(acyclic, "_FEW_STATES", SIZE)
    plain = arm.laws_at(0.7)

    rewards = 0.7 * arm.slope + arm.intercept
    shortfall = restart_indices(arm.transitions.toarray(), rewards, DISCOUNT) - found.indices
    assert ((shortfall > -1e-10) & (shortfall <= found.index_error + 1e-10)).all()
    shortfall = excesses(plain) - excesses(found)
    assert ((shortfall > -1e-12) & (shortfall <= found.law_error[:, None] + 1e-12)).all()
    assert (shortfall.max() > 1e-5) == bool(bins)
    assert found.law_error.max() < (0.02 if bins else 1e-300)
