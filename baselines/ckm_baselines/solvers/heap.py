"""A binary heap of keys with an item each, for compiled code. Its user keeps count of the entries."""

from typing import Any, NamedTuple

import numpy as np

from ckm_gym.kit.basics import Floats, Ints, helper, signed


class Heap(NamedTuple):
    """With `is_stable`, the lower item comes first among equal keys; otherwise that is left to the heap's shape."""

    keys: Floats
    items: Ints
    is_stable: bool | np.bool_


def empty_heap(room: int, is_stable: bool) -> Heap:
    """A heap for so many entries."""
    return Heap(np.empty(room + 1), np.empty(room + 1, np.int32), is_stable)


@helper
def _before(heap: Heap, key: float, item: int, other_key: float, other_item: int) -> Any:
    return (key < other_key) | (heap.is_stable & (key == other_key) & (item < other_item))


@helper
def sift_down(heap: Heap, size: int, hole: int) -> None:
    """Restore the heap below a place whose key may be too high."""
    keys = heap.keys
    items = heap.items
    key = keys[np.uint32(hole)]
    item = items[np.uint32(hole)]
    while 2 * hole + 1 < size:
        left = np.uint32(2 * hole + 1)
        right = np.uint32(min(2 * hole + 2, size - 1))
        child = 2 * hole + 1 + _before(heap, keys[right], items[right], keys[left], items[left])
        at = np.uint32(child)
        if not _before(heap, keys[at], items[at], key, item):
            break
        keys[np.uint32(hole)] = keys[at]
        items[np.uint32(hole)] = items[at]
        hole = child
    keys[np.uint32(hole)] = key
    items[np.uint32(hole)] = item


@helper
def heapify(heap: Heap, size: int) -> None:
    """Make a heap of the first keys, with their places as items."""
    for n in range(size):
        heap.items[n] = n
    for hole in range(size // 2 - 1, -1, -1):
        sift_down(heap, size, hole)


@helper
def push(heap: Heap, size: int, key: float, item: int) -> None:
    """Add an entry to a heap of this size."""
    keys = heap.keys
    items = heap.items
    hole = size
    while hole:
        parent = np.uint32((hole - 1) >> 1)
        if not _before(heap, key, item, keys[parent], items[parent]):
            break
        keys[np.uint32(hole)] = keys[parent]
        items[np.uint32(hole)] = items[parent]
        hole = (hole - 1) >> 1
    keys[np.uint32(hole)] = key
    items[np.uint32(hole)] = item


@helper
def pop(heap: Heap, size: int) -> int:
    """Take the first item out of a heap of this size."""
    first = signed(heap.items[0])
    heap.keys[0] = heap.keys[size - 1]
    heap.items[0] = heap.items[size - 1]
    sift_down(heap, size - 1, signed(0))
    return first
