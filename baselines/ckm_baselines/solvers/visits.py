"""Sets for beam searches: the cells that have paid a walk, as bits and as a hash, and the walks already kept."""

from typing import NamedTuple

import numpy as np

from ckm_gym.kit.basics import Ints, helper

CELL_SHARE = 8  # At most this fraction of a beam (1 in 8) ends in one cell, which keeps the beam spread out.


class Visits(NamedTuple):
    """What a beam remembers."""

    paid: Ints  # A row of bits for each walk.
    seen: Ints  # An open-addressed set of the walks kept at this depth. Its size is a power of two.
    crowd: Ints  # By cell, how many of those end there.


def no_visits(walks: int, width: int, cells: int) -> Visits:
    """Make an empty record of visits for so many walks at a time, in a beam of this width."""
    paid = np.zeros((walks, cells // 64 + 1), np.int64)
    return Visits(paid, np.zeros(4 << width.bit_length(), np.int64), np.zeros(cells, np.int32))


@helper
def has(visits: Visits, walk: int, cell: int) -> bool:
    """Whether a cell has paid a walk."""
    return visits.paid[np.uint32(walk), np.uint32(cell >> 6)] >> (cell & 63) & 1 != 0  # type: ignore[no-any-return]


@helper
def add(visits: Visits, walk: int, cell: int) -> None:
    """Note that it has."""
    visits.paid[np.uint32(walk), np.uint32(cell >> 6)] |= np.int64(1) << (cell & 63)


@helper
def inherit(visits: Visits, walk: int, parent: int) -> None:
    """Give a walk the cells that have paid another."""
    for word in range(visits.paid.shape[1]):
        visits.paid[np.uint32(walk), word] = visits.paid[np.uint32(parent), word]


@helper
def repeats(visits: Visits, key: int) -> bool:
    """Add a walk's key to those seen. Returns whether it was there."""
    seen = visits.seen
    slot = key & (len(seen) - 1)
    while seen[slot] and seen[slot] != key:
        slot = (slot + 1) & (len(seen) - 1)
    found = seen[slot] == key
    seen[slot] = key
    return found  # type: ignore[no-any-return]


@helper
def forget_seen(visits: Visits) -> None:
    """Begin the next depth."""
    for slot in range(len(visits.seen)):
        visits.seen[slot] = 0
