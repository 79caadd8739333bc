"""Lay an audit out as parts, and gather their results."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from vim_agents.auditing.bidder_results import BidderAudit
from vim_agents.auditing.lineup import NamedAdversary, Seats
from vim_agents.auditing.pipeline.adversary_job import AdversaryJob, Finding
from vim_agents.auditing.pipeline.baseline import Baseline
from vim_agents.auditing.pipeline.conclusion import Conclusion, convicts
from vim_agents.auditing.pipeline.exact import Exact
from vim_agents.auditing.pipeline.forecast import Forecast
from vim_agents.auditing.pipeline.parts import Part, PartRunner, single_threaded
from vim_agents.auditing.setting import Setting, Target
from vim_agents.execution.processes import Processes
from vim_env.analysis.seats import label_of
from vim_env.base.records import Progress

_SCREEN_SHARE = 0.05  # of each part's budget; more convicts subtler lies early, and delays a pass


def count_intervals(teams: Mapping[Seats, Sequence[NamedAdversary]], fail_fast: bool) -> int:
    """Count every test that could convict: each adversary's, the worst type's and the screen's.

    Each gets an equal part of the error rate, so the audit may stop after any of them.
    """
    return sum(len(team) + 1 + fail_fast for team in teams.values())


def _slowness(work: Any) -> tuple[bool, bool]:
    """The screen has tried the scripts already, and PPO must first load torch."""
    return work.needs_torch, isinstance(work, AdversaryJob) and work.named.name == "scripted"


@dataclass(frozen=True)
class Run:
    setting: Setting
    teams: Mapping[Seats, Sequence[NamedAdversary]]
    has_profile: bool

    def __call__(
        self, processes: int, progress: Progress | None
    ) -> tuple[list[BidderAudit], float]:
        """Return each set of seats' audit, and the baseline's welfare."""
        setting, fail_fast = self.setting, self.setting.fail_fast
        with single_threaded(setting.seed, with_torch=not setting.has_saved_profile):
            pilots = [setting.pilot(seats) for seats in self.teams]
            sendable = setting.has_saved_profile and setting.is_portable
            processes = processes if processes > 1 and sendable and setting.builds_alike() else 1
        targets, welfare = [target for target, _ in pilots], pilots[0][1]
        parts = [part for target in targets for part in self._searches(target)]
        # The longest parts go first, to end together; or else the likeliest to convict soon.
        parts.sort(key=lambda part: _slowness(part.work) if fail_fast else -part.work.steps)
        baselines = [self._part(each, Baseline(setting, each)) for each in targets]
        total = sum(part.work.steps for part in [*parts, *baselines, *baselines])

        def enough(outcome: Any) -> bool:
            return fail_fast and convicts(outcome, setting)

        with closing(Processes(processes - 1)) as workers:
            runner = PartRunner(workers, setting.seed, total, progress)
            if progress and not setting.replay:
                works = [part.work for part in parts + baselines]
                with single_threaded(setting.seed, with_torch=not setting.has_saved_profile):
                    runner.on_time = Forecast(setting, targets[0], works, runner.tell).observe
            for batch in [self._screens(targets)] * fail_fast + [parts + baselines]:
                outcomes = runner.run(batch, enough)
                done = [(part.work, each) for part, each in zip(batch, outcomes, strict=False)]
                if outcomes and enough(outcomes[-1]):
                    return [self._conclude_early(runner, done)], welfare
            return runner.run([self._conclusion(setting, each, done) for each in targets]), welfare

    def _part(self, target: Target, work: Any, portable: bool = True) -> Part:
        return Part(label_of(self.setting.scenario, target.seats), work, portable)

    def _searches(self, target: Target) -> list[Part]:
        setting = self.setting
        parts = [
            self._part(target, AdversaryJob(setting, target, each), each.is_portable)
            for each in self.teams[target.seats]
        ]
        # The check's bidder sees everything and its rivals are truthful, so it fits no other audit.
        fits = setting.information == "full" and not (setting.replay or self.has_profile)
        if fits and target.known.draws_nothing:
            parts.append(self._part(target, Exact(setting, target)))
        return parts

    def _screens(self, targets: Sequence[Target]) -> list[Part]:
        brief = self.setting.with_budget(_SCREEN_SHARE)
        return [
            self._part(target, AdversaryJob(brief, target, each, screen=True), portable=False)
            for target in targets
            for each in self.teams[target.seats]
            if each.is_builtin and each.name == "scripted"
        ]

    def _conclude_early(self, runner: PartRunner, done: list[tuple[Any, Any]]) -> BidderAudit:
        """Report the seats that were convicted, and spend little more on them."""
        brief, target = self.setting.with_budget(_SCREEN_SHARE), done[-1][0].target
        missing = [self._part(target, Baseline(brief, target), portable=False)]
        if not any(isinstance(x, Finding) and work.target is target for work, x in done):
            missing += self._searches(target)[1:2]  # The scripts, which are the quickest.
        done = [*done, *zip((part.work for part in missing), runner.run(missing), strict=True)]
        return runner.run([self._conclusion(brief, target, done)])[0]

    def _conclusion(self, setting: Setting, target: Target, done: list[tuple[Any, Any]]) -> Part:
        def outcomes(kind: type[AdversaryJob | Exact | Baseline]) -> list[Any]:
            return [x for work, x in done if isinstance(work, kind) and work.target is target]

        team = self.teams[target.seats]
        names = [each.name for each in team]
        findings = sorted(outcomes(AdversaryJob), key=lambda each: names.index(each.result.kind))
        exact = next(iter(outcomes(Exact)), None)
        work = Conclusion(setting, target, names, findings, exact, outcomes(Baseline)[0])
        return self._part(target, work, all(each.is_portable for each in team))
