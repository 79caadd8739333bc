"""The paper's definitions on the joint state space. No index and no surrogate is used here."""

import functools
import itertools

import numpy as np


def best_policy(matrices, rewards, discount):
    """Policy iteration. `matrices` is (actions, states, states) and `rewards` (actions, states)."""
    states, policy = np.arange(rewards.shape[1]), rewards.argmax(axis=0)
    while True:
        system = np.eye(len(states)) - discount * matrices[policy, states]
        values = np.linalg.solve(system, rewards[policy, states])
        options = rewards + discount * matrices @ values
        better = options.max(axis=0) > values + 1e-13 * np.abs(options).max()
        if not better.any():
            return values, policy
        policy = np.where(better, options.argmax(axis=0), policy)


def restart_indices(transitions, rewards, discount):
    """Katehakis and Veinott: a state's index is the value of the option to restart from it."""
    size, indices = len(rewards), []
    for state in range(size):
        matrices = np.stack([transitions, np.tile(transitions[state], (size, 1))])
        options = np.stack([rewards, np.full(size, rewards[state])])
        indices.append((1 - discount) * best_policy(matrices, options, discount)[0][state])
    return np.array(indices)


def value(bidder, theta):
    return bidder.type_value(np.array([theta]))[0] * bidder.slope + bidder.intercept


def weights(bidder, report):
    """Return α and β by state, as in the paper's lemma, or None for a bidder who is out."""
    at = np.array([report])
    hazard, marginal = bidder.prior.inverse_hazard(at)[0], bidder.marginal_type_value(at)[0]
    with np.errstate(all="ignore"):
        if bidder.multiplicative:
            alpha = 1 - hazard * marginal / bidder.type_value(at)[0]
            beta = (alpha - 1) * -bidder.intercept
        else:
            alpha, beta = 1.0, -hazard * marginal * bidder.slope
    return (alpha, beta) if alpha > 0 and np.isfinite(beta).all() else None


class JointBandit:
    """Action 0 sells to nobody, and action 1 + i to bidder i."""

    def __init__(self, scenario, first_reports, theta):
        self.scenario, bidders = scenario, scenario.bidders
        self.sizes = [bidder.chain.size for bidder in bidders]
        self.states = np.array(list(itertools.product(*map(range, self.sizes))))
        self.weights = [weights(*pair) for pair in zip(bidders, first_reports, strict=True)]
        matrices, self.rewards = (
            [np.eye(len(self.states))],
            np.zeros((1 + len(bidders), len(self.states))),
        )
        for i, bidder in enumerate(bidders):
            factors = [np.eye(size) for size in self.sizes]
            factors[i] = bidder.chain.transitions.toarray()
            matrices.append(functools.reduce(np.kron, factors))
            if self.weights[i]:
                alpha, beta = self.weights[i]
                self.rewards[1 + i] = (alpha * value(bidder, theta[i]) + beta)[self.states[:, i]]
        self.matrices = np.array(matrices)
        self.playing = [i for i, weight in enumerate(self.weights) if weight]

    def solve(self, without=None):
        """Return W and the best action, by joint state."""
        actions = np.array([0, *(1 + i for i in self.playing if i != without)])
        values, policy = best_policy(
            self.matrices[actions], self.rewards[actions], self.scenario.discount
        )
        return values, actions[policy]

    def prices(self, bidder):
        alpha, beta = self.weights[bidder]
        others = (1 - self.scenario.discount) * self.solve(without=bidder)[0]
        return (others - beta[self.states[:, bidder]]) / alpha

    def over_wins(self, bidder, amounts):
        """Return the discounted sum of `amounts`, given by the bidder's state, over its wins."""
        policy, states = self.solve()[1], np.arange(len(self.states))
        system = np.eye(len(states)) - self.scenario.discount * self.matrices[policy, states]
        return np.linalg.solve(system, (policy == 1 + bidder) * amounts[self.states[:, bidder]])[0]


def rent_bounds(scenario, theta, bidder, points=48):
    """D / A′ rises with the type, so left and right sums bracket the integral of D."""
    own = scenario.bidders[bidder]
    grid, wins = np.linspace(own.prior.low, theta[bidder], points), []
    for each in grid:
        types = np.where(np.arange(len(theta)) == bidder, each, theta)
        wins.append(JointBandit(scenario, types, types).over_wins(bidder, own.slope))
    rises = np.diff(own.type_value(grid))
    return rises @ wins[:-1], rises @ wins[1:]
