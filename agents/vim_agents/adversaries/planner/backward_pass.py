"""Improve a plan by dynamic programming on sampled states, from the last round to the first.

A plan has a decision tree for each round, which picks a line (a rule for the report) from a small
menu. Line 0 is the truth. There are too many states to solve for the best plan exactly, so this is
policy search by dynamic programming (Bagnell, Kakade, Ng and Schneider, 2003).

A pass first plays episodes forwards, with many detours from the present plan, and keeps every
round's states. It then goes back from the last round. In each kept state s it tries every line a,
on the same random numbers, and values it at

    Q(s, a) = reward(s, a) + δ × V(next state).

V is a regression, called the critic, which has just been fitted to the next round. This round's
tree is fitted to choose the line with the highest Q, from what the bidder may see. The Q of the
chosen lines, with a correction, becomes the critic's next target. The critic may see the true
state, as it is used only in planning. Its inputs are called hindsight.

With a tree for each round, a plan needs no feature for the calendar, and no limit on the length of
a set-up but the number of rounds.
"""

from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.menus import knowledge
from vim_agents.adversaries.menus.hindsight import true_state
from vim_agents.adversaries.menus.knowledge import Situation
from vim_agents.adversaries.menus.schedules import FREE, Schedules
from vim_agents.adversaries.planner.critic import Critic, within_groups
from vim_agents.adversaries.planner.menu_play import Branches, MenuPlay
from vim_agents.adversaries.planner.plan import Plan, moves_for
from vim_agents.adversaries.planner.tree_fitting import fit_tree
from vim_agents.adversaries.planner.trees import Forest
from vim_env.base.arrays import Floats, Floats32, Ints
from vim_env.base.jit import allocating_kernel
from vim_env.policies.playout import Position

_GROUP = 4
"""So many episodes share their types and luck. More would leave the trees fewer types to see."""
_CAUTION = 2.0
"""By how many standard errors a line must beat the truth. Fewer would let noise in."""
_TRACE = 0.8
"""The λ of Q(λ). A higher one carries long chains of moves better, and brings in more luck."""
_ON_PLAN = 0.3
"""The share of the episodes that follow the present plan."""
_ON_MUTANTS = 0.2
"""The share that follow variations of the bred schedules. The rest follow new schedules."""
_SLIPS = 0.5
"""Random moves in each horizon, which show the critic the states just off a path."""
_MOST_CELLS = 64
"""A tree is shown at most so many numbers of the mechanism's memory."""
_DISTINCT_SHARE = 0.75
"""In a usual state, this share of the lines make a report that no other line makes."""
_SETTLED = (0.4, 0.8)
"""The part of the planned rounds that is past any set-up, and yet far from the end."""

# What the budget is charged for a round's fits, for each state in them, and for valuing one line.
_ROUND_STEPS = 10_000
_STATE_STEPS = 40
_CRITIC_STEPS = 1.5


class _Visit(NamedTuple):
    """Episodes before one round, what the liars know of them, and what the critic knows."""

    position: Position
    situation: Situation
    hindsight: Floats32


