"""What the checks on a user's rule add to a quick audit of it, in processor time.

Two audits differ by more than the checks cost, so the checks are timed inside an audit. Those
that are compiled into the rule cannot be: their cost is the rule's time less that in a second
audit, with numba's own compiler.
"""

import functools
import time
from collections import Counter
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numba.core.compiler
from auctions import Ratchet, SoftFloor
from runs import print_table

import vim_agents
import vim_env
from vim_agents.auditing import setting
from vim_env.base.compilation import rule_checks
from vim_env.mechanisms.guard import guarded
from vim_env.mechanisms.rules import runner

SAMPLED = "sampled"
COMPILING = "compiling"
RUNNING = "running"
TIMED = [
    (runner.Runner, "_compare", SAMPLED),
    (guarded.Guarded, "_probe", SAMPLED),
    (guarded.Guarded, "_recall", SAMPLED),
    (guarded, "hidden_inputs", SAMPLED),
    (setting, "examine", SAMPLED),
    (runner._Loop, "__init__", COMPILING),
    (runner._Loop, "run", RUNNING),
]


def timed_audit() -> Counter[str]:
    """Seconds by part. A call inside another is the outer one's, but every audit must compile."""
    seconds: Any = Counter()
    running: list[str] = []

    def timed(function: Any, part: str) -> Any:
        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            running.append(part)
            start = time.process_time()
            try:
                return function(*arguments, **keywords)
            finally:
                running.pop()
                taken = time.process_time() - start
                if part == COMPILING or not running:
                    seconds[part] += taken
                if part == COMPILING and running:
                    seconds[running[0]] -= taken

        return call

    with ExitStack() as patches:
        for owner, name, part in TIMED:
            patches.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name), part)))
        start = time.process_time()
        vim_agents.audit("static", Ratchet, "quick", bidder=0, workers=0)
        seconds["all"] = time.process_time() - start
    return seconds


def main() -> None:
    vim_env.simulate("static", SoftFloor)  # numba's own start is in neither audit.
    checked = timed_audit()
    with mock.patch.object(rule_checks, "pipeline", return_value=numba.core.compiler.Compiler):
        plain = timed_audit()
    costs = checked[SAMPLED], sum(checked[x] - plain[x] for x in (COMPILING, RUNNING))
    rest = checked["all"] - sum(costs)
    print_table(
        ["Without checks", "Sampled checks", "Compiled checks", "Added"],
        [[*(f"{each:.2f} s" for each in (rest, *costs)), f"{sum(costs) / rest:.1%}"]],
    )


if __name__ == "__main__":
    main()
