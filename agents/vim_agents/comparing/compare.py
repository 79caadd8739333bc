"""`compare`: revenue and welfare beside what lies, rings and staying away could do to them.

Each finished part is a JSON file in `parts/`, with `format` and `value`. From format 2 on it also
has the `audit_format` of the release that saved it, and the `identity` of its mechanism.
"""

import itertools
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter

from vim_agents.auditing.audit import audit
from vim_agents.auditing.budgets import choose_budget
from vim_agents.auditing.participation import weakest_types
from vim_agents.auditing.results import FORMAT as AUDIT_FORMAT
from vim_agents.auditing.results import Audit, is_reusable
from vim_agents.comparing.results import BestGain, Compared, Comparison, LowestUtility
from vim_agents.execution.pool import ignore_progress
from vim_agents.execution.processes import count_processes
from vim_agents.execution.store import Store, digest_of
from vim_env.analysis import verdicts
from vim_env.analysis.simulate import MechanismFigures, default_mechanisms, simulate
from vim_env.analysis.tolerances import ToleranceLike, require_tolerance
from vim_env.auction.behaviour import with_behaviour
from vim_env.auction.examination import examine
from vim_env.base.errors import InputError, require_integer
from vim_env.base.files import write_or_warn
from vim_env.base.records import Progress
from vim_env.mechanisms.identity import Identity
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import bidders_to_try, is_builtin, make_mechanism
from vim_env.model.files.loading import ScenarioLike, as_scenario
from vim_env.model.scenario import Scenario

RESULT = "comparison.json"
PAGE = "comparison.html"

FORMAT = 2
PARTS = "parts"
Value = TypeVar("Value")
_MOST_PAIRS = 3  # Each costs a whole audit.


