"""Form the groups that become bidders. Two campaigns may each have an "Ad group 1"."""

import numpy as np

from vim_env.base.arrays import Bools, Ints
from vim_env.calibration.reading.account import listed
from vim_env.calibration.reading.rows import RowReader
from vim_env.model.files.syntax import shown

_NAMES_SHOWN = 3


def form_groups(reader: RowReader, used: Bools, merge: bool) -> tuple[list[str], Ints, list[str]]:
    """Return the groups' names, the group of each row that is `used`, and notes.

    A name under several parents is one group for each, as "Sofas / Ad group 1", unless `merge`.
    """
    kept, groups = np.unique(np.array(reader.groups)[used], return_inverse=True)
    written = list(reader.names)
    names = [written[group] for group in kept]
    notes = []
    for at, (known, codes) in reader.parents.items():
        parents = list(known)
        pairs, split = np.unique(
            groups * len(parents) + carried_down(np.array(codes))[used] + 1, return_inverse=True
        )
        children, owners = np.divmod(pairs, len(parents))
        shared = np.bincount(children) > 1
        if not shared.any():
            continue
        what = f"Names found under more than one {shown(reader.columns.header[at])}"
        which = listed([shown(names[group]) for group in np.flatnonzero(shared)], _NAMES_SHOWN)
        if merge:
            return names, groups, [f"{what} were merged, as --by names their column: {which}."]
        by = shown(reader.columns.name("by"))
        notes.append(f"{what} were kept apart: {which}. --by {by} merges them.")
        groups = split
        names = [
            f"{parents[owner]} / {names[child]}" if shared[child] else names[child]
            for child, owner in zip(children, owners, strict=True)
        ]
    return names, groups, notes


def carried_down(names: Ints) -> Ints:
    """Fill each blank, -1, with the name above it, if the column writes each name only once."""
    if ((names[1:] == names[:-1]) & (names[1:] >= 0)).any():
        return names
    return names[np.maximum.accumulate(np.where(names >= 0, np.arange(len(names)), 0))]
