"""Cheapest lattice routes where entering a cell has a cost that is not negative."""

from typing import NamedTuple

import numpy as np

from ckm_gym.toolkit import Bools, Floats, Ints, kernel


class Tree(NamedTuple):
    """Cheapest routes from one source. Final for the targets that were asked for; infinite where unreachable."""

    cost: Floats
    parent: Ints

    def route(self, end: int) -> Ints:
        """The cells after the source, up to and including `end`."""
        cells = []
        while self.parent[end] >= 0:
            cells.append(end)
            end = int(self.parent[end])
        return np.array(cells[::-1], np.int64)


def cheapest(
    neighbours: Ints, cost: Floats, source: int, targets: Ints | list[int], bound: Floats | None = None
) -> Tree:
    """Search until every target is settled. A consistent lower `bound` on the cost to go makes this A*."""
    bound = np.zeros(len(cost)) if bound is None else bound
    tree, wanted = Tree(np.full(len(cost), np.inf), np.full(len(cost), -1, np.int32)), np.zeros(len(cost), bool)
    wanted[targets] = True
    queue = np.empty(6 * len(cost) + 1), np.empty(6 * len(cost) + 1, np.int32)
    _search(neighbours, cost, bound, int(source), wanted, int(wanted.sum()), np.zeros(len(cost), bool), *queue, *tree)
    return tree


@kernel
def _search(
    neighbours: Ints,
    cost: Floats,
    bound: Floats,
    source: int,
    wanted: Bools,
    missing: int,
    settled: Bools,
    keys: Floats,
    items: Ints,
    total: Floats,
    parent: Ints,
) -> None:
    """With costs on cells and not on edges, a cell is queued again only when the bound reorders its neighbours."""
    total[source], keys[0], items[0], size = 0.0, 0.0, source, 1
    while size and missing:
        cell = items[0]
        size -= 1
        hole = 0
        while 2 * hole + 1 < size:
            child = 2 * hole + 1
            child += keys[child + 1] < keys[child]
            if keys[child] >= keys[size]:
                break
            keys[hole], items[hole], hole = keys[child], items[child], child
        keys[hole], items[hole] = keys[size], items[size]
        if settled[cell]:
            continue
        settled[cell] = True
        missing -= wanted[cell]
        for move in range(6):
            other = neighbours[cell, move]
            if other < 0 or settled[other] or total[cell] + cost[other] >= total[other]:
                continue
            total[other], parent[other] = total[cell] + cost[other], cell
            key, hole = total[other] + bound[other], size
            size += 1
            while hole and keys[(hole - 1) // 2] > key:
                keys[hole], items[hole] = keys[(hole - 1) // 2], items[(hole - 1) // 2]
                hole = (hole - 1) // 2
            keys[hole], items[hole] = key, other
