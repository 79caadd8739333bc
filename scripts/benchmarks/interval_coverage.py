"""How often the audit's interval misses a true gain of 0, also when rare events carry the mean."""

from collections.abc import Callable

import numpy as np
from runs import print_table

from vim_env.analysis.thresholds import CONFIDENCE, FEWEST_EPISODES
from vim_env.probability.intervals import Sample

TRIALS = 20_000
LOOKS = 4, 5  # Under `fail_fast` a bidder has the screen, three adversaries and any worst type.
RANDOM = np.random.default_rng(0)


def rare(size: float) -> np.ndarray:
    """One episode in 1,000 brings `size`, and the rest make up for it."""
    return size * ((RANDOM.random(FEWEST_EPISODES) < 1e-3) - 1e-3)


CASES: dict[str, Callable[[], np.ndarray]] = {
    "Normal": lambda: RANDOM.standard_normal(FEWEST_EPISODES),
    "A large gain once in 1,000": lambda: rare(1.0),
    "A large loss once in 1,000": lambda: rare(-1.0),
    "The same, of exponential size": lambda: (
        (rare(-1.0) - 1e-3) * RANDOM.exponential(size=FEWEST_EPISODES) + 1e-3
    ),
}


def convicts_early(draw: Callable[[], np.ndarray], looks: int) -> bool:
    """Look as `fail_fast` does: at one fresh sample after another, until one lies above 0."""
    return any(Sample(draw()).estimate(CONFIDENCE, looks).low > 0 for _ in range(looks))


if __name__ == "__main__":
    rows = []
    for name, draw in CASES.items():
        intervals = [Sample(draw()).estimate(CONFIDENCE) for _ in range(TRIALS)]
        high = sum(x.low > 0 for x in intervals)
        low = sum(x.high < 0 for x in intervals)
        early = [sum(convicts_early(draw, looks) for _ in range(TRIALS)) for looks in LOOKS]
        rows.append([name, f"{1 - (high + low) / TRIALS:.3%}", high, *early])
    print_table(
        [
            "Differences",
            "Coverage",
            f"False alarms in {TRIALS:,}",
            *(f"With {n} looks" for n in LOOKS),
        ],
        rows,
    )