def compare(
    scenario: ScenarioLike,
    mechanisms: Sequence[MechanismLike] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    budget: str | int = "quick",
    seed: int = 0,
    episodes: int = 100_000,
    tolerance: ToleranceLike = None,
    monitoring: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Simulate and audit several mechanisms on one scenario, for lone bidders and for pairs.

    Up to three pairs are audited, those of the bidders with most at stake first.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        mechanisms: Names or factories. The default is that of `vim_env.simulate`.
        out: A folder for the result and its page. Each finished part is kept there, and the same
            call again does only what is missing.
        budget: Of each audit, for each bidder or pair.
        seed: The same seed repeats the result.
        episodes: How many each mechanism plays for its revenue and welfare.
        tolerance: A gain or a loss up to this size does not count. It is as in `audit`.
        monitoring: Whether the mechanisms see the true private states.
        workers: As in `audit`.
        progress: Called with the name of the stage and the share that is done.

    Returns:
        A `Comparison`, with a row in `mechanisms` for each.

    Raises:
        InputError: An argument is wrong, or `out` holds something other than a comparison.
        MechanismError: A user's mechanism raised, or returned no auction's outcome.

    Example:
        rows = vim_agents.compare("static", ["virtual-index", "second-price"]).mechanisms
    """
    market = as_scenario(scenario)
    folder = None if out is None else Path(out)
    seed = require_integer("seed", seed, 0)
    choose_budget(budget)
    count_processes(workers)
    tolerance = require_tolerance(tolerance)
    if mechanisms is not None and (not isinstance(mechanisms, list | tuple) or not mechanisms):
        raise InputError(f"mechanisms is {mechanisms!r}; it must be a list of at least one.")
    store = Store(folder, PARTS, "comparison", FORMAT) if folder else None
    chosen = mechanisms or default_mechanisms(market)
    identities = [Identity.of(each) for each in chosen]
    for mechanism, identity in zip(chosen, identities, strict=True):
        with identity.noting_data():  # It may read a file only once. A wrong one is refused here.
            examine(make_mechanism(mechanism, market))
    if store:
        pairs = zip(identities, chosen, strict=True)
        identities = [with_behaviour(*pair, market, monitoring) for pair in pairs]
    simulated = simulate(market, chosen, episodes, monitoring=monitoring, seed=seed)
    options = {
        "budget": str(budget),
        "seed": seed,
        "tolerance": tolerance,
        "monitoring": monitoring,
    }

    rows = []
    for at, (mechanism, figures) in enumerate(zip(chosen, simulated.mechanisms, strict=True)):
        report = _portion(progress or ignore_progress, at, len(chosen), f"{figures.mechanism}: ")
        parts = _Parts(market, mechanism, identities[at], options, workers, store, report)
        rows.append(parts.row(figures))
    result = Comparison(
        FORMAT, market.name, str(budget), seed, simulated.episodes, simulated.revenue_bound,
        rows, store.reused if store else 0,
    )  # fmt: skip
    if folder is not None:
        from vim_agents.comparing.page import render_page  # It loads matplotlib.

        write_or_warn(folder / RESULT, json.dumps(result.to_dict(), indent=1))
        write_or_warn(folder / PAGE, render_page(result))
    return result


@dataclass(frozen=True)
class _Lone:
    gain: BestGain
    utilities: dict[int, float]


@dataclass(frozen=True)
class _Parts:
    """The parts of one mechanism's row, each taken from the store if it is there."""

    scenario: Scenario
    mechanism: MechanismLike
    identity: Identity
    options: dict[str, Any]
    workers: int | None
    store: Store | None
    progress: Progress

    def row(self, figures: MechanismFigures) -> Compared:
        """Lone bidders take the first half of the progress, and pairs share the second."""
        lone = self._kept("lone", _Lone, self._lone, lambda lone: lone.gain.verdict)
        lowest = self._kept("lowest utility", LowestUtility, self._lowest_utility)
        pairs = _pairs(self.scenario, self.mechanism, lone.utilities)
        gains = []
        for at, pair in enumerate(pairs):
            report = _portion(self.progress, len(pairs) + at, 2 * len(pairs))
            work = partial(self._ring, pair, report)
            gains.append(self._kept(pair, BestGain, work, lambda gain: gain.verdict))
        best_pair = _best(gains) if gains else None
        return Compared(
            figures.mechanism, figures.revenue, figures.welfare, lone.gain, best_pair, lowest, pairs
        )

    def _lone(self) -> _Lone:
        found = self._audit(None, _portion(self.progress, 0, 2))
        utilities = {each.bidder: each.truthful_utility for each in found.bidders}
        return _Lone(_best_in(found), utilities)

    def _ring(self, pair: list[int], progress: Progress) -> BestGain:
        return _best_in(self._audit(pair, progress))

    def _lowest_utility(self) -> LowestUtility:
        found = weakest_types(self.scenario, self.mechanism, bidder=None, **self.options)
        bidder, weakest, loses, *_ = min(
            found, key=lambda each: (not each.loses, each.type.utility)
        )
        theta = weakest.theta if self.scenario.bidders[bidder].has_type else None
        return LowestUtility(weakest.utility, weakest.low, weakest.high, bidder, theta, loses)

    def _audit(self, coalition: list[int] | None, progress: Progress) -> Audit:
        return audit(
            self.scenario,
            self.mechanism,
            coalition=coalition,
            workers=self.workers,
            progress=progress,
            **self.options,
        )

    def _kept(
        self,
        part: object,
        kind: type[Value],
        work: Callable[[], Value],
        verdict: Callable[[Value], str] = lambda _: verdicts.VIOLATION,
    ) -> Value:
        """Return the saved part, if its `verdict` still stands. Else do the work, and save it."""
        market = self.scenario.identity
        inputs = [part, market, self.identity.earlier_code, sorted(self.options.items())]
        key = digest_of(json.dumps(inputs, default=repr))
        adapter = TypeAdapter(kind)

        def read(saved: dict[str, Any]) -> Value | None:
            value = adapter.validate_python(saved["value"])
            return value if is_reusable(saved.get("audit_format", 2), verdict(value)) else None

        def is_violation(value: Value) -> bool:
            if isinstance(value, LowestUtility):  # It has no verdict, but may well be a pass.
                return value.stays_away
            return verdict(value) == verdicts.VIOLATION

        if self.store and (value := self.store.load(key, self.identity, read, is_violation)):
            return value
        with self.identity.noting_data():
            value = work()
        about = {
            "format": FORMAT,
            "audit_format": AUDIT_FORMAT,
            "identity": self.identity.to_dict(),
        }
        if self.store:
            self.store.save(key, about | {"value": adapter.dump_python(value)})
        return value


def _portion(progress: Progress, at: int, count: int, prefix: str = "") -> Progress:
    """Return what to tell of the progress of one among so many equal parts."""
    return lambda stage, done: progress(prefix + stage, (at + done) / count)


def _pairs(
    scenario: Scenario, mechanism: MechanismLike, utilities: dict[int, float]
) -> list[list[int]]:
    """A built-in mechanism treats like bidders alike, so one pair stands for all of its kinds."""
    like = {bidder: bidder for bidder in bidders_to_try(scenario, mechanism, None)}
    if is_builtin(mechanism):
        like = {int(each): int(members[0]) for _, members in scenario.kinds for each in members[:2]}
    pairs: dict[tuple[int, ...], list[int]] = {}
    for pair in itertools.combinations(sorted(like), 2):
        pairs.setdefault(tuple(sorted(like[each] for each in pair)), list(pair))
    ranked = sorted(pairs, key=lambda kinds: -sum(abs(utilities[each]) for each in kinds))
    return sorted(pairs[kinds] for kinds in ranked[:_MOST_PAIRS])


def _best_in(found: Audit) -> BestGain:
    gains = []
    for each in found.bidders:
        source, gain = each.headline(found.tolerance)
        who = each.coalition or [each.bidder]
        one_type = source in ("worst type", "one lie")
        doubts = [f"for {each.label}, {doubt}" for doubt in each.doubts]
        gains.append(BestGain(gain.mean, gain.low, gain.high, who, each.verdict, one_type, doubts))
    return _best(gains)


def _best(gains: list[BestGain]) -> BestGain:
    verdict = verdicts.gravest([each.verdict for each in gains])
    return max((each for each in gains if each.verdict == verdict), key=lambda each: each.mean)
