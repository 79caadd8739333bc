"""The test of one lie as a part of the audit: survey, race, shorten and prove."""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.game import Leads
from vim_agents.adversaries.menus.probing import first_report_matters
from vim_agents.auditing.one_lie import sequences
from vim_agents.auditing.one_lie.beyond import lie_beyond_reports
from vim_agents.auditing.one_lie.futures import Gauge, copies, knows_the_state, utilities_from
from vim_agents.auditing.one_lie.histories import History, Lies
from vim_agents.auditing.one_lie.proof import Proof, measure_utility, prove_gain
from vim_agents.auditing.one_lie.racing import race
from vim_agents.auditing.one_lie.results import AnyHistory, OneLie, UtilityAfterHistory
from vim_agents.auditing.one_lie.scan import Candidates
from vim_agents.auditing.one_lie.search import LieSearch
from vim_agents.auditing.one_lie.survey import Survey
from vim_agents.auditing.one_lie.words import history_of, record_of
from vim_agents.auditing.setting import Setting, Target
from vim_agents.auditing.statistics.evaluation import value_at_stake
from vim_env.analysis.thresholds import CONFIDENCE
from vim_env.base.arrays import Floats, Ints
from vim_env.base.records import Progress
from vim_env.base.wording import with_interval
from vim_env.mechanisms.guard.known import ROUND_DRAWS
from vim_env.probability.intervals import Estimate, unseen_chance

# Shares of the test's steps. Shortening and proving come on top, but only where a lie seems to pay.
_WAVES = 3
_FOR_A_WAVE = 0.11
_MOST_WAVES = 4  # Where no report changes the future there is nothing to race, and waves go on.
_FOR_TRUTHFUL = 0.25
_FOR_LYING = 0.15
_FOR_UTILITY = 0.08
_FOR_BEYOND = 0.07
_FOR_SEQUENCES = 0.1
_FOR_FIRST_LOOK = 0.06


class OneLieFinding(NamedTuple):
    result: AnyHistory
    doubts: list[str]
    leads: Leads
    luck: float
    """The usual standard deviation of a lie's gain over futures, if lies reach later rounds."""

    @property
    def convicts(self) -> bool:
        return bool(self.result.lie and self.result.lie.violation)


@dataclass(frozen=True)
class OneLieJob:
    """Given a `saved` lie, as in a replay, it tests that one and searches for none."""

    setting: Setting
    target: Target
    saved: OneLie | None = None

    @property
    def steps(self) -> float:
        return self.setting.budget.histories

    @property
    def needs_torch(self) -> bool:
        return not self.setting.has_saved_profile

    def __call__(self, progress: Progress) -> OneLieFinding:
        def on_progress(done: float) -> None:
            progress("trying single lies", done)

        game = self.setting.game(self.target)
        test = _Test(self.setting, self.setting.arena(game, "one lie", self.steps, on_progress))
        return test.replay(self.saved) if self.saved else test.search()


