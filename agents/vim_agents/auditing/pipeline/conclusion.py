"""From all that was found for one set of seats to its verdict, its worst type and its lie."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vim_agents.adversaries.estimator import paired_gain
from vim_agents.adversaries.strata import STRATA
from vim_agents.auditing.bidder_results import AdversaryResult, BidderAudit, best_of
from vim_agents.auditing.explanation.explain import explain, sample_reports
from vim_agents.auditing.explanation.spending import compare_spending
from vim_agents.auditing.one_lie.job import OneLieFinding
from vim_agents.auditing.pipeline.adversary_job import Finding
from vim_agents.auditing.pipeline.baseline import BaselineFigures
from vim_agents.auditing.pipeline.parts import Stages
from vim_agents.auditing.setting import Setting, Target
from vim_agents.auditing.statistics import doubts
from vim_agents.auditing.statistics.by_type import worst_type
from vim_agents.saved_policies.frozen import FrozenPolicy
from vim_env.analysis import verdicts
from vim_env.analysis.by_type import WorstType
from vim_env.analysis.check.run import BidderCheck
from vim_env.analysis.lie_words import noun_for_types
from vim_env.analysis.seats import label_of
from vim_env.analysis.spending import SpendingCompared
from vim_env.analysis.thresholds import CONFIDENCE, FEWEST_EPISODES
from vim_env.base.records import Progress
from vim_env.base.wording import written
from vim_env.mechanisms.registry import is_builtin
from vim_env.probability.intervals import Estimate, Sample

_WITHOUT_GAIN = 1024  # Episodes in which a policy that gains nothing is played for the revenue.


@dataclass(frozen=True)
class Conclusion:
    setting: Setting
    target: Target
    names: Sequence[str]
    """Of all the adversaries; under `fail_fast` some have no finding."""
    findings: Sequence[Finding]
    exact: BidderCheck | None
    baseline: BaselineFigures
    one_lie: OneLieFinding | None

    @property
    def steps(self) -> float:
        return self.setting.budget.baseline + self.setting.budget.explain

    @property
    def needs_torch(self) -> bool:
        saved = all(isinstance(each.result.policy, FrozenPolicy) for each in self.findings)
        return not (saved and self.setting.has_saved_profile)

    def __call__(self, progress: Progress) -> BidderAudit:
        setting = self.setting
        exact = self.exact
        budget = self.setting.budget
        stages = Stages({"worst type": budget.baseline, "explaining": budget.explain}, progress)
        game = setting.game(self.target)
        found = {f.result.kind: f for f in self.findings}
        best = found[best_of([each.result for each in self.findings]).kind]
        deviation = game.seat(best.result.policy)
        tested = best.evaluation

        worst = None
        worst_proven = False
        by_type = None
        if not game.is_ring and game.members[0].has_type:
            arena = setting.arena(game, "worst type", *stages.enter("worst type"))
            worst, worst_proven = worst_type(setting, arena, deviation, tested.by_type)
            middles = game.members[0].prior.quantile((np.arange(STRATA) + 0.5) / STRATA)
            columns = (each.tolist() for each in (middles, tested.by_type, self.baseline.by_type))
            by_type = list(zip(*columns, strict=True))
        arena = setting.arena(game, "explaining", *stages.enter("explaining"))
        explanation = (
            explain(arena, best.result, deviation, tested.by_type, self.baseline.stake.utility)
            if best.result.violation
            else None
        )

        sure = [each.result.low for each in self.findings if each.result.violation]
        of_types = [worst.low] if worst and worst_proven else []
        means, types = ([verdicts.Gain(low, low) for low in each] for each in (sure, of_types))
        sampled = verdicts.judge(
            means, types, setting.tolerance.amount, setting.tolerance.is_allowance
        )
        proven = sampled == verdicts.VIOLATION or convicts(exact, setting)
        proven |= convicts(self.one_lie, setting)
        found_doubts = [] if proven else list(self._doubts(best.result.kind, worst))
        passed = verdicts.INCONCLUSIVE if found_doubts else verdicts.NO_VIOLATION_FOUND
        controls = [each.control.share for each in self.findings if each.control]
        return BidderAudit(
            bidder=game.seats[0],
            label=label_of(game.scenario, game.seats),
            verdict=verdicts.VIOLATION if proven else passed,
            truthful_utility=self.baseline.truthful_utility,
            resolution=max(each.evaluation.resolution for each in self.findings),
            control_share=min(controls, default=None),
            doubts=found_doubts,
            adversaries=[found[n].result if n in found else _not_run(n) for n in self.names],
            explanation=explanation,
            reports=sample_reports(arena, deviation),
            exact_gain=exact.gain if exact else None,
            exact_gain_error=exact.gain_error if exact else None,
            exact_lie=exact.lie if exact else None,
            precision=self.baseline.stake.precision,
            baseline_utility=self.baseline.stake.utility,
            worst_type=worst,
            weakest_type=self.baseline.weakest_type if by_type else None,
            by_type=by_type,
            exact_by_type=[(*each,) for each in exact.by_type] if exact and exact.by_type else None,
            coalition=list(game.seats) if game.is_ring else None,
            member_gains=tested.by_seat if game.is_ring else None,
            revenue_lost=self._revenue_lost(best),
            any_history=self.one_lie.result if self.one_lie else None,
            tolerance=setting.tolerance.amount,
            spending=self._spending(best),
            type_noun=noun_for_types(game.members),
        )

    def _spending(self, best: Finding) -> SpendingCompared | None:
        if not self.setting.scenario.has_advertiser(self.target.seats):
            return None
        game = self.setting.game(self.target)
        arena = self.setting.arena(game, "spending", np.inf)
        episodes = arena.start(FEWEST_EPISODES)
        deviation = game.seat(best.result.policy)
        return compare_spending(arena, deviation, episodes, arena.weights(episodes))

    def _revenue_lost(self, best: Finding) -> Estimate:
        """A built-in mechanism skipped the prices of a lone bidder's rivals, so play it anew."""
        setting = self.setting
        if len(self.target.seats) > 1 or not is_builtin(setting.mechanism):
            return best.evaluation.revenue_lost
        game = setting.game(self.target, everyone_pays=True)
        arena = setting.arena(game, "revenue", np.inf)
        lost = Sample()
        wanted = FEWEST_EPISODES if best.result.low > 0 else _WITHOUT_GAIN
        while lost.count < wanted:
            episodes = arena.start(min(wanted, arena.batch_size))
            change = paired_gain(arena, game.seat(best.result.policy), episodes).revenue
            lost.add(0.0 - change * arena.weights(episodes))
        return lost.estimate(CONFIDENCE)

    def _doubts(self, best: str, worst: WorstType | None) -> Iterator[str]:
        limit = doubts.Limit(self.baseline.stake.precision, self.setting.tolerance.amount)
        if self.one_lie:
            yield from self.one_lie.doubts
        for each in self.findings:
            name = _lie_of(each.result.kind)
            tested = each.evaluation
            if each.control:
                yield from doubts.control_doubts(each.control)
            rare = [
                *doubts.rarity_doubts(name, each.result, tested.seems_to_pay, tested.unseen, limit)
            ]
            yield from rare
            # A lie that surely pays, and surely less than the tolerance, needs no finer measure.
            is_allowed = each.result.low > 0 and each.result.high < limit.tolerance
            if each.must_be_precise and not (rare or is_allowed):
                yield from doubts.resolution_doubts(name, tested.resolution, limit)
                if each.quality:
                    # A planner that fell back on the truth shows no luck in its own test.
                    spread = max(tested.spread, self.target.luck)
                    yield from doubts.quality_doubts(each.result.kind, each.quality, spread, limit)
            yield from doubts.loss_doubts(name, each.loss, limit)
        if worst and worst.low > limit.tolerance and not self.setting.tolerance.is_allowance:
            who = f"type {written(worst.theta)}"
            yield f"{who} seems to gain by {_lie_of(best)}, but in too few episodes"
        if self.exact and _verdict_of(self.exact, self.setting) == verdicts.INCONCLUSIVE:
            yield f"the exact gain, {written(self.exact.gain)}, is too near the tolerance to judge"


def convicts(outcome: object, setting: Setting) -> bool:
    """Whether the outcome of a part of the audit is a violation by itself."""
    if isinstance(outcome, OneLieFinding):
        return outcome.convicts
    if isinstance(outcome, Finding):
        return outcome.result.violation
    return isinstance(outcome, BidderCheck) and _verdict_of(outcome, setting) == verdicts.VIOLATION


def _verdict_of(exact: BidderCheck, setting: Setting) -> str:
    return exact.verdict(setting.tolerance.amount, setting.tolerance.is_allowance)


def _lie_of(kind: str) -> str:
    """Name the policy that was tested, whose figures the result has."""
    return f"the {kind} adversary's policy"


def _not_run(kind: str) -> AdversaryResult:
    """An adversary that has not searched still tells the truth, which gains exactly 0."""
    return AdversaryResult(kind, 0.0, 0.0, 0.0, 0, 0, False, [])
