"""From a bid, which is a reported value, back to the report of θ or of e that makes it."""

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.model.bidder import Bidder
from vim_env.model.curves import LINEAR

_NEWTON_STEPS = 3  # From the chord of a fine grid, these reach a float's precision.


def reports_that_bid(bidder: Bidder, bids: Floats, states: Ints) -> Floats:
    """Return the θ at which the bidder's value is each bid, in these of its own states.

    Where some float makes the bid exactly, as a tie needs, that float is nearly always the one
    returned. The result may lie outside the bidder's `reports`.
    """
    bids, states = np.broadcast_arrays(bids, states)
    slope = bidder.slope[states]
    intercept = bidder.intercept[states]
    public = bidder.chain.public[states]
    theta = wanted = (bids - intercept) / np.where(slope, slope, 1.0)
    if bidder.curve != LINEAR:
        theta = _inverse(bidder, wanted, public)

    best = theta
    least = np.full(theta.shape, np.inf)
    for tried in theta, np.nextafter(theta, np.inf), np.nextafter(theta, -np.inf):
        miss = np.abs(bidder.type_value(tried, public) * slope + intercept - bids)
        best = np.where(miss < least, tried, best)
        least = np.fmin(miss, least)
    return best


def experiences_that_bid(bidder: Bidder, bids: Floats, public: Ints) -> Ints:
    """Return the e whose value is nearest to each bid, for a bidder whose θ does not move it."""
    bids, public = np.broadcast_arrays(bids, public)
    values = bidder.values(0.0)
    experience = np.zeros(bids.shape, np.int64)
    for rho in np.unique(public).tolist():
        here = public == rho
        gaps = np.abs(values[bidder.chain.public == rho] - bids[here][:, None])
        experience[here] = gaps.argmin(axis=1)
    return experience


def _inverse(bidder: Bidder, type_value: Floats, public: Ints) -> Floats:
    grid = bidder.report_grid
    theta = np.empty(type_value.shape)
    curves = public * bidder.curves_vary
    for curve in np.unique(curves).tolist():
        here = curves == curve
        theta[here] = np.interp(type_value[here], bidder.type_value(grid, curve), grid)
    for _ in range(_NEWTON_STEPS):
        with np.errstate(all="ignore"):
            miss = bidder.type_value(theta, public) - type_value
            closer = theta - miss / bidder.marginal_type_value(theta, public)
        theta = np.where(np.isfinite(closer), closer.clip(*bidder.reports), theta)
    return theta
