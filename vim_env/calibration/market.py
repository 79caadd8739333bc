"""From a report's groups to bidders: their priors, and how many impressions make a round."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vim_env.calibration.fit import fit_rates
from vim_env.calibration.reading.columns import COUNTS
from vim_env.calibration.reading.report import Report
from vim_env.calibration.values import conversion_values
from vim_env.model.kinds import limits
from vim_env.model.kinds.impressions import Advertiser, lattice_size

# Learning spans the expected 20 rounds; deeper chains are slower.
DISCOUNT = 0.95
DEPTH = 20
QUICK_CHAIN = limits.Size(15_000, 100_000)  # The mechanism's tables cost most per transition.


@dataclass(frozen=True)
class FittedBidder:
    """A group's totals as read, and the priors fitted to it. θ is uniform up to `theta_high`."""

    name: str
    rows: int
    impressions: float
    clicks: float
    conversions: float
    click_prior: tuple[float, float]
    purchase_prior: tuple[float, float]
    theta_high: float


@dataclass(frozen=True)
class Market:
    bidders: list[FittedBidder]
    impressions_per_round: int
    theta_source: str
    notes: list[str]


def fit_market(report: Report, top: int, mean_theta: float | None) -> Market:
    """Fit the `top` groups with most impressions. A `mean_theta` replaces the report's."""
    groups = report.groups
    figures = report.figures
    sums = {role: np.bincount(groups, figures[role]) for role in COUNTS}
    ranked = sorted(
        np.flatnonzero(sums["impressions"]).tolist(),
        key=lambda group: (-sums["impressions"][group], report.names[group]),
    )
    kept = ranked[:top]
    click_priors = fit_rates(figures["clicks"], figures["impressions"], groups, kept)
    purchase_priors = fit_rates(figures["conversions"], figures["clicks"], groups, kept)
    means, theta_source, notes = conversion_values(report, kept, mean_theta)
    rows = np.bincount(groups)
    bidders = [
        FittedBidder(
            report.names[group],
            int(rows[group]),
            float(sums["impressions"][group]),
            float(sums["clicks"][group]),
            float(sums["conversions"][group]),
            (_rounded(click[0]), _rounded(click[1])),
            (_rounded(purchase[0]), _rounded(purchase[1])),
            _rounded(2 * mean),
        )
        for group, click, purchase, mean in zip(
            kept, click_priors, purchase_priors, means, strict=True
        )
    ]

    if len(kept) < len(report.names):
        share = sums["impressions"][kept].sum() / sums["impressions"].sum()
        notes.append(
            f"Of {len(report.names):,} groups, the {len(kept):,} with most impressions became "
            f"bidders; they have {share:.0%} of all impressions."
            + (" --top keeps more." if len(kept) < len(ranked) else "")
        )
    if len(kept) == 1:
        notes.append("There is one bidder. Give it a count in the scenario to make like rivals.")
    if not sums["conversions"].any():
        notes.append(
            "There are no conversions, so the purchase rates rest on an assumed half of one."
        )
    return Market(bidders, _impressions_per_round(bidders), theta_source, notes)


def _impressions_per_round(bidders: Sequence[FittedBidder]) -> int:
    """Return the number at which `DEPTH` wins weigh as much as every prior, if chains stay quick.

    All bidders share it, as they bid for the same slot.
    """
    needed = max(
        sum(each.click_prior) * max(1, sum(each.purchase_prior) / each.click_prior[0])
        for each in bidders
    )
    most = min(math.ceil(needed / DEPTH), limits.IMPRESSIONS_PER_ROUND)
    for bidder in bidders:

        def too_large(impressions: int, bidder: FittedBidder = bidder) -> bool:
            advertiser = Advertiser(*bidder.click_prior, *bidder.purchase_prior, impressions, DEPTH)
            return lattice_size(advertiser, QUICK_CHAIN).excess(QUICK_CHAIN) is not None

        if most > 1 and too_large(most):
            most = 1 + bisect_left(range(2, most), True, key=too_large)
    return most


def _rounded(number: float) -> float:
    return float(f"{number:.4g}")
