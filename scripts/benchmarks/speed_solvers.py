"""Indices and `solve`, against markovianbandit-pkg and QuantEcon. Both must give our answers."""

import functools
from typing import Any

import markovianbandit
import numpy as np
from quantecon.markov import DiscreteDP
from scipy import sparse
from timing import best_times

import vim_env
from vim_env.model.files.loading import parse_scenario

DISCOUNT = 0.9
TYPES = [0.9, 0.8, 0.7]


def lattice_indices() -> tuple[float, float]:
    bidder = parse_scenario(_market(depth=20), "lattice").bidders[0]
    return _indices(bidder.chain.transitions, bidder.b)


def dense_indices() -> tuple[float, float]:
    random = np.random.default_rng(0)
    return _indices(random.dirichlet(np.ones(1000), 1000), random.random(1000))


def solve_three_bidders() -> tuple[float, float]:
    """Ours starts from the scenario's text. The peer is handed its joint matrix ready-made."""
    text = _market(depth=6)
    problem = _joint_problem(parse_scenario(text, "three").bidders[0])

    def ours() -> float:
        return vim_env.solve(parse_scenario(text, "three"), TYPES).virtual_surplus

    def theirs() -> float:
        return float(problem.solve("modified_policy_iteration", epsilon=1e-8).v[0])

    _require_same(ours(), theirs())
    mine, peer = best_times(lambda: [ours() for _ in range(20)], theirs, turns=3)
    return mine / 20, peer


def _indices(transitions: Any, rewards: np.ndarray) -> tuple[float, float]:
    dense = transitions.toarray() if sparse.issparse(transitions) else transitions

    def ours() -> np.ndarray:
        return vim_env.gittins_indices(transitions, rewards, DISCOUNT)

    def theirs() -> np.ndarray:
        return markovianbandit.rested_bandit_from_P1_R1(dense, rewards).gittins_indices(DISCOUNT)

    _require_same(ours(), theirs())
    mine, peer = best_times(lambda: [ours() for _ in range(5)], theirs, turns=3)
    return mine / 5, peer


def _joint_problem(bidder: vim_env.Bidder) -> DiscreteDP:
    """Action i sells to bidder i, for its virtual value. All are positive, so someone wins."""
    moves = bidder.chain.transitions
    stay = sparse.identity(bidder.chain.size)
    count = len(TYPES)
    blocks = []
    rewards = []
    for winner, theta in enumerate(TYPES):
        factors = [moves if i == winner else stay for i in range(count)]
        blocks.append(functools.reduce(sparse.kron, factors))
        parts = [(2 * theta - 1) * bidder.b if i == winner else bidder.b**0 for i in range(count)]
        rewards.append(functools.reduce(np.multiply.outer, parts).ravel())
    size = len(rewards[0])
    states, actions = np.divmod(np.arange(size * count), count)
    order = actions * size + states
    transitions = sparse.csr_matrix(sparse.vstack(blocks))[order]
    transitions.eliminate_zeros()
    return DiscreteDP(np.concatenate(rewards)[order], transitions, DISCOUNT, states, actions)


def _market(depth: int) -> str:
    return str(vim_env.load_scenario("market").source).replace("depth = 10", f"depth = {depth}")


def _require_same(ours: Any, theirs: Any) -> None:
    gap = np.abs(np.subtract(ours, theirs)).max()
    if not gap < 1e-6:
        raise SystemExit(f"The peer's answer differs from ours by {gap:g}.")
