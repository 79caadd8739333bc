"""What each override of numba's internals is worth: one job with it, and one without."""

from runs import print_table
from speed_programs import Program, script
from timing import show_time

from vim_env.base.compilation import overrides

_ROUNDS = """
import os, time
os.environ[{switch!r}] = {name!r}
import vim_env
from auctions import Ratchet
start = time.process_time()
vim_env.simulate({scenario!r}, [{mechanism}], 3000)
first = time.process_time()
vim_env.simulate({scenario!r}, [{mechanism}], 30_000, seed=1)
print(first - start, time.process_time() - first)
"""
STARTING = 0
RUNNING = 1
CASES = [  # The override, what is timed, whether the cache is empty, and which figure counts.
    (overrides.DISK_CACHE, "A second process's start on `market`", False, STARTING),
    (overrides.LEAN_OPTIONS, "Rounds of `market`", True, RUNNING),
    (overrides.LINKED_ONLY, "A first process's start on `market`", True, STARTING),
    (overrides.RULE_CHECKS, "Rounds of `static` under a rule", False, RUNNING),
]


def job(is_rule: bool, switched_off: str, cold: bool) -> Program:
    scenario, mechanism = ("static", "Ratchet") if is_rule else ("market", "'virtual-index'")
    source = _ROUNDS.format(
        switch=overrides.SWITCH, name=switched_off, scenario=scenario, mechanism=mechanism
    )
    return script(source)._replace(cold=cold)


def main() -> None:
    rows = []
    for name, work, cold, figure in CASES:
        programs = (job(name == overrides.RULE_CHECKS, off, cold) for off in ("", name))
        with_it, without = (float(each.run().output.split()[figure]) for each in programs)
        times = show_time(with_it), show_time(without)
        rows.append([f"`{name}`", work, *times, f"{without / with_it:.2g}"])
    print_table(["Override", "Work", "With it", "Without", "Ratio"], rows)


if __name__ == "__main__":
    main()
