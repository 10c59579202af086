"""Cheapest lattice routes where entering a cell has a cost that is not negative."""

from typing import NamedTuple

import numpy as np

from ckm_baselines.solvers.heap import Heap, empty_heap, pop, push
from ckm_gym.kit.basics import Bools, Floats, Ints, kernel, signed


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
    tree = Tree(np.full(len(cost), np.inf), np.full(len(cost), -1, np.int32))
    wanted = np.zeros(len(cost), bool)
    wanted[targets] = True
    _search(
        neighbours, cost, bound, int(source), wanted, np.zeros(len(cost), bool), empty_heap(6 * len(cost), False), tree
    )
    return tree


@kernel
def _search(
    neighbours: Ints, cost: Floats, bound: Floats, source: int, wanted: Bools, settled: Bools, queue: Heap, tree: Tree
) -> None:
    """With costs on cells and not on edges, a cell is queued again only when the bound reorders its neighbours."""
    total = tree.cost
    size = signed(1)
    missing = 0
    total[source] = 0.0
    push(queue, signed(0), 0.0, source)
    for is_wanted in wanted:
        missing += is_wanted
    while size and missing:
        cell = pop(queue, size)
        size -= 1
        if settled[cell]:
            continue
        settled[cell] = True
        missing -= wanted[cell]
        for move in range(6):
            other = signed(neighbours[cell, move])
            if other < 0 or settled[other] or total[cell] + cost[other] >= total[other]:
                continue
            total[other] = total[cell] + cost[other]
            tree.parent[other] = cell
            push(queue, size, total[other] + bound[other], other)
            size += 1
