"""Find the type of a bidder that gains most by lying, or that is worst off when truthful.

Extremes often lie just beyond a jump, such as the lowest type that pays an entry fee. Points on a
grid can all miss that, but the curve beside it still leads there. So more types are tried in the
gaps where a straight line through the neighbouring points passes the extreme so far.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from vim_env.analysis.check.best_response.allowance import TooMuchWorkError
from vim_env.base.arrays import Floats

# Each round narrows a gap fourfold, and every type tried is solved for all the profiles.
_ROUNDS = 3
_GAPS = 2
_TYPES_PER_GAP = 3


def highest_type(
    theta: Floats, samples: Floats, measure: Callable[[Floats], Floats], tolerance: float
) -> tuple[float, Floats]:
    """Return the lowest type whose mean is highest, to within the tolerance, and its samples.

    It is picked on the first half of the profiles and measured on the second, since the highest of
    many noisy means is too high.

    `samples` is (profiles, types). `measure` gives the same for other types, or runs out of work.
    """
    half = len(samples) // 2
    with suppress(TooMuchWorkError):
        for _ in range(_ROUNDS):
            more = _promising_types(theta, samples[:half].mean(axis=0), tolerance)
            if not len(more):
                break
            samples = np.hstack([samples, measure(more)])
            order = np.argsort(np.append(theta, more))
            theta = np.append(theta, more)[order]
            samples = samples[:, order]
    means = samples[:half].mean(axis=0)
    at = np.argmax(means >= means.max() - tolerance / 1000)
    return float(theta[at]), samples[half:, at]


def _promising_types(theta: Floats, means: Floats, tolerance: float) -> Floats:
    """Return new types in the gaps where the curve, continued from either side, is highest."""
    widths = np.diff(theta)
    slopes = np.diff(means) / np.maximum(widths, np.finfo(float).tiny)
    from_left = means[:-1] + np.append(0, slopes[:-1]) * widths
    from_right = means[1:] - np.append(slopes[1:], 0) * widths
    hope = np.maximum(from_left, from_right)
    gaps = np.argsort(-hope)[:_GAPS]
    gaps = gaps[hope[gaps] > means.max() + tolerance]
    shares = np.linspace(0, 1, _TYPES_PER_GAP + 2)[1:-1]
    return np.setdiff1d(theta[gaps, None] + widths[gaps, None] * shares, theta)
