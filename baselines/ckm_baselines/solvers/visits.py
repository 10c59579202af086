"""Sets for beam searches: the cells that have paid a walk, as bits and as a hash, and the walks already kept."""

import numpy as np

from ckm_gym.toolkit import Ints, helper


@helper
def has(bits: Ints, walk: int, cell: int) -> bool:
    """Whether a walk's row of bits holds a cell."""
    return bits[np.uint32(walk), np.uint32(cell >> 6)] >> (cell & 63) & 1 != 0  # type: ignore[no-any-return]


@helper
def add(bits: Ints, walk: int, cell: int) -> None:
    """Put a cell into it."""
    bits[np.uint32(walk), np.uint32(cell >> 6)] |= 1 << (cell & 63)


@helper
def mix(number: int) -> int:
    """The SplitMix64 finaliser. The hash of a set of cells is the exclusive or of theirs."""
    bits = (np.uint64(number) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ bits >> np.uint64(31))  # type: ignore[return-value]


@helper
def repeats(seen: Ints, key: int) -> bool:
    """Add a key to an open-addressed set whose size is a power of two. Returns whether it was there."""
    slot = key & (len(seen) - 1)
    while seen[slot] and seen[slot] != key:
        slot = (slot + 1) & (len(seen) - 1)
    found = seen[slot] == key
    seen[slot] = key
    return found  # type: ignore[no-any-return]


def empty_set(width: int) -> Ints:
    """A set for `repeats` that holds a beam."""
    return np.zeros(4 << width.bit_length(), np.int64)
