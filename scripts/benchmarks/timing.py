"""Time rival pieces of work in turns, so that a drift in the machine's speed hits all alike."""

import time
from collections.abc import Callable


def best_times(*works: Callable[[], object], turns: int = 5) -> list[float]:
    """Return each work's shortest time in seconds, after one run to warm up."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(turns + 1):
        for work, taken in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            taken.append(time.perf_counter() - start)
    return [min(taken[1:]) for taken in times]


def show_time(seconds: float) -> str:
    scale, unit = next(pair for pair in [(1, "s"), (1e-3, "ms"), (0, "µs")] if seconds >= pair[0])
    return f"{seconds / (scale or 1e-6):.3g} {unit}"


def show_ratio(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"
