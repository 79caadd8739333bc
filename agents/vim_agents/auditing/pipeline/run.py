"""Lay an audit out as parts, and gather their results.

The test of one lie comes first, since it gives the adversaries their leads, and may show that they
have little to find. The searches follow, side by side, and then each set of seats gets its verdict.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from vim_agents.auditing.bidder_results import BidderAudit
from vim_agents.auditing.lineup import NamedAdversary, Seats
from vim_agents.auditing.one_lie.job import OneLieFinding, OneLieJob
from vim_agents.auditing.one_lie.results import OneLie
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

_FEW = 2  # The brief searches of so many bidders take less time than it does to start a worker.
_SCREEN_SHARE = 0.05  # of each part's budget; more convicts subtler lies early, and delays a pass


def count_intervals(teams: Mapping[Seats, Sequence[NamedAdversary]], fail_fast: bool) -> int:
    """Count every test that could convict: the adversaries, the worst type and one lie.

    Under `fail_fast` there are two more: a first look for one lie, and the screen. Each gets an
    equal part of the error rate, so the audit may stop after any of them.
    """
    return sum(len(team) + 2 + 2 * fail_fast for team in teams.values())


def _slowness(work: Any) -> tuple[bool, bool]:
    """The screen has tried the scripts already, and PPO must first load torch."""
    return work.needs_torch, isinstance(work, AdversaryJob) and work.named.name == "scripted"


def _urgency(work: Any) -> tuple[bool, float]:
    """The longest parts go first, to end together. The caller, which has torch, takes the first."""
    return not work.needs_torch, -work.steps


@dataclass
class _Seated:
    """One set of seats, with all that has been found for it so far."""

    setting: Setting
    target: Target
    team: Sequence[NamedAdversary]
    one_lie: OneLieFinding | None = None
    outcomes: list[Any] = field(default_factory=list)

    def part(self, work: Any, portable: bool = True) -> Part:
        return Part(label_of(self.setting.scenario, self.target.seats), work, portable)

    def learn_from(self, found: OneLieFinding) -> None:
        self.one_lie = found
        self.target = dataclasses.replace(
            self.target,
            leads=found.leads,
            has_little_to_find=found.result.shortened_searches,
            luck=found.luck,
        )

    def searches(self, has_profile: bool) -> list[Part]:
        setting = self.setting
        target = self.target
        parts = [self.part(AdversaryJob(setting, target, x), x.is_portable) for x in self.team]
        # The check's bidder sees everything and its rivals are truthful, so it fits no other audit.
        fits = setting.information == "full" and not (setting.replay or has_profile)
        if fits and target.known.draws_nothing:
            parts.append(self.part(Exact(setting, target)))
        return parts

    def baseline(self) -> Part:
        return self.part(Baseline(self.setting, self.target))

    def screens(self) -> list[Part]:
        brief = self.setting.with_budget(_SCREEN_SHARE)
        return [
            self.part(AdversaryJob(brief, self.target, each, screen=True), portable=False)
            for each in self.team
            if each.is_builtin and each.name == "scripted" and not self.target.has_little_to_find
        ]

    def conclusion(self) -> Part:
        def outcomes(kind: type) -> list[Any]:
            return [x for work, x in self.outcomes if isinstance(work, kind) and x is not None]

        names = [each.name for each in self.team]
        findings = {each.result.kind: each for each in outcomes(AdversaryJob)}
        work = Conclusion(
            self.setting,
            self.target,
            names,
            [findings[name] for name in names if name in findings],
            next(iter(outcomes(Exact)), None),
            outcomes(Baseline)[0],
            self.one_lie,
        )
        return self.part(work, all(each.is_portable for each in self.team))


@dataclass(frozen=True)
class Run:
    setting: Setting
    teams: Mapping[Seats, Sequence[NamedAdversary]]
    has_profile: bool
    saved_lies: Mapping[Seats, OneLie] = field(default_factory=dict)
    """For a replay."""

    def __call__(
        self, processes: int, progress: Progress | None
    ) -> tuple[list[BidderAudit], float]:
        """Return each set of seats' audit, and the baseline's welfare."""
        setting = self.setting
        with single_threaded(setting.seed, with_torch=not setting.has_saved_profile):
            pilots = [setting.pilot(seats) for seats in self.teams]
            everyone = [
                _Seated(setting.for_seats(target), target, self.teams[target.seats])
                for target, _ in pilots
            ]
            sendable = setting.has_saved_profile and setting.is_portable
            processes = processes if processes > 1 and sendable and setting.builds_alike() else 1
        with closing(Processes(processes - 1)) as workers:
            runner = PartRunner(workers, setting.seed, self._total_steps(everyone), progress)
            return self._audit(runner, everyone, announces=bool(progress)), pilots[0][1]

    def _audit(
        self, runner: PartRunner, everyone: list[_Seated], announces: bool
    ) -> list[BidderAudit]:
        setting = self.setting
        fail_fast = self.setting.fail_fast
        tests = [(each, self._one_lie(each)) for each in everyone]
        tests = [(each, part) for each, part in tests if part]
        if convicted := self._run(runner, tests):
            return [self._conclude_early(runner, convicted)]

        parts = [(each, part) for each in everyone for part in each.searches(self.has_profile)]
        parts.sort(key=lambda x: (_slowness if fail_fast else _urgency)(x[1].work))
        parts += [(each, each.baseline()) for each in everyone]
        if len(everyone) <= _FEW and all(each.target.has_little_to_find for each in everyone):
            parts = [(each, part._replace(portable=False)) for each, part in parts]
        runner.total_steps = self._total_steps(everyone)
        if announces and not setting.replay:
            works = [part.work for _, part in parts]
            with single_threaded(setting.seed, with_torch=not setting.has_saved_profile):
                forecast = Forecast(setting, everyone[0].target, works, runner.tell, runner.seconds)
            runner.on_time = forecast.observe
        screens = [(each, part) for each in everyone if fail_fast for part in each.screens()]
        for batch in screens, parts:
            if convicted := self._run(runner, batch):
                return [self._conclude_early(runner, convicted)]
            if batch is screens:  # A screen that proved nothing is no adversary's result.
                for each in everyone:
                    each.outcomes.clear()
        return runner.run([each.conclusion() for each in everyone])

    def _one_lie(self, seated: _Seated) -> Any:
        saved = self.saved_lies.get(seated.target.seats)
        if self.setting.replay and not saved:
            return None
        return seated.part(OneLieJob(seated.setting, seated.target, saved))

    def _run(self, runner: PartRunner, parts: Sequence[tuple[_Seated, Part]]) -> _Seated | None:
        """Give each outcome to its seats. Under `fail_fast`, stop at any that are convicted."""
        convicted = []
        owners = iter(parts)

        def enough(outcome: Any) -> bool:
            seated, part = next(owners)
            if isinstance(outcome, OneLieFinding):
                seated.learn_from(outcome)
            seated.outcomes.append((part.work, outcome))
            if self.setting.fail_fast and convicts(outcome, seated.setting):
                convicted.append(seated)
            return bool(convicted)

        runner.run([part for _, part in parts], enough)
        return convicted[0] if convicted else None

    def _conclude_early(self, runner: PartRunner, seated: _Seated) -> BidderAudit:
        """Report the seats that were convicted, and spend little more on them."""
        seated.setting = seated.setting.with_budget(_SCREEN_SHARE)
        missing = [seated.baseline()]
        if not any(isinstance(outcome, Finding) for _, outcome in seated.outcomes):
            missing += seated.searches(self.has_profile)[1:2]  # The scripts are the quickest.
        missing = [part._replace(portable=False) for part in missing]
        seated.outcomes += zip((part.work for part in missing), runner.run(missing), strict=True)
        return runner.run([seated.conclusion()])[0]

    def _total_steps(self, everyone: list[_Seated]) -> float:
        """The conclusion takes about as much as the baseline."""
        total = 0.0
        for each in everyone:
            parts = [self._one_lie(each), *each.searches(self.has_profile), *[each.baseline()] * 2]
            total += sum(part.work.steps for part in parts if part)
        return total
