"""The flaws against which the audit is measured, and where each exact gain comes from."""

from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent

SOBOL = "A"  # Dynamic programming at 8,192 Sobol points of types, outside this project.
SURROGATES = "B"  # The best first report, by the surrogate laws, outside this project.
NO_NOISE = "C"  # That of the same auction without its noise, which has mean 0.
LOWER_BOUND = "D"  # What a simple lie gains; nothing exact is known.
PRIVATE = "E"  # Dynamic programming with private information, outside this project.
CLOSED_FORM = "F"


class Flaw(NamedTuple):
    kind: str
    scenario: str
    mechanism: str
    gain: float | None = None
    """None leaves it to the exact check that the audit runs."""
    source: str = "`check`"
    bidder: int = 0
    information: str = "full"

    @property
    def job(self) -> tuple[str, str, int, str]:
        return self.scenario, self.mechanism, self.bidder, self.information


FLAWS = [
    *(
        Flaw("Fees", "duel", f"scaled-fee={factor}", gain, SOBOL)
        for factor, gain in [(0, 0.2555), (0.8, 0.0115), (0.9, 0.0031), (0.95, 86e-5), (0.99, 4e-5)]
    ),
    Flaw("Fees", "trio", "scaled-fee=0.8"),
    Flaw("Fees", "mixed", "scaled-fee=0.8", bidder=1),
    Flaw("Prices", "duel", "index-price", 0.0373, SOBOL),
    Flaw("Prices", "duel", "scaled-price=0.7", 0.0170, SOBOL),
    Flaw("Prices", "duel", "scaled-price=1.3", 0.0100, SOBOL),
    Flaw("Prices", "trio", "index-price"),
    Flaw("Prices", "trio", "scaled-price=0.7"),
    Flaw("Prices", "mixed", "index-price", bidder=1),
    Flaw("Prices", "mixed", "scaled-price=1.3", bidder=1),
    Flaw("Prices", "static", "SoftFloor"),
    Flaw("Prices", "static", "Coupon"),
    Flaw("Allocation", "trio", "greedy"),
    Flaw("Allocation", "static", "EagerRivalReserve"),
    Flaw("Experience", "pair", "experience-rebate=0.5"),
    Flaw("Experience", "pair", "pay-per-action"),
    *(
        Flaw("Memory", "static", name)
        for name in ("WinBack1", "WinBack3", "WelcomeBack", "VolumeRebate", "BuyNow", "Ratchet")
    ),
    Flaw("Memory", "static", "ExploreThenCommit"),
    Flaw("Memory", "solo", "Refusals"),
    Flaw("Memory", "pair", "WinBack3"),
    Flaw("Memory", "pair", "VolumeRebate"),
    Flaw("Memory", "fresh", "Ratchet"),
    Flaw("Memory", "fresh", "Ratchet", 0.4439, PRIVATE, information="private"),
    Flaw("Draws", "static", "NoisyWinBack3", 0.4249, NO_NOISE),
    Flaw("Draws", "static", "Throttle", 0.21, LOWER_BOUND),
    Flaw("Crowds", "crowd", "scaled-fee=0.5", 0.00399, SURROGATES),
    Flaw("Crowds", "crowd", "scaled-fee=0.8", 0.00077, SURROGATES),
    Flaw("Real data", "keywords", "scaled-fee=0.8", 0.1938, SURROGATES),
    Flaw("Slots", "positions", "gsp", 1 / 48, CLOSED_FORM),
    Flaw("Slots", "positions", "gsp", 0.01423, PRIVATE, information="private"),
    Flaw("Slots", "campaign", "gsp"),
    Flaw("Last round", "sequential", "second-price", 1 / 12, CLOSED_FORM),
    Flaw("Last round", "sequential", "second-price", 1 / 12, CLOSED_FORM, information="private"),
    Flaw("Last round", "campaign", "scaled-fee=0.8"),
]


def locate(scenario: str, mechanism: str) -> tuple[str, str]:
    """Return what `audit` takes for the names of a scenario and of an auction in this folder."""
    file = HERE / "scenarios" / f"{scenario}.toml"
    own = f"{HERE / 'auctions.py'}:{mechanism}"
    return str(file) if file.exists() else scenario, own if mechanism[0].isupper() else mechanism


def audited(
    scenario: str,
    mechanism: str,
    bidder: int | None,
    information: str,
    budget: str,
    seed: int,
    fail_fast: bool = False,
    any_history: bool = False,
) -> dict[str, Any]:
    import vim_agents

    options: dict[str, Any] = {"bidder": bidder, "information": information, "fail_fast": fail_fast}
    options["any_history"] = any_history
    result = vim_agents.audit(*locate(scenario, mechanism), budget, seed, workers=0, **options)
    return result.to_dict()
