"""Beam search for the cheapest lattice walk of bounded length, where each cell pays its bonus once.

Cells are numbered as in a `Region`: by their distance from the goal, which is cell 0.
"""

from typing import Any

import numpy as np

from ckm_baselines.solvers.heap import heapify, pop
from ckm_baselines.solvers.visits import add, empty_set, has, mix, repeats
from ckm_gym.planning import Link, link_step
from ckm_gym.toolkit import Floats, Ints, ordering_kernel, signed

_CELL_SHARE = 8  # At most this fraction of the beam (1 in 8) ends in one cell, which keeps the beam spread out.
# A walk's end, what it extends, its detours left, the hash of its paid cells, and its link's state.
_CELL, _PARENT, _LEFT, _SIGNATURE, _SECTOR, _UNBROKEN = range(6)
_GRAIN = 1 / 16  # Unbroken outage is kept in whole multiples of this length.


def search(
    neighbours: Ints,
    cost: Floats,
    bonus: Floats,
    guide: tuple[Floats, Floats, Ints],
    start: int,
    moves: int,
    width: int,
    link: Link | None,
) -> list[int]:
    """The best walk found from `start` to cell 0, without the start."""
    columns = _SECTOR if link is None else _UNBROKEN + 1
    walks = np.empty((moves + 1, width, columns), np.int64)
    walks[0, 0] = (
        start,
        0,
        len(guide[0]) - 1,
        0,
        *(() if link is None else np.rint(link.state / (1, _GRAIN)).astype(int)),
    )
    paid = np.zeros((2 * width, len(cost) // 64 + 1), np.int64)
    offers: tuple[Any, Any, Any, Any] = (
        np.empty((6 * width, columns), np.int64),
        np.empty(6 * width),
        np.empty(6 * width),
        np.empty(6 * width, np.int32),
    )
    kept: tuple[Any, Any, Any, Any, Any] = walks, np.zeros(width), paid, empty_set(width), np.zeros(len(cost), np.int32)
    walk, last = _search(neighbours, cost, bonus, link, *guide, *kept, *offers)
    route = [0]
    for depth in range(last, 0, -1):
        route.append(walks.item(depth, walk, _CELL))
        walk = walks.item(depth, walk, _PARENT)
    return route[::-1]


@ordering_kernel
def _search(
    neighbours: Ints,
    cost: Floats,
    bonus: Floats,
    link: Link | None,
    best: Floats,
    second: Floats,
    first_move: Ints,
    walks: Ints,
    spent: Floats,
    paid: Ints,
    seen: Ints,
    crowd: Ints,
    offers: Ints,
    offer_spent: Floats,
    rank: Floats,
    heap: Ints,
) -> tuple[int, int]:
    """Returns the walk that is one move short of the best route, and its depth. `paid` holds two depths in turn."""
    width, size = len(spent), 1
    winner, winner_depth, winner_cost = 0, 0, np.inf
    for depth in range(len(walks) - 1):
        count, now, later = signed(0), depth % 2 * width, (1 - depth % 2) * width
        for walk in range(size):
            cell = walks[depth, walk, _CELL]
            for move in range(6):
                other = signed(neighbours[cell, move])
                after = walks[depth, walk, _LEFT] - (other > cell)
                if other < 0 or after < 0:
                    continue
                pays = bonus[other] > 0 and not has(paid, now + walk, other)
                total = spent[walk] + cost[other] - (bonus[other] if pays else 0.0)
                if link is not None:
                    state = walks[depth, walk, _SECTOR], walks[depth, walk, _UNBROKEN] * _GRAIN
                    extra, offers[count, _SECTOR], unbroken = link_step(link, cell, move, other, state[0], state[1])
                    offers[count, _UNBROKEN] = int(min(unbroken, link.prices[2] + 1) / _GRAIN + 0.5)
                    total += extra
                if other == 0:
                    if total < winner_cost:
                        winner, winner_depth, winner_cost = walk, depth, total
                    continue
                onward = np.float64(best[after, other])
                if first_move[after, other] == move ^ 1:
                    onward = min(second[after, other], onward + bonus[cell])
                if total + onward < winner_cost:
                    rank[count], offer_spent[count] = total + onward, total
                    offers[count, _CELL], offers[count, _PARENT], offers[count, _LEFT] = other, walk, after
                    offers[count, _SIGNATURE] = walks[depth, walk, _SIGNATURE] ^ (mix(other) if pays else 0)
                    count += 1
        size = 0
        for slot in range(len(seen)):
            seen[slot] = 0
        heapify(heap, count, rank)
        while count and size < width:
            n = pop(heap, count, rank)
            count, cell = count - 1, offers[n, _CELL]
            key = offers[n, _SIGNATURE] ^ mix(cell + len(cost))
            if link is not None:
                key ^= mix(-2 - (offers[n, _SECTOR] + 1 << 32) - offers[n, _UNBROKEN])
            if crowd[cell] > width // _CELL_SHARE or repeats(seen, key):
                continue
            for column in range(offers.shape[1]):
                walks[depth + 1, size, column] = offers[n, column]
            source, target = np.uint32(now + offers[n, _PARENT]), np.uint32(later + size)
            for word in range(paid.shape[1]):
                paid[target, word] = paid[source, word]
            add(paid, later + size, cell)
            spent[size] = offer_spent[n]
            crowd[cell] += 1
            size += 1
        for walk in range(size):
            crowd[walks[depth + 1, walk, _CELL]] = 0
    return winner, winner_depth
