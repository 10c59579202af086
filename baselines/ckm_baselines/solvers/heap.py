"""A binary heap of indices into an array of ranks. Of equal ranks the lower index comes first."""

import numpy as np

from ckm_gym.toolkit import Floats, Ints, helper, ordering_kernel, signed


@helper
def _before(rank: Floats, one: int, other: int) -> bool:
    first, second = rank[np.uint32(one)], rank[np.uint32(other)]
    return (first < second) | ((first == second) & (one < other))  # type: ignore[no-any-return]


@ordering_kernel
def sift_down(heap: Ints, size: int, rank: Floats, hole: int) -> None:
    """Restore the heap below a place whose entry may rank too high."""
    item = heap[hole]
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += _before(rank, heap[np.uint32(min(child + 1, size - 1))], heap[np.uint32(child)])
        if not _before(rank, heap[np.uint32(child)], item):
            break
        heap[np.uint32(hole)], hole = heap[np.uint32(child)], child
    heap[hole] = item


@helper
def heapify(heap: Ints, size: int, rank: Floats) -> None:
    """Make a heap of the indices below `size`."""
    for n in range(size):
        heap[n] = n
    for hole in range(size // 2 - 1, -1, -1):
        sift_down(heap, size, rank, hole)


@helper
def pop(heap: Ints, size: int, rank: Floats) -> int:
    """Take the first index out of a heap of this size."""
    first, heap[0] = heap[0], heap[size - 1]
    sift_down(heap, size - 1, rank, signed(0))
    return first  # type: ignore[no-any-return]
