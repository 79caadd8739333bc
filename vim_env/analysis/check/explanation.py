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
    listed_with_and,
    one_for_each,
    rounds_in_words,
    sentence,
    type_is_value,
    who_gains,
)
from vim_env.base.arrays import Floats, Ints
from vim_env.base.wording import written

_MOST_ROUNDS = 100  # Following a path for longer would be slow.
_MOST_PHASES = 4  # Telling of more changes of tactics would be hard to read.
_LEVEL_WITH_A_RIVAL = "exactly "
_TRUTH = "it tells the truth"


def describe_lie(problem: Problem, types: Floats, first_report: Floats, gain: float) -> str:
    """`types` includes the members' own, and `first_report` has one θ for each member."""
    space = problem.space
    theta = types[problem.space.seats]
    lies = [[_in_place("θ", *pair)] for pair in zip(first_report, theta, strict=True)]
    first_lie = _who_does(problem, [_reports(lie) for lie in lies])
    later = _Narrator(problem, types, first_report, least=1e-6 * gain).describe()
    sentences = [who_gains(space.scenario, space.seats, types, gain)]
    if first_lie:
        sentences.append(f"before round 1 {first_lie}")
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
        if space.size == 1 and number > 1:
            sentences.append(self._truthful_start(number - 1))
        # A count never repeats, so there a phase that has gone on for long is taken to last.
        lasts = bool(rounds) and (rounds[-1][1] or phases[-1][1] > _MOST_ROUNDS / 2)
        for phase, (text, length) in enumerate(phases[:_MOST_PHASES]):
            is_last = lasts and phase == len(phases) - 1
            when = rounds_in_words(range(number, number + length), is_last)
            if phase and space.size > 1:
                when += ", on the likeliest path,"
            elif space.size > 1 and (number > 1 or space.chance_states):
                states = self._states_in_words(self._joints[state])
                sentences.append(f"for example, suppose that {when} {states}")
                when = "then"
                if text.startswith("it "):  # The nearest noun is no longer the liar.
                    text = f"bidder {space.seats[0]}{text.removeprefix('it')}"
            sentences.append(f"{when} {text}")
            number += length
        goes_on = len(phases) > 1 and not lasts and number <= (space.scenario.rounds or number)
        if len(phases) > _MOST_PHASES or goes_on:
            sentences.append("only these first rounds are described here")
        return sentences

    def _truthful_start(self, rounds: int) -> str:
        """Describe the rounds before the first lie, in a scenario that leaves nothing to chance.

        The mechanism may remember those wins or losses, which is often why the lie pays.
        """
        state = self._past_chance(self._walk.start)[0]
        wins = 0
        for _ in range(rounds):
            honest = self._truth_in(state)
            wins += honest.winner[0] in self._space.seats
            state = self._past_chance(self._after(state, honest)[1])[0]
        words = f"{rounds_in_words(range(1, rounds + 1), for_ever=False)} {_TRUTH}"
        if self._problem.has_shares:
            return words
        if wins in (0, rounds):
            return f"{words}, and {'wins' if wins else 'loses'}"
        return f"{words}, and wins {wins} of them"

    def _states_in_words(self, joint: int) -> str:
        space = self._space
        if not space.scenario.has_type.any():  # A state's number would mean less than its value.
            bidders = range(len(space.scenario.bidders))
            values = [space.bids(seat, np.zeros(1), np.array([joint])) for seat in bidders]
            return one_for_each(list(bidders), "value", np.ravel(values), 4)
        private = f"the bidders have e = {listed_with_and(space.experience[joint])}"
        if not space.public.any():
            return private
        return f"{private}, and their public states are {listed_with_and(space.public[joint])}"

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

        deeds = [
            self._deed(seat, report, theta, joints[at], joint)
            for seat, report, theta in zip(space.seats, reports[at], self._theta, strict=True)
        ]
        answer = answers.at(np.array([at]))
        words = f"{_who_does(self._problem, deeds)}. {self._result(here, answer, honest)}"
        return words, answer

    def _deed(self, seat: int, report: float, theta: float, told: int, true: int) -> str:
        """Say what one member reports in a round, or "" if that is the truth.

        `told` and `true` are the joint states that are reported, and that hold.
        """
        space = self._space
        bidder = space.scenario.bidders[seat]
        false_e = _in_place("e", space.experience[told, seat], space.experience[true, seat])
        if false_e and not bidder.has_type:
            bid, value = space.bids(seat, np.zeros(2), np.array([told, true]))
            return f"bids {written(bid, 4)} in place of {written(value, 4)}"
        side = self._side_of_a_threshold(seat, report, told)
        false_theta = _in_place("θ", report, theta)
        if false_theta and not false_e and type_is_value(bidder):
            tie = ", which ties with a rival's bid" if side == _LEVEL_WITH_A_RIVAL else ""
            return f"bids {side}{false_theta.removeprefix('θ = ')}{tie}"
        if side:
            false_theta = false_theta.replace("= ", side, 1)
        return _reports([false_theta, false_e])

    def _side_of_a_threshold(self, seat: int, report: float, joint: int) -> str:
        """Return the words that go before a report's number, such as "just over ", or else "".

        Once rounded, a report just beside a rival's bid or a threshold would read as equal to it.
        """
        space = self._space
        joints = np.array([joint])
        types = self._questions.types[0]
        own = space.bids(seat, np.array([report]), joints)[0]
        for rival in space.rivals:
            gap = own - space.bids(rival, types[[rival]], joints)[0]
            if not gap:
                return _LEVEL_WITH_A_RIVAL
            if abs(gap) < 1e-7 * space.scenario.largest_value:
                return "just over " if gap > 0 else "just under "
        shown = float(f"{report:.4g}")
        if 0 < abs(report - shown) < 1e-9 * report and shown not in self._theta:
            return "just over " if report > shown else "just under "
        return ""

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

    def _result(self, state: Ints, lie: Answers, truth: Answers) -> str:
        """Say what a lie changes in its own round, and whether it is told for the later ones."""
        wins, would_win = (each.winner[0] in self._space.seats for each in (lie, truth))
        pays_less = lie.paid[0, 0] < truth.paid[0, 0]
        pays_now = self._reward(state, lie)[0] - self._reward(state, truth)[0] > self._least
        payer = "the ring" if len(self._space.seats) > 1 else "it"
        now = "That changes nothing in this round"
        if self._problem.has_shares and (lie.shares[0, 1:] != truth.shares[0, 1:]).any():
            was, gets = (each.shares[0, 1:].tolist() for each in (truth, lie))
            now = f"That makes it {change_of_shares(self._space.scenario, was, gets)}"
            now += " and pay less" if pays_less else ""
        elif wins and not would_win:
            price = written(lie.paid[0, 0], 4)
            now = f"That wins a round which it would have lost, at a price of {price}"
        elif would_win and not wins and pays_now:
            now = "That avoids a win which would lose it money"
        elif would_win and not wins and self._truth_ties(state):
            now = "That makes it lose a tie which it could win"
        elif would_win and not wins:
            now = "That makes it lose when it could win"
        elif lie.winner != truth.winner:
            now = f"That changes which {'member' if wins else 'rival'} wins"
        elif pays_less:
            now = f"That lowers what {payer} pays"
        elif lie.paid[0, 0] > truth.paid[0, 0]:
            now = f"That raises what {payer} pays"
        return now if pays_now else f"{now}, but pays off in later rounds"

    def _truth_ties(self, state: Ints) -> bool:
        """Whether the first member's true bid is level with the best rival's in this state."""
        joint = self._joints[state]
        types = self._questions.types[0]
        seats = [self._space.seats[0], *self._space.rivals]
        own, *rivals = (self._space.bids(seat, types[[seat]], joint)[0] for seat in seats)
        return bool(rivals) and own == max(rivals)

    def _truth_in(self, states: Ints) -> Answers:
        return self._walk.honest.answers.at(self._walk.honest.first[states])

    def _advantage(self, states: Ints, honest: Answers) -> Floats:
        """Return the least by which the best report beats the truth in these states."""
        return self._values[states] - self._utility(states, honest) - self._walk.doubt[states]

    def _utility(self, states: Ints, answers: Answers) -> Floats:
        """Return the utility of these answers in these states, with the best play after them."""
        whose, after, chances = self._after(states, answers)
        future = np.bincount(whose, chances * self._values[after])
        return np.asarray(self._reward(states, answers) + self._space.scenario.discount * future)

    def _reward(self, states: Ints, answers: Answers) -> Floats:
        """Return the value that these answers win in these states, less what is paid."""
        rows = self._space.moves.win_row[self._joints[states]]
        if self._problem.has_shares:
            values = self._win_values.take(rows[:, 1:][:, self._space.seats])
            won = (values * answers.shares[:, 1:]).sum(axis=1)
        else:
            winners = rows[np.arange(len(rows)), 1 + answers.winner]
            won = np.append(self._win_values, 0.0).take(winners, mode="clip")
        return np.asarray(won - answers.paid[:, 0])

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


def _reports(misreports: list[str]) -> str:
    """As in "reports θ = 1 in place of 0.4". Return "" if all the misreports are ""."""
    return f"reports {' and '.join(filter(None, misreports))}" if any(misreports) else ""


def _who_does(problem: Problem, deeds: list[str]) -> str:
    """`deeds` has a phrase for each member, which is "" for one who tells the truth."""
    names = [f"bidder {seat}" if problem.is_ring else "it" for seat in problem.space.seats]
    return ", and ".join(f"{name} {deed}" for name, deed in zip(names, deeds, strict=True) if deed)
