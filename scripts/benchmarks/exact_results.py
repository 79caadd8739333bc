"""The exact tools against published and independent figures, and the paper's headline results."""

import time
from typing import Any

import numpy as np
from power import DUEL_GAINS
from runs import options, print_table, run_all
from scipy import sparse

import vim_env
from vim_env.probability.intervals import Estimate

PUBLISHED_INDEX = 0.8699  # Beta(1, 1) at discount 0.99: Christian and Griffiths (2016).
EPISODES = 1_000_000


def bernoulli_index(depth: int, discount: float) -> float:
    """Return the index of a Bernoulli arm with a uniform prior, frozen after `depth` pulls."""
    pulls, successes = np.tril_indices(depth + 1)
    chance, states, live = (successes + 1) / (pulls + 2), np.arange(len(pulls)), pulls < depth
    targets = [np.where(live, states + pulls + more, states) for more in (1, 2)]
    places = np.tile(states, 2), np.concatenate(targets)
    moves = sparse.coo_array((np.concatenate([1 - chance, chance]), places))
    return float(vim_env.gittins_indices(moves, chance, discount)[0])


def check_duel(mechanism: str) -> dict[str, Any]:
    return vim_env.check("duel", mechanism).bidders[0].to_dict()


def main() -> None:
    flaws = {"virtual-index": 0.0} | {flaw: x for flaw, x in DUEL_GAINS.items() if x >= 0.01}
    checks = run_all(check_duel, [(flaw,) for flaw in flaws], options(__doc__))
    print_table(
        ["Mechanism", "Reference gain", "`check duel`", "Seconds"],
        [
            [
                f"`{flaw}`",
                flaws[flaw],
                f"{r['gain']:.4f} ± {r['gain_error']:.4f}",
                round(r["seconds"]),
            ]
            for (flaw,), r in checks.items()
        ],
    )

    rows = []
    for scenario, monitoring in ("duel", False), ("duel", True), ("static", False):
        names = ["virtual-index"]
        if (scenario, monitoring) == ("duel", False):
            names += ["dynamic-pivot", "myerson", "second-price"]
        result = vim_env.simulate(scenario, names, EPISODES, monitoring=monitoring)
        for each in result.mechanisms:
            figures = map(_interval, (each.revenue, result.revenue_bound, each.welfare))
            label = f"`{each.mechanism}`" + (" with monitoring" if monitoring else "")
            rows.append([f"`{scenario}`", label, *figures])
    print_table(["Scenario", "Mechanism", "Revenue", "Bound", "Welfare"], rows)

    start = time.process_time()
    index, seconds = bernoulli_index(600, 0.99), time.process_time() - start
    print(f"Index at 0.99: {index:.6f} (published {PUBLISHED_INDEX}), in {seconds:.1f} s.")


def _interval(estimate: Estimate | None) -> str:
    if estimate is None:
        return "-"
    return f"{estimate.mean:.3f} ± {estimate.high - estimate.mean:.3f}"


if __name__ == "__main__":
    main()
