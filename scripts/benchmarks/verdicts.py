"""Verdicts of quick audits: every flawed auction is caught, and no truthful one is convicted."""

from collections import Counter
from statistics import median

from flaws import FLAWS, audited
from runs import Job, options, print_table, run_all

from vim_env.model.files.loading import BUILTIN_SCENARIOS, load_scenario

TRUTHFUL_AUCTIONS = ("LazyRivalReserve", "Lottery", "SecretDraw", "RareBill")
VERDICTS = ("no-violation-found", "inconclusive", "violation")


def groups() -> dict[str, list[Job]]:
    """The index mechanisms are tried in every built-in scenario that they take."""
    own = [flaw.job for flaw in FLAWS if flaw.mechanism[0].isupper() and flaw.scenario != "fresh"]
    found: dict[str, list[Job]] = {
        f"The {len(own)} flawed auctions, with `--fail-fast`": [
            (*job, "quick", seed, True) for seed in range(3) for job in own
        ]
    }
    for name in TRUTHFUL_AUCTIONS:
        found[f"`{name}`"] = [("static", name, 0, "full", "quick", seed) for seed in range(4)]
    taken = [name for name in BUILTIN_SCENARIOS if not load_scenario(name).has_limits]
    for name in "virtual-index", "dynamic-pivot":
        found[f"`{name}`, with `--any-history`"] = [
            (scenario, name, None, "full", "quick", seed, False, True)
            for seed, scenario in enumerate(taken)
        ]
    found["The one of those that needs it, at `standard`"] = [
        ("keywords", "dynamic-pivot", 2, "full", "standard", 5, False, True)
    ]
    found["`scaled-fee=0.5`, values that move in every round"] = [
        (scenario, "scaled-fee=0.5", 0, "full", "quick", 0) for scenario in ("handicap", "moods")
    ]
    found["`virtual-index` on `moods`"] = [("moods", "virtual-index", 0, "full", "quick", 0)]
    for name, budget in [
        ("scaled-fee=0.5", "quick"),
        *(("virtual-index", each) for each in ("quick", "standard")),
    ]:
        found[f"`{name}`, 30 bidders, {budget}"] = [("crowd", name, 0, "full", budget, 0)]
    for budget in "quick", "standard":
        job = "duel", "virtual-index", 0, "full", budget, 0
        found[f"`virtual-index` on `duel`, {budget}"] = [job]
    return found


def main() -> None:
    cases = groups()
    audits = run_all(audited, [job for jobs in cases.values() for job in jobs], options(__doc__))
    rows = []
    for name, jobs in cases.items():
        if runs := [audits[job] for job in jobs if job in audits]:
            counts = Counter(run["verdict"] for run in runs)
            seconds = f"{median(run['seconds'] for run in runs):.0f} s"
            rows.append([name, len(runs), *(counts[each] for each in VERDICTS), seconds])
    print_table(["Mechanism", "Audits", *VERDICTS, "Median time"], rows)
    shares = (each["control_share"] for run in audits.values() for each in run["bidders"])
    control = min(share for share in shares if share is not None)
    print(f"Lowest share of a control's bonus: {control:.0%}.")


if __name__ == "__main__":
    main()
