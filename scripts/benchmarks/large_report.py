"""Time and memory of `calibrate` on invented reports of 100,000 and 1,000,000 rows.

    python scripts/benchmarks/large_report.py

Each report is read in a fresh process. Time is CPU time, and memory is the peak resident size.
Both are also given net of a report of 1,000 rows, which shows the cost of starting up.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

START_UP = 1_000
SMALL = 100_000
LARGE = 1_000_000
MOST_RATIO = 12


def write_report(path: Path, rows: int) -> None:
    """Write in batches, as a child's peak memory starts from its parent's."""
    random = np.random.default_rng(0)
    with path.open("w", encoding="utf-8") as file:
        file.write("Keyword,Campaign,Status,Impr.,Clicks,Cost,Conversions,Conv. value\n")
        for start in range(0, rows, START_UP):
            impressions = random.integers(1, 20_000, START_UP)
            clicks = random.binomial(impressions, random.beta(4, 96, START_UP))
            orders = random.binomial(clicks, random.beta(3, 57, START_UP))
            for row, (shown, clicked, sold) in enumerate(
                zip(impressions, clicks, orders, strict=True), start
            ):
                file.write(
                    f'keyword {row},Campaign {row % 50},Enabled,"{shown:,}",{clicked},'
                    f'{clicked * 0.83:.2f},{sold},"{sold * 41.5:,.2f}"\n'
                )


def measure(folder: Path, rows: int) -> np.ndarray:
    """Return the seconds and megabytes that the command takes."""
    report = folder / "report.csv"
    write_report(report, rows)
    command = ["calibrate", str(report), "--out", str(folder / "shop.toml"), "--overwrite"]
    process = subprocess.Popen(
        [sys.executable, "-m", "vim_cli", *command], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"calibrate failed on {rows:,} rows.")
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return np.array([usage.ru_utime + usage.ru_stime, usage.ru_maxrss * bytes_per_unit / 1e6])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), START_UP)  # Compiles the kernels if they are not cached.
        costs = {rows: measure(Path(folder), rows) for rows in (START_UP, SMALL, LARGE)}
    for rows, (seconds, megabytes) in costs.items():
        print(f"{rows:>9,} rows: {seconds:5.1f} s, {megabytes:4.0f} MB")
    whole = costs[LARGE] / costs[SMALL]
    net = (costs[LARGE] - costs[START_UP]) / (costs[SMALL] - costs[START_UP])
    print(f"Ratio: time {whole[0]:.1f}, memory {whole[1]:.1f} (at most {MOST_RATIO})")
    print(f"Net of start-up: time {net[0]:.1f}, memory {net[1]:.1f}")
    sys.exit(int(whole.max() > MOST_RATIO))


if __name__ == "__main__":
    main()
