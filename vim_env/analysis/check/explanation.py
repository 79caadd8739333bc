"""Put the best lie into words: the first report, and the first rounds in which a lie pays.

A solved decision problem has a best option in each of thousands of states, which nobody can read.
So this module tells one story. It follows the truth to the nearest state in which a lie does
better, and from there it follows the likeliest path. Of the reports that are best in a state, it
names the one that is nearest to the truth. The liars are called the members.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from vim_env.analysis.check.best_response.decision import solve
from vim_env.analysis.check.best_response.numbering import Numbering
from vim_env.analysis.check.best_response.options import reports_at_marks
from vim_env.analysis.check.best_response.problem import Problem
from vim_env.analysis.check.best_response.questions import Answers, Questions
from vim_env.analysis.check.best_response.reports import near_rivals, one_bids, reports_at
from vim_env.analysis.check.best_response.scouting import edges
from vim_env.analysis.check.best_response.walk import ReportsToTry, walk
from vim_env.analysis.lie_words import (
    change_of_shares,
    listed,
    rounds_in_words,
    sentence,
    who_gains,
)
from vim_env.base.arrays import Floats, Ints
from vim_env.base.wording import written

_MOST_ROUNDS = 100  # Following a path for longer would be slow.
_MOST_PHASES = 4  # Telling of more changes of tactics would be hard to read.
_TRUTH = "it tells the truth"


def describe_lie(problem: Problem, types: Floats, first_report: Floats, gain: float) -> str:
    """`types` includes the members' own, and `first_report` has one θ for each member."""
    space = problem.space
    theta = types[problem.space.seats]
    lies = [[_in_place("θ", *pair)] for pair in zip(first_report, theta, strict=True)]
    first_lie = _who_reports(problem, lies, "first reports")
    later = _Narrator(problem, types, first_report, least=1e-6 * gain).describe()
    sentences = [who_gains(space.scenario, space.seats, types, gain)]
    if later and space.chance_states:  # The best play depends on values that are yet to be drawn.
        later[0] = f"for example, {later[0]}"
    if first_lie:
        sentences.append(first_lie)
    sentences += later or [f"after that {_TRUTH}"]
    return " ".join(map(sentence, sentences))


