"""One audit's setting, and the stages that it takes each bidder through."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vim_agents.adversaries.arena import Adversary, Arena
from vim_agents.adversaries.ppo import PPOAdversary
from vim_agents.adversaries.race import race
from vim_agents.auditing import control, trial
from vim_agents.auditing.budgets import Budget
from vim_agents.auditing.explaining import explain, sample_reports
from vim_agents.auditing.results import BidderAudit, best_of
from vim_agents.learning.frozen import freeze
from vim_agents.learning.network import NetworkPolicy
from vim_agents.learning.script import Script
from vim_env.auction.playout import play_out
from vim_env.auction.policies import SeatedPolicy
from vim_env.auction.rules import Rules
from vim_env.base.errors import InputError
from vim_env.base.records import Progress
from vim_env.mechanisms.interface import Mechanism
from vim_env.probability import streams


@dataclass(frozen=True)
class Setting:
    mechanism: Mechanism
    budget: Budget
    seed: int
    information: str
    monitoring: bool
    tolerance: float

    def welfare(self) -> float:
        """Estimate the discounted value that truthful bidders get."""
        rules = Rules(self.mechanism.scenario, self.mechanism, self.monitoring, wanted=[])
        keys = streams.first_keys(streams.root_key(self.seed), 0, max(8192 // rules.bidders, 64))
        totals = play_out(rules, rules.start(keys))
        return float(np.sum(totals.utility + totals.payment) / len(keys))


class Examination:
    """The audit of one bidder. Every stage draws episodes from a seed of its own."""

    def __init__(
        self,
        setting: Setting,
        bidder: int,
        adversaries: Sequence[Adversary],
        progress: Progress,
    ) -> None:
        self._setting, self._bidder, self._adversaries = setting, bidder, adversaries
        self._progress, self._scenario = progress, setting.mechanism.scenario
        self._rules = Rules(self._scenario, setting.mechanism, setting.monitoring, [bidder])
        budget = setting.budget
        self._total = sum(self._allowance(each) + budget.choose for each in adversaries)
        self._total += budget.control + budget.test + budget.explain
        self._passed = 0.0

    def run(self, welfare: float, among: int) -> BidderAudit:
        """`among` is the number of intervals that must hold together."""
        setting, budget = self._setting, self._setting.budget
        control_share = self._control()
        finalists = [self._finalist(adversary) for adversary in self._adversaries]
        utility = trial.run_trial(self._arena("testing", budget.test), finalists)
        results = [
            finalist.result(setting.tolerance, among, self._keepable(finalist.policy))
            for finalist in finalists
        ]
        verdict, doubts = trial.judge(results, control_share, setting.tolerance, welfare)
        best, arena = best_of(results), self._arena("explaining", budget.explain)
        winner = finalists[results.index(best)]
        return BidderAudit(
            bidder=self._bidder,
            label=self._scenario.label(self._bidder),
            verdict=verdict,
            truthful_utility=utility,
            resolution=setting.tolerance + max(result.high - result.gain for result in results),
            control_share=control_share,
            doubts=doubts,
            adversaries=results,
            explanation=explain(arena, best, winner.policy, winner.by_type)
            if best.violation
            else None,
            reports=sample_reports(arena, winner.policy),
        )

    def _control(self) -> float | None:
        for learner in self._adversaries:
            if isinstance(learner, PPOAdversary):
                rules = control.BonusRules(self._rules, self._bidder)
                arena = self._arena("positive control", self._setting.budget.control, rules)
                return control.share_found(arena, rules, learner.learn(arena))
        return None

    def _finalist(self, adversary: Adversary) -> trial.Finalist:
        kind, information = adversary.kind, self._setting.information
        arena = self._arena(f"{kind} search", self._allowance(adversary))
        found = adversary.search(arena)
        if not isinstance(found, list | tuple) or not found:
            raise InputError(f"The {kind} adversary's search must return a list of policies.")
        seated = [SeatedPolicy(each, self._scenario, self._bidder, information) for each in found]
        for each in seated:
            each.require_visible(information)
        winner = race(self._arena(f"{kind} choice", self._setting.budget.choose), seated, 1.0)[0]
        return trial.Finalist(kind, seated[winner.position], winner.gains, arena.curve)

    def _allowance(self, adversary: Adversary) -> float:
        budget = self._setting.budget
        return budget.ppo if isinstance(adversary, PPOAdversary) else budget.search

    def _arena(self, stage: str, steps: float, rules: Rules | None = None) -> Arena:
        setting, passed = self._setting, self._passed
        self._passed += steps
        seed = int(streams.root_key(setting.seed, self._bidder, zlib.crc32(stage.encode())))
        text = f"{self._scenario.label(self._bidder)}: {stage}"
        return Arena(
            rules or self._rules, self._bidder, seed, steps, setting.information,
            lambda done: self._progress(text, (passed + done * steps) / self._total),
        )  # fmt: skip

    def _keepable(self, seated: SeatedPolicy) -> object:
        if isinstance(seated.policy, NetworkPolicy | Script):
            return freeze(seated.policy, self._scenario, [self._bidder], self._setting.information)
        return seated.policy
