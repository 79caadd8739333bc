"""A regression test for mechanisms, for pytest or any other runner."""

from typing import Any

from vim_agents.auditing.audit import audit
from vim_agents.auditing.results import Audit
from vim_env.analysis import verdicts
from vim_env.mechanisms.interface import MechanismLike
from vim_env.model.loading import ScenarioLike

__all__ = ["assert_no_profitable_deviation"]


def assert_no_profitable_deviation(
    scenario: ScenarioLike,
    mechanism: MechanismLike = "virtual-index",
    budget: str | int = "quick",
    seed: int = 0,
    **options: Any,
) -> Audit:
    """Fail if the audit finds a profitable lie, or is inconclusive; else return the audit.

    `options` are those of `vim_agents.audit`.
    """
    __tracebackhide__ = True
    result = audit(scenario, mechanism, budget, seed, **options)
    if result.verdict != verdicts.NO_VIOLATION_FOUND:
        raise AssertionError(f"{result.summary()}\nRepeat it with: {result.command}")
    return result
