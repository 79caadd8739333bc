"""The audit's power at first sight: its verdicts on generated auctions, with no exact check.

A batch is 60 flawed auctions of one item, 20 with slots or a last round, and 40 small slips. The
truthful siblings are those of the first 20, of the first 10, and of every slip. Those with full
information are audited again under `any_history`. Publish only a batch that was first run on the
code as it stands.
"""

import pickle
import sys
import time
from collections import Counter
from pathlib import Path
from statistics import median
from types import ModuleType
from typing import Any, NamedTuple

from generator import drawing, formats, slips
from runs import parser_for, print_table, run_all

from vim_env.analysis import verdicts
from vim_env.base.files import write_whole


class Family(NamedTuple):
    generator: ModuleType
    first_seed: int  # Within a batch.
    flaws: int
    siblings: int


FAMILIES = {
    "one item": Family(drawing, 0, 60, 20),
    "slots or a last round": Family(formats, 60, 20, 10),
    "small slips": Family(slips, 0, 40, 40),
}
FLAWED = "Flaws"
SIBLING = "Truthful siblings"
ANY_HISTORY = "The same with `--any-history`"
CASES = Path("results", "cases")
VERDICTS = (verdicts.VIOLATION, verdicts.INCONCLUSIVE, verdicts.NO_VIOLATION_FOUND)


def case_of(family: str, kind: str, seed: int) -> Any:
    """Drawing a flaw takes seconds, so it is kept."""
    generator = FAMILIES[family].generator
    path = CASES / f"{family} {seed}.pickle"
    if not path.exists():
        write_whole(path, pickle.dumps(generator.flawed(seed)))
    case = pickle.loads(path.read_bytes())
    if kind == FLAWED:
        return case
    return (slips if generator is slips else drawing).sibling(case, seed)


def generated(family: str, kind: str, seed: int) -> dict[str, Any]:
    """Audit as the pytest helper does. An empty profile leaves the exact check out."""
    import vim_agents

    case = case_of(family, kind, seed)
    start = time.process_time()
    if kind == ANY_HISTORY and case.information != "full":
        return {}
    result = vim_agents.audit(
        case.scenario, case.mechanism, "quick", seed, bidder=case.seat,
        information=case.information, against={}, fail_fast=True, workers=0,
        any_history=kind == ANY_HISTORY,
    )  # fmt: skip
    about = {"trigger": case.trigger, "programme": repr(case.programme), "witness": case.witness}
    return result.to_dict() | about | {"seconds": time.process_time() - start}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("batch", type=int, help="its seeds begin at 100 times this")
    given = parser.parse_args()
    jobs = [
        (name, kind, 100 * given.batch + family.first_seed + at)
        for kind in (FLAWED, SIBLING, ANY_HISTORY)
        for name, family in FAMILIES.items()
        for at in range(family.flaws if kind == FLAWED else family.siblings)
    ]
    groups: dict[str, list[dict[str, Any]]] = {}
    for (family, kind, seed), run in run_all(generated, jobs, given).items():
        if "verdict" not in run:
            continue
        groups.setdefault(f"{kind}, {family}", []).append(run)
        if run["verdict"] != VERDICTS[0 if kind == FLAWED else 2]:
            print(kind, family, seed, run["verdict"], run["programme"], file=sys.stderr)
    rows = []
    for name, runs in groups.items():
        counts = Counter(run["verdict"] for run in runs)
        seconds = f"{median(run['seconds'] for run in runs):.0f} s" if runs else ""
        rows.append([name, len(runs), *(counts[each] for each in VERDICTS), seconds])
    print_table(["Auctions", "Audits", *VERDICTS, "Median time"], rows)


if __name__ == "__main__":
    main()
