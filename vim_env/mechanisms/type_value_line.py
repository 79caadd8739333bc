"""A bidder's type value A(θ) as a broken line over its virtual type value s(θ) = A − h A′.

Rents integrate along this line, and Myerson's price reads it backwards. Under the theorem's
assumptions s rises with θ. Without them the line turns back on itself, and has several pieces.
"""

from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Floats
from vim_env.model.bidder import Bidder

TOLERANCE = 1e-10
"""How far the line may be from A, as a share of the largest A."""

_MOST_NODES = 500_000


class TypeValueLine(NamedTuple):
    """Nodes in rising order of θ."""

    theta: Floats
    virtual: Floats
    type_value: Floats


def type_value_line(bidder: Bidder) -> TypeValueLine:
    """Halve each segment until A at its middle is on the line."""
    scale = bidder.largest_type_value or 1.0

    def nodes(theta: Floats) -> Floats:
        floor = -1e12 * scale  # s is −∞ where the density vanishes or A′ is infinite.
        virtual = np.nan_to_num(bidder.virtual_type_value(theta), nan=floor).clip(floor, -floor)
        return np.stack([theta, virtual, bidder.type_value(theta)])

    start = nodes(bidder.type_grid[::16])
    found, left, right = [start], start[:, :-1], start[:, 1:]
    while left.size and sum(part.shape[1] for part in found) < _MOST_NODES:
        middle = nodes((left[0] + right[0]) / 2)
        (width, run, rise), (_, part_run, part_rise) = right - left, middle - left
        split = np.abs(part_rise * run - rise * part_run) > TOLERANCE * scale * np.abs(run)
        split &= np.maximum(np.abs(run), np.abs(part_run)) > 1e-12 * scale
        split &= width > 1e-14 * bidder.prior.high
        if bidder.multiplicative:  # Such a bidder is out wherever s is not positive.
            split &= (left[1] > 0) | (middle[1] > 0) | (right[1] > 0)
        middle = middle[:, split]
        found.append(middle)
        left, right = np.hstack([left[:, split], middle]), np.hstack([middle, right[:, split]])
    line = np.hstack(found)
    return TypeValueLine(*line[:, np.argsort(line[0], kind="stable")])
