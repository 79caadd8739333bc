"""The audit's power: how much of each flaw's exact gain it finds at `standard`, and how often."""

from pathlib import Path
from statistics import mean, median
from typing import Any, NamedTuple

from flaws import FLAWS, Flaw, audited
from runs import parser_for, print_table, run_all

from vim_env.base import figures

SEEDS = (10, 11, 12)  # The audit was developed on others.
PICTURE = Path("docs/power.png")


class Row(NamedTuple):
    flaw: Flaw
    exact: float
    ppo: list[float]  # Shares by seed, as is the next.
    best: list[float]
    caught: int

    @property
    def exact_text(self) -> str:
        """Three significant digits, with no exponent."""
        return f"{float(f'{self.exact:.3g}'):f}".rstrip("0")

    @property
    def scenario(self) -> str:
        return self.flaw.scenario + ", private" * (self.flaw.information == "private")


def main() -> None:
    """Every flaw gets its first seed before any gets a second, so a partial run is of use."""
    parser = parser_for(__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="how many to run, up to 3")
    given = parser.parse_args()
    jobs = [(*flaw.job, "standard", seed) for seed in SEEDS for flaw in FLAWS]
    run_all(audited, jobs[: given.seeds * len(FLAWS)], given)
    given.jobs = 0  # Report any other seeds that have been run, too.
    audits = run_all(audited, jobs, given)

    rows = []
    errors = []
    for flaw in FLAWS:
        whole = [run for job, run in audits.items() if job[:4] == flaw.job]
        if runs := [run["bidders"][0] for run in whole]:
            gain = flaw.gain or mean(run["exact_gain"] for run in runs)
            errors += [run["exact_gain_error"] / gain for run in runs if flaw.gain is None]
            shares = [[_found(each) / gain for each in run["adversaries"]] for run in runs]
            caught = sum(map(is_caught, whole))
            rows.append(Row(flaw, gain, [x[0] for x in shares], list(map(max, shares)), caught))
    print_table(
        ["Kind", "Scenario", "Flaw", "Exact gain", "From", "PPO", "Best adversary", "Caught"],
        [
            [
                *(row.flaw.kind, row.scenario, f"`{row.flaw.mechanism}`"),
                *(row.exact_text, row.flaw.source),
                *(f"{x:.0%}" if x > 0 else "none" for x in map(median, (row.ppo, row.best))),
                f"{row.caught} of {len(row.ppo)}",
            ]
            for row in rows
        ],
    )
    print(f"Standard errors of `check`: {median(errors):.1%} (median), {max(errors):.1%} at most.")
    print(f"An audit took {median(run['seconds'] for run in audits.values()):.0f} s (median).")
    draw(rows)


def _found(adversary: dict[str, Any]) -> float:
    """A mean under half of its interval's reach may be luck, and counts as nothing."""
    return adversary["gain"] * (adversary["high"] - adversary["gain"] < 2 * adversary["gain"])


def is_caught(audit: dict[str, Any]) -> bool:
    """Whether a tested policy surely gained, on average or at the worst type."""
    found = audit["bidders"][0]
    at_one_type = found["worst_type"] and found["worst_type"]["low"] > audit["tolerance"]
    return bool(at_one_type) or any(each["violation"] for each in found["adversaries"])


def draw(rows: list[Row]) -> None:
    figure = figures.new_figure(8, 1.1 + 0.2 * len(rows))
    axes = figure.subplots()
    for at, row in enumerate(rows):
        for shares, shift, style in (row.ppo, -0.14, "C0o"), (row.best, 0.14, "C1D"):
            shown = [100 * max(share, 0) for share in shares]
            axes.plot(shown, [at + shift] * len(shown), style, markersize=4, alpha=0.75)
        caught = f" caught {row.caught}/{len(row.ppo)}"
        axes.text(1, at, caught, transform=axes.get_yaxis_transform(), va="center", size="small")
    labels = [f"{row.scenario}: {row.flaw.mechanism} (gain {row.exact_text})" for row in rows]
    axes.set_yticks(range(len(rows)), labels, fontsize="small")
    axes.set(xlim=(-3, None), xlabel="% of the exact gain found; one mark per seed")
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(alpha=0.25)
    axes.axvline(100, color="grey", linewidth=1, zorder=0)
    figure.legend(axes.lines[:2], ["PPO", "best adversary"], loc="outside upper right", ncols=2)
    figures.save(figure, PICTURE)


if __name__ == "__main__":
    main()
