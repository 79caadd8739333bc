"""The exact tools against published and independent figures, and the paper's headline results."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from runs import options, print_table, run_all
from scipy import sparse

import vim_env
from vim_env.probability.intervals import Estimate

PUBLISHED_INDEX = 0.8699  # Beta(1, 1) at discount 0.99: Christian and Griffiths (2016).
EPISODES = 1_000_000
# By scenario, mechanism and whether both bidders lie. The rings' gains are closed forms. The rest
# are from separate dynamic programs on grids of types, and are good to about 2%.
REFERENCE_GAINS = {
    ("duel", "scaled-fee=0.8", False): 0.0115,
    ("static", "WinBack3", False): 0.4249,
    ("static", "Ratchet", False): 0.9597,
    ("static", "LazyRivalReserve", False): 0.0,
    ("pair.toml", "VolumeRebate", False): 0.1862,
    ("pair.toml", "pay-per-action", False): 0.277,
    ("fresh", "Ratchet", False): 0.6695,
    ("static", "second-price", True): 10 / 3,
    ("static", "virtual-index", True): 5.0,
}


def bernoulli_index(depth: int, discount: float) -> float:
    """Return the index of a Bernoulli arm with a uniform prior, frozen after `depth` pulls."""
    pulls, successes = np.tril_indices(depth + 1)
    chance = (successes + 1) / (pulls + 2)
    states = np.arange(len(pulls))
    live = pulls < depth
    targets = [np.where(live, states + pulls + more, states) for more in (1, 2)]
    places = np.tile(states, 2), np.concatenate(targets)
    moves = sparse.coo_array((np.concatenate([1 - chance, chance]), places))
    return float(vim_env.gittins_indices(moves, chance, discount)[0])


def check_case(scenario: str, mechanism: str, ring: bool) -> dict[str, Any]:
    here = Path(__file__).parent
    return vim_env.check(
        here / "scenarios" / scenario if scenario.endswith(".toml") else scenario,
        f"{here / 'auctions.py'}:{mechanism}" if mechanism[0].isupper() else mechanism,
        bidder=None if ring else 0,
        coalition=[0, 1] if ring else None,
    ).bidders[0].to_dict()  # fmt: skip


def print_checks() -> None:
    rows = []
    for case, found in run_all(check_case, list(REFERENCE_GAINS), options(__doc__)).items():
        scenario, mechanism, ring = case
        names = [f"`{scenario}`", f"`{mechanism}`" + ", ring of both" * ring]
        gain = f"{found['gain']:.4f} ± {found['gain_error']:.4f}"
        rows.append([*names, f"{REFERENCE_GAINS[case]:.4g}", gain, round(found["seconds"])])
    print_table(["Scenario", "Mechanism", "Reference gain", "`check`", "CPU seconds"], rows)


def main() -> None:
    print_checks()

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
    index = bernoulli_index(600, 0.99)
    seconds = time.process_time() - start
    print(f"Index at 0.99: {index:.6f} (published {PUBLISHED_INDEX}), in {seconds:.1f} s.")


def _interval(estimate: Estimate | None) -> str:
    if estimate is None:
        return "-"
    return f"{estimate.mean:.3f} ± {estimate.high - estimate.mean:.3f}"


if __name__ == "__main__":
    main()