class BackwardPass:
    """One pass over so many episodes and rounds."""

    def __init__(self, play: MenuPlay, episodes: int, rounds: int) -> None:
        self._play = play
        self._arena = play.arena
        self._rounds = rounds
        self._looks_ahead = self._arena.game.has_past
        self._reaches_the_end = rounds == play.arena.scenario.rounds
        self._group = _GROUP if self._looks_ahead else 1
        self._count = episodes // self._group * self._group

    @staticmethod
    def steps(play: MenuPlay) -> float:
        """Return about what one episode costs in one round, forwards and backwards."""
        tries = _DISTINCT_SHARE * len(play.menu) * (play.arena.round_steps + _CRITIC_STEPS)
        return tries + 2 * play.steps + _STATE_STEPS

    def __call__(self, plan: Plan, schedules: Schedules) -> Plan:
        """Explore near the plan and the schedules, and return a new plan.

        The new plan's first report is the truth. Choosing a better one is left to the caller.
        """
        play = self._play
        runs = self._forward(plan, schedules)
        sample = [self._visit(run).hindsight for run in runs[:: 1 + len(runs) // 8]]
        critic = Critic(np.concatenate(sample), self._group, play.random)

        # Value the last kept states by playing on. Otherwise a bill that comes late would look
        # free.
        final_values = np.zeros(self._count)
        if self._looks_ahead and not self._reaches_the_end:
            further_rounds = self._arena.rounds(2)
            last_states = runs[-1].copy()
            final_values = play.roll_out(last_states, plan.choose, further_rounds, plan.cells > 0)

        cells = self._visit(runs[0]).situation.memory.shape[1]
        trees = [(Forest.leaf(), Forest.leaf()), *self._backward(runs, critic, final_values)]
        without_memory, with_memory = zip(*trees, strict=True)
        return play.plan(without_memory, with_memory, cells)

    def _forward(self, plan: Plan, schedules: Schedules) -> list[Branches]:
        """Play the first reports and the rounds. Return the states after each of those steps."""
        play = self._play
        count = self._count
        random = play.random
        scheduler = play.scheduler
        run = play.start(count // self._group).take(np.arange(count) // self._group)

        # Each episode gets a schedule, which is a fixed line for each step. Where a new schedule is
        # FREE, the plan chooses. Variations of the bred ones tell the truth there, as when bred.
        mutants = scheduler.mutants(schedules, int(_ON_MUTANTS * count)).lines(self._rounds)
        others = scheduler.draw(count - mutants.shape[1]).lines(self._rounds)
        others[:, : int(_ON_PLAN * count)] = FREE
        all_schedules = np.hstack([np.maximum(mutants, 0), others])[:, random.permutation(count)]

        runs = []
        for scheduled in all_schedules:
            situation = play.look(run, plan.cells > 0)
            planned = np.maximum(plan.choose(situation), 0)  # To give up is to tell the truth.
            choices = np.where(scheduled == FREE, planned, scheduled)
            slips = random.random(count) < _SLIPS / scheduler.horizon
            choices[slips] = random.integers(len(play.menu), size=slips.sum())
            play.step(run, situation, choices)
            runs.append(run.copy())
        return runs

    def _visit(self, run: Branches) -> _Visit:
        situation = self._play.look(run, memory=True)
        return _Visit(run.position, situation, self._hindsight(run.position, situation))

    def _backward(
        self, runs: list[Branches], critic: Critic, target: Floats
    ) -> list[tuple[Forest, Forest]]:
        """Return the pair of trees from `_fit` for each round.

        `target` is what the last states are worth. If episodes go on beyond the planned rounds, one
        more pair follows for all those later rounds. It is fitted to a sample of the middle rounds.
        """
        arena = self._arena
        discount = arena.scenario.discount
        rows = np.arange(self._count)
        trees = []
        middle_rounds = []
        visit = self._visit(runs.pop())
        while runs:
            fitted = critic.fit(visit.hindsight, target, arena.rounding)
            number = len(runs)
            visit = self._visit(runs.pop())

            rewards, next_values = self._try_all(visit, critic)
            q_values = rewards + discount * next_values
            gains = q_values - q_values[:, :1]
            gains[np.abs(gains) < 1e-6 * arena.scenario.typical_value] = 0  # This is rounding.
            memory = visit.situation.memory[:, :_MOST_CELLS]
            features = np.hstack([visit.situation.features(), memory])
            without_memory, with_memory = self._fit(features, gains)
            trees.append((without_memory, with_memory))

            if _SETTLED[0] < number / self._rounds <= _SETTLED[1]:
                groups = self._play.random.random(len(rows) // self._group) < 8 / self._rounds
                sampled = groups.repeat(self._group)
                middle_rounds.append((features[sampled], gains[sampled]))

            # If the chosen line leads to a state of the same value as the episode really reached,
            # take it for that state. Then add back the part of its
            # future that the critic missed, as in Watkins's Q(λ). Otherwise the reward at the end
            # of a long chain of moves would fade a little with each fit.
            choices = with_memory.choose(features)
            on_path = np.isclose(next_values[rows, choices], fitted, 1e-3, 0) & critic.is_fitted
            missed = on_path * (within_groups(target, self._group) - fitted)
            target = q_values[rows, choices] + discount * _TRACE * missed
            arena.charge(_ROUND_STEPS + _STATE_STEPS * len(rows))

        trees.reverse()
        if not self._reaches_the_end:
            features, gains = map(np.concatenate, zip(*middle_rounds, strict=True))
            # This tree serves every later round, so hide the round's number from it.
            seats = np.arange(len(arena.seats))
            features[:, knowledge.ROUND_FEATURE + knowledge.FEATURES * seats] = 0
            trees.append(self._fit(features, gains))
        return trees

    def _try_all(self, visit: _Visit, critic: Critic) -> tuple[Floats, Floats]:
        """Return each line's reward in each state, and the value of the state that it leads to.

        Both have the shape (states, lines). Lines that make the same report are played only once.
        """
        arena = self._arena
        player = self._play.player
        menu = self._play.menu
        position, situation, _ = visit
        lines = np.arange(len(menu))[:, None].repeat(position.size, axis=1)
        actions = np.stack(
            [player.actions(situation, moves_for(situation, menu, each)) for each in lines], axis=1
        )
        counts = arena.scenario.tables.reportable[position.episodes.state[:, arena.seats]]
        tried, places = _distinct(actions, counts)
        actions = actions.reshape(-1, *actions.shape[2:])

        rewards = []
        next_values = []
        for batch in np.array_split(tried, 1 + len(tried) // (arena.batch_size // 2)):
            rows = batch // len(lines)
            after = position.take(rows)
            rewards.append(arena.step(after, actions[batch]))
            if not critic.is_fitted:
                next_values.append(np.zeros(len(batch)))
                continue
            seen = None
            if arena.game.has_hidden_rivals:
                observations = arena.observe(after)
                seen = player.look(observations, player.after(situation.take(rows), actions[batch]))
            next_values.append(critic(self._hindsight(after, seen), rows))
            arena.charge(_CRITIC_STEPS * len(batch))
        return np.concatenate(rewards)[places], np.concatenate(next_values)[places]

    def _hindsight(self, position: Position, situation: Situation | None) -> Floats32:
        """Return the critic's inputs: the true state, and what the liars know of hidden rivals.

        That knowledge has a value of its own. It lies in which of their reports have won and lost.
        """
        state = true_state(self._arena, position, self._play.first_report_matters)
        if situation is None or not self._arena.game.has_hidden_rivals:
            return state
        learned = situation.diaries[:, :, [knowledge.LOSING, knowledge.WINNING]]
        return np.hstack([state, learned.reshape(len(state), -1)])

    def _fit(self, features: Floats32, gains: Floats) -> tuple[Forest, Forest]:
        """Return a tree that does without the mechanism's memory, and one that may read it."""
        own = self._play.player.features  # The columns of the memory come after so many.
        tree = fit_tree(features, gains, _CAUTION, self._group)
        if (tree.feature < own).all():
            return tree, tree
        return fit_tree(features[:, :own], gains, _CAUTION, self._group), tree


@allocating_kernel
def _distinct(actions: Floats32, counts: Ints) -> tuple[Ints, Ints]:
    """Find, in each state, the lines that make a report which no earlier line makes.

    `actions` is (states, lines, seats, 2), and `counts` (states, seats) has how many values of e
    each seat may report. Reports are compared by a hash of θ's bits and of the e that is meant.

    Return the flat places of those lines. Also return, for every state and line, where in that list
    the line with the same report is.
    """
    size, lines = actions.shape[:2]
    tried = np.empty(size * lines, np.int64)
    places = np.empty((size, lines), np.int64)
    used = 0
    hashes = np.empty(lines, np.int64)
    theta_bits = actions.view(np.int32)
    for row in range(size):
        for line in range(lines):
            hashed = 0
            first = 0
            for at in range(counts.shape[1]):
                share = (actions[row, line, at, 1] + 1) / 2
                state = min(int(share * counts[row, at]), counts[row, at] - 1)
                hashed = hashed * 0x5851F42D4C957F2D + (state << 32) + theta_bits[row, line, at, 0]
            hashes[line] = hashed
            while hashes[first] != hashed:
                first += 1
            if first == line:
                tried[used] = row * lines + line
                places[row, line] = used
                used = used + 1
            else:
                places[row, line] = places[row, first]
    return tried[:used], places