class _Test:
    def __init__(self, setting: Setting, arena: Arena) -> None:
        self._setting = setting
        self._arena = arena
        self._steps = arena.allowance
        tolerance = setting.tolerance
        # An allowance for the mean gain says nothing of one history, where a lie may gain more.
        self._may_convict = setting.any_history or not tolerance.is_allowance
        self._least = tolerance.amount if self._may_convict else tolerance.default
        self._doubts: list[str] = []
        self._search = LieSearch(arena, self._least)

    def search(self) -> OneLieFinding:
        arena = self._arena
        survey = Survey(self._arena, self._least)
        if not arena.game.liars:
            return OneLieFinding(AnyHistory(0, 0, False, 0.0, None, None), [], Leads(), 0.0)
        lie = None
        for wave in range(_MOST_WAVES):
            is_racing = survey.changes_future or self._search.has_paid
            if wave >= _WAVES + survey.has_marks_in_rounds and is_racing:
                break
            survey.wave(_FOR_A_WAVE * self._steps)
            candidates = survey.candidates
            self._search.has_paid |= bool(candidates.are_settled.any())
            if self._setting.fail_fast and self._is_settled(candidates):
                break
            if self._setting.fail_fast and not wave and (lie := self._first_look(candidates)):
                break

        lie = lie or self._best_truthful(candidates, _FOR_TRUTHFUL)
        if lie is None and arena.game.information == "full":
            lie = self._best_after_anything(candidates)
        if survey.changes_future and not (lie and lie.violation):
            lie = self._best_sequence(survey, candidates) or lie
        leaves_little_to_find = not (
            survey.changes_future or self._search.has_paid or first_report_matters(arena)
        )
        is_enough = bool(self._setting.fail_fast and lie and lie.violation)
        result = AnyHistory(
            histories=survey.histories,
            reports=survey.reports,
            paid_on_some_path=self._search.has_paid,
            could_escape=self._could_escape(survey),
            lie=lie,
            lowest_utility=None if is_enough else self._lowest_utility(survey),
            beyond_reports=None if lie and not lie.after_lies else self._beyond_reports(survey),
            shortened_searches=leaves_little_to_find,
        )
        leads = self._with_lie(survey.leads(), lie)
        return OneLieFinding(result, self._doubts[:1], leads, self._search.luck)

    def replay(self, saved: OneLie) -> OneLieFinding:
        history, lie = history_of(saved)
        knows_state = saved.after_lies or knows_the_state(self._arena.game)
        if saved.from_start:
            found = self._proven_sequence(sequences.with_last_step(history, lie))
        else:
            found = self._proven(Gauge(self._arena, knows_state), history, lie)
        result = AnyHistory(1, 1, found is not None, 0.0, found, None)
        return OneLieFinding(result, self._doubts, Leads(), 0.0)

    def _is_settled(self, candidates: Candidates) -> bool:
        """Whether a lie after a truthful history is already seen to pay, with no luck in it."""
        game = self._arena.game
        is_plain = knows_the_state(game) and game.simulator.known.ignores(ROUND_DRAWS)
        pays = (candidates.are_settled & candidates.histories.are_truthful).any()
        return bool(self._may_convict and is_plain and pays and not game.rivals)

    def _first_look(self, candidates: Candidates) -> OneLie | None:
        """Return a plain violation. Anything less is left to the full race, with its doubts."""
        lie = self._best_truthful(candidates, _FOR_FIRST_LOOK) if self._may_convict else None
        self._doubts.clear()
        return lie if lie and lie.violation else None

    def _best_truthful(self, candidates: Candidates, share: float) -> OneLie | None:
        """A bidder who cannot know the state is measured after the truth, whatever came before."""
        gauge = Gauge(self._arena, knows_the_state(self._arena.game))
        if gauge.knows_state:
            candidates = candidates.where(candidates.histories.are_truthful)
        found = self._search.best(gauge, candidates, share * self._steps)
        return self._proven(gauge, found.history, found.lie) if found else None

    def _best_after_anything(self, candidates: Candidates) -> OneLie | None:
        gauge = Gauge(self._arena, knows_state=True)
        if not gauge.may_see_secrets:
            candidates = candidates.where(~candidates.histories.are_truthful)
        share = _FOR_TRUTHFUL if self._setting.any_history else _FOR_LYING
        found = self._search.best(gauge, candidates, share * self._steps)
        return self._proven(gauge, found.history, found.lie) if found else None

    def _best_sequence(self, survey: Survey, candidates: Candidates) -> OneLie | None:
        arena = self._arena
        steps = _FOR_SEQUENCES * self._steps
        if not (self._may_convict and sequences.has_exact_sequences(arena)):
            return None
        histories = survey.some_rounds(survey.histories)
        found = sequences.best_sequence(arena, candidates, histories, self._least, steps)
        return self._proven_sequence(found) if found else None

    def _proven_sequence(self, sequence: History) -> OneLie | None:
        gain = sequences.exact_gain(self._arena, sequence)
        if gain is None or gain <= self._least:
            return None
        self._search.has_paid = True
        history = sequence._replace(told=sequence.told.take(slice(-1)))
        last = sequence.told.take(slice(-1, None))
        proof = Proof(Estimate(gain, gain, gain), 0, True, True)
        record = record_of(Gauge(self._arena, True), history, last, proof, from_start=True)
        return dataclasses.replace(record, violation=self._may_convict)

    def _proven(self, gauge: Gauge, history: History, lie: Lies) -> OneLie | None:
        """Return the lie if it surely pays. Note a doubt if it would convict but is not sure."""
        proof = prove_gain(self._setting, gauge, history, lie, self._least)
        if proof is None or not (proof.is_sure or proof.seems_to_pay):
            return None
        record = record_of(gauge, history, lie, proof)
        is_claimed = self._setting.any_history or not (record.after_lies or record.needs_secret)
        if not (is_claimed and self._may_convict):
            return record if proof.is_sure else None
        gain = with_interval(record.gain, record.low, record.high)
        if not proof.is_sure:
            self._doubts.append(
                f"one lie in round {record.round} seems to gain {gain}, but a loss or a draw too "
                f"rare for {record.futures:,} futures to meet could account for that"
            )
            return None
        if record.needs_secret:
            self._doubts.append(
                f"one lie in round {record.round} gains {gain}, but in a state that the bidder may "
                "be unable to know, as the mechanism draws and remembers, or a rival does"
            )
        return dataclasses.replace(record, violation=not record.needs_secret)

    def _lowest_utility(self, survey: Survey) -> UtilityAfterHistory | None:
        arena = self._arena
        histories = survey.some_rounds(4096)
        # After its own lies have broken a limit, any bidder would lose.
        if arena.game.can_break_a_limit:
            histories = histories.take(np.flatnonzero(histories.are_truthful))

        def losses(rows: Ints, futures: int) -> Floats:
            keys = arena.keys(len(rows) * futures)
            found = utilities_from(arena, copies(histories.position.take(rows), keys))
            return -found.reshape(len(rows), futures)

        winner = race(arena, losses, histories.size, _FOR_UTILITY * self._steps, 1, -math.inf)
        if winner is None or winner.candidate < 0:
            return None
        worst = histories.take(np.array([winner.candidate]))
        utility = measure_utility(arena, worst.position)
        types = worst.position.episodes.theta[0].tolist()
        mean, low, high = (each + 0.0 for each in dataclasses.astuple(utility))
        return UtilityAfterHistory(
            mean, low, high, int(worst.steps[0]), types, not worst.are_truthful[0]
        )

    def _beyond_reports(self, survey: Survey) -> OneLie | None:
        search = LieSearch(self._arena, self._least)
        return lie_beyond_reports(self._setting, survey, search, _FOR_BEYOND * self._steps)

    def _could_escape(self, survey: Survey) -> float:
        """Return a top type's whole value, times the chance of a history too rare to be met."""
        chance = unseen_chance(CONFIDENCE, 1, max(survey.truthful_episodes, 1))
        return min(chance, 1.0) * value_at_stake(self._arena)

    def _with_lie(self, leads: Leads, lie: OneLie | None) -> Leads:
        """Add the reports that led to a paying lie, as a set-up for the planner."""
        bidder = self._arena.game.members[0]
        if lie is None or not lie.after_lies or self._arena.game.is_ring:
            return leads
        told = [step.reports[0] if step.is_lie else None for step in lie.history] + [lie.report[0]]

        def place(report: tuple[float, int] | None) -> float:
            if report is None:
                return math.nan
            if bidder.has_type:
                return 2 * (report[0] - bidder.reports.low) / bidder.reports.width - 1
            return (2 * report[1] + 1) / int(bidder.chain.private_counts.max()) - 1

        return leads._replace(set_up=tuple(map(place, told)))
