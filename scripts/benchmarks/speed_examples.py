"""The paper's examples at full size, beside `market` and beside the last release."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from speed_programs import HERE, command, quick_audit, script
from timing import show_time

EXAMPLES = ("drift", "gaussian", "rising_cost", "beta_prior")
EXAMPLE_HEADERS = [
    "Scenario",
    "Steps a second, over `market`'s",
    "CPU of a quick audit, over `market`'s",
    "Its verdict",
    "`scaled-fee=0.8`",
    "`scaled-price=0.7`",
    "`error_bound`, as a share",
    "Largest process",
]
LATTICES = {
    "ten_advertisers": ",".join(f"{20 + 28 * place / 9:.4f}" for place in range(10)),
    "deep_market": "0.9,0.8,0.7",
}
"""The types at which each is solved."""
LATTICE_HEADERS = [
    "`solve` on",
    "CPU",
    "The release's",
    "Ratio",
    "`error_bound`",
    "The release's",
    "Peak memory",
    "The release's",
]

_RATE_AND_BOUND = """
import speed_environments, vim_env
scenario = vim_env.load_scenario({path!r})
ours, market = speed_environments.steps_beside_market(scenario)
bound = vim_env.make_mechanism("virtual-index", scenario).error_bound
print(market / ours, bound / (scenario.typical_value * scenario.horizon))
"""


def example_rows(names: Sequence[str]) -> Iterator[list[str]]:
    """Each audit is of bidder 0, in a new process, so it builds its tables."""
    for name in names:
        path = _path(name)
        rate, bound = map(float, script(_RATE_AND_BOUND.format(path=path)).run().output.split())
        market, ours = (quick_audit(each, "--bidder", "0").run() for each in ("market", path))
        flawed = [
            quick_audit(path, "--bidder", "0", "--mechanism", flaw).run()
            for flaw in ("scaled-fee=0.8", "scaled-price=0.7")
        ]
        verdicts = [f"`{json.loads(run.output)['verdict']}`" for run in (ours, *flawed)]
        peak = max(run.megabytes for run in (ours, *flawed))
        ratios = f"{rate:.2f}", f"{ours.cpu / market.cpu:.2f}"
        yield [f"`{name}`", *ratios, *verdicts, f"{bound:.1e}", f"{peak:.0f} MB"]


def lattice_rows(names: Sequence[str], release: Path) -> Iterator[list[str]]:
    for name in names:
        program = command("solve", _path(name), "--theta", LATTICES[name], "--json")
        runs = ours, theirs = program.run(), program._replace(tree=release).run()
        yield [
            f"`{name}`",
            *(show_time(run.cpu) for run in runs),
            f"{ours.cpu / theirs.cpu:.3g}",
            *(f"{json.loads(run.output)['error_bound']:.2g}" for run in runs),
            *(f"{run.megabytes:.0f} MB" for run in runs),
        ]


def _path(name: str) -> str:
    return name if name == "drift" else str(HERE / "scenarios" / f"{name}.toml")