class _Narrator:
    """One type's best play after its first report. A lie must gain over `least` to be told of."""

    def __init__(self, problem: Problem, types: Floats, first_report: Floats, least: float) -> None:
        self._problem = problem
        self._space = problem.space
        self._least = least
        self._theta = types[problem.space.seats]
        self._questions = Questions(problem, types[None], first_report[None])
        lies = ReportsToTry(np.empty((0, 1, len(self._theta))), always_near_rivals=True)
        self._walk = walk(self._questions, np.zeros(1, np.int64), self._theta[None], lies, 1)
        self._states = self._walk.states
        self._joints = self._states.vertex - self._space.chance_states
        self._win_values = self._space.win_values(self._theta[None, None])
        solution = solve(problem, self._states, self._walk.lying, self._win_values)
        self._values = solution.values[:, 0]

    def describe(self) -> list[str]:
        """Return a sentence for each phase of the play, from its first lie on."""
        if not (first_lie := self._first_lie()):
            return []
        number, state = first_lie
        space = self._space
        rounds = list(itertools.islice(self._rounds(state), _MOST_ROUNDS))
        phases = [(text, len(list(run))) for text, run in itertools.groupby(t for t, _ in rounds)]
        sentences: list[str] = []
        # A count never repeats, so there a phase that has gone on for long is taken to last.
        lasts = bool(rounds) and (rounds[-1][1] or phases[-1][1] > _MOST_ROUNDS / 2)
        for text, length in phases[:_MOST_PHASES]:
            is_last = lasts and len(sentences) == len(phases) - 1
            when = rounds_in_words(range(number, number + length), is_last)
            if not sentences and space.size > 1 and (number > 1 or space.chance_states):
                when += f", if {self._states_in_words(self._joints[state])},"
            elif sentences and space.size > 1:
                when += ", on the likeliest path,"
            sentences.append(f"{when} {text}")
            number += length
        goes_on = len(phases) > 1 and not lasts and number <= (space.scenario.rounds or number)
        if len(phases) > _MOST_PHASES or goes_on:
            sentences.append("later rounds are left out here")
        return sentences

    def _states_in_words(self, joint: int) -> str:
        space = self._space
        if not space.scenario.has_type.any():  # A state's number would mean less than its value.
            bidders = range(len(space.scenario.bidders))
            values = [space.bids(seat, np.zeros(1), np.array([joint])) for seat in bidders]
            return f"the bidders' values are [{listed(values, 4)}]"
        private = f"private states are [{listed(self._space.experience[joint])}]"
        if not self._space.public.any():
            return f"the {private}"
        return f"the public states are [{listed(self._space.public[joint])}] and the {private}"

    def _first_lie(self) -> tuple[int, int] | None:
        """Follow the truth to the nearest state where a lie does better. Return its round too."""
        seen = np.zeros(len(self._values), np.bool_)
        states = self._walk.start
        for number in itertools.count(1):
            states = np.unique(self._past_chance(states)[0])
            states = states[~seen[states] & np.isfinite(self._walk.doubt[states])]
            if not len(states):
                break
            seen[states] = True
            honest = self._truth_in(states)
            advantage = self._advantage(states, honest)
            if advantage.max() > self._least:
                return number, int(states[advantage.argmax()])
            states = np.unique(self._after(states, honest)[1])
        return None

    def _rounds(self, state: int) -> Iterator[tuple[str, bool]]:
        """Yield what is done in each round of the likeliest path, and if it is done for ever."""
        seen: dict[int, int] = {}
        texts: list[str] = []
        while state not in seen and np.isfinite(self._walk.doubt[state]):
            seen[state] = len(texts)
            text, answer = self._round(state)
            if text == _TRUTH and self._space.size > 1:
                return
            texts.append(text)
            _, after, chances = self._after(np.array([state]), answer)
            after, chances = self._past_chance(after[[chances.argmax()]])
            state = int(after[chances.argmax()])
            remembers = self._problem.has_history
            lasts = self._space.size == 1 and state in seen
            yield text, lasts and len(set(texts[seen[state] :])) == 1
            if not remembers:
                return

    def _round(self, state: int) -> tuple[str, Answers]:
        """Return the best report that is nearest the truth, in words, and what it brings."""
        space = self._space
        joint = self._joints[state]
        here = np.array([state])
        honest = self._truth_in(here)
        if self._advantage(here, honest)[0] <= self._least:
            return _TRUTH, honest
        joints, reports = self._all_reports(joint, self._states.history[state])
        histories = np.full(len(joints), self._states.history[state])
        answers = self._questions.ask(histories, joints, reports[None]).at(0)
        lying = self._walk.lying
        options = lying.answers.at(slice(lying.first[state], lying.last[state]))
        numbering = Numbering(3)
        outcomes = [numbering.add(_what_moves(each)) for each in (answers, options)]
        walked = np.flatnonzero(np.isin(outcomes[0], outcomes[1]))
        utility = self._utility(here.repeat(len(walked)), answers.at(walked))
        best = walked[utility >= utility.max() - self._least]
        told = space.experience[joints[best]]
        true = space.experience[joint]
        # Prefer the fewest false parts, and then the smallest change of θ.
        shift = np.abs(reports[best] - self._theta) / (space.scenario.high[space.seats] + 1e-300)
        at = best[np.argmin((shift + (shift > 0)).sum(axis=1) + (told != true).sum(axis=1))]

        lies = []
        for seat, report, theta in zip(space.seats, reports[at], self._theta, strict=True):
            said = _in_place("e", space.experience[joints[at], seat], true[seat])
            if said and not space.scenario.has_type[seat]:
                bid, value = space.bids(seat, np.zeros(2), np.array([joints[at], joint]))
                said = f"a value of {written(bid, 4)} in place of {written(value, 4)}"
            side = self._side_of_a_rival(seat, report, joints[at])
            lies.append([_in_place("θ", report, theta).replace(" = ", side, 1), said])
        answer = answers.at(np.array([at]))
        return (
            f"{_who_reports(self._problem, lies, 'reports')}, {self._aim(answer, honest)}",
            answer,
        )

    def _side_of_a_rival(self, seat: int, report: float, joint: int) -> str:
        """Return the words between "θ" and its number, such as " just over " or " = ".

        Once rounded, a report just beside a rival's bid or a threshold would read as equal to it.
        """
        space = self._space
        joints = np.array([joint])
        types = self._questions.types[0]
        own = space.bids(seat, np.array([report]), joints)[0]
        for rival in space.rivals:
            gap = own - space.bids(rival, types[[rival]], joints)[0]
            if not gap:
                return " that ties with a rival's bid, namely "
            if abs(gap) < 1e-7 * space.scenario.largest_value:
                return " just over " if gap > 0 else " just under "
        shown = float(f"{report:.4g}")
        if 0 < abs(report - shown) < 1e-9 * report and shown not in self._theta:
            return " just over " if report > shown else " just under "
        return " = "

    def _all_reports(self, joint: int, history: int) -> tuple[Ints, Floats]:
        """Return every pair of a reported joint state and reports of θ."""
        problem = self._problem
        space = self._space
        grids = self._problem.grids
        joints = space.states_of(space.situation[[joint]])[1]
        shared = [self._theta[None], problem.later_reports]
        shared += [one_bids(grids, at, theta) for at, theta in enumerate(self._theta[:, None])]
        if problem.refines:
            shared.append(reports_at(grids, np.arange(len(grids[0].points))[:, None]))
        if problem.scouted.follows_edges:
            shared.append(self._edges(joint, history))
        everywhere = np.vstack(shared)
        nodes = [joints.repeat(len(everywhere))]
        reports = [np.tile(everywhere, (len(joints), 1))]
        types = self._questions.types.repeat(len(joints), axis=0)
        for rows, near in near_rivals(space, grids, types, joints, problem.has_shares):
            nodes.append(np.tile(joints[rows], len(near)))
            reports.append(near.reshape(-1, len(grids)))
        for marked in reports_at_marks(problem, joints):
            nodes.append(np.tile(joints, len(marked)))
            reports.append(np.broadcast_to(marked, (len(marked), len(joints), 1)).reshape(-1, 1))
        return np.concatenate(nodes), np.vstack(reports)

    def _edges(self, joint: int, history: int) -> Floats:
        """Return the reports on both sides of a change in each gap of the coarse grid."""
        points = self._problem.later_reports[:, 0]
        ends = np.stack([points[:-1], points[1:]])
        count = len(points) - 1
        found = edges(self._questions, np.full(count, history), np.full(count, joint), ends)
        return found.reshape(-1, 1)

    def _aim(self, lie: Answers, truth: Answers) -> str:
        """Say what a lie achieves in its round, as in "to pay less"."""
        wins, would_win = (each.winner[0] in self._space.seats for each in (lie, truth))
        aims = []
        if self._problem.has_shares and (lie.shares[0, 1:] != truth.shares[0, 1:]).any():
            was, now = (each.shares[0, 1:].tolist() for each in (truth, lie))
            aims.append(change_of_shares(self._space.scenario, was, now))
            if lie.paid[0, 0] < truth.paid[0, 0]:
                aims.append("pay less")
        elif wins != would_win:
            aims.append("win a round that it would lose" if wins else "give up a win")
        elif lie.winner != truth.winner:
            aims.append(f"change which {'member' if wins else 'rival'} wins")
        elif lie.paid[0, 0] < truth.paid[0, 0]:
            aims.append("pay less")
        if lie.history != truth.history:
            aims.append("change what the mechanism remembers")
        return "to " + " and to ".join(aims)

    def _truth_in(self, states: Ints) -> Answers:
        return self._walk.honest.answers.at(self._walk.honest.first[states])

    def _advantage(self, states: Ints, honest: Answers) -> Floats:
        """Return the least by which the best report beats the truth in these states."""
        return self._values[states] - self._utility(states, honest) - self._walk.doubt[states]

    def _utility(self, states: Ints, answers: Answers) -> Floats:
        """Return the utility of these answers in these states, with the best play after them."""
        whose, after, chances = self._after(states, answers)
        future = np.bincount(whose, chances * self._values[after])
        rows = self._space.moves.win_row[self._joints[states]]
        if self._problem.has_shares:
            values = self._win_values.take(rows[:, 1:][:, self._space.seats])
            won = (values * answers.shares[:, 1:]).sum(axis=1)
        else:
            winners = rows[np.arange(len(rows)), 1 + answers.winner]
            won = np.append(self._win_values, 0.0).take(winners, mode="clip")
        return np.asarray(won - answers.paid[:, 0] + self._space.scenario.discount * future)

    def _after(self, states: Ints, answers: Answers) -> tuple[Ints, Ints, Floats]:
        told = answers.history, self._joints[states], answers.winner, answers.shares
        whose, keys, chances = self._space.after_round(*told)
        return whose, self._states.by_key[keys], chances

    def _past_chance(self, states: Ints) -> tuple[Ints, Floats]:
        if not self._space.chance_states:
            return states, np.ones(len(states))
        histories = self._states.history[states]
        vertices = self._states.vertex[states]
        keys, chances = self._space.after_chance(histories, vertices)
        return self._states.by_key[keys], chances


def _what_moves(answers: Answers) -> Ints:
    """Return rows that are equal where two answers lead to the same states."""
    may_stay = ((answers.shares[:, :1] > 0) & (answers.shares[:, :1] < 1)).any(axis=1)
    return np.column_stack([answers.history, answers.winner, may_stay])


def _in_place(name: str, told: float, true: float) -> str:
    """Return a misreport with enough digits to tell it from the truth, or "" for the truth."""
    for digits in range(4, 18):
        if f"{told:.{digits}g}" != f"{true:.{digits}g}":
            return f"{name} = {told:.{digits}g} in place of {true:.{digits}g}"
    return ""


def _who_reports(problem: Problem, lies: list[list[str]], verb: str) -> str:
    """`lies` has each member's misreports. Return "" if there is none."""
    names = [f"bidder {seat}" if problem.is_ring else "it" for seat in problem.space.seats]
    return ", and ".join(
        f"{name} {verb} {' and '.join(filter(None, told))}"
        for name, told in zip(names, lies, strict=True)
        if any(told)
    )
