"""Beam search for the cheapest lattice walk of bounded length, where each cell pays its bonus once.

Cells are numbered as in a `Region`: by their distance from the goal, which is cell 0.
"""

from typing import Any, NamedTuple

import numpy as np

from ckm_baselines.solvers.heap import Heap, empty_heap, heapify, pop
from ckm_baselines.solvers.memory import Memory, onward
from ckm_baselines.solvers.visits import CELL_SHARE, Visits, add, forget_seen, has, inherit, no_visits, repeats
from ckm_gym.kit.basics import Floats, Ints, dtype_of, helper, mix, ordering_kernel, signed
from ckm_gym.kit.routing import CostToGo, cost_onward, detours_after
from ckm_gym.planning import Link, link_step

_GRAIN = 1 / 16  # Unbroken outage is kept in whole multiples of this length.


class Graph(NamedTuple):
    """By cell: its neighbours, the cost of each entry, and the bonus for the first; and the routes of others."""

    neighbours: Ints
    cost: Floats
    bonus: Floats
    reserved: Ints  # [other UAV, step]: its cell, from where it is now on; -1 outside the graph or after its arrival.
    conflict_cost: float
    is_guide_a_bound: bool  # If so, a walk that it ranks behind the best route is dropped.
    depot: int  # A cell in which UAVs may meet, beside the goal.


class _Walk:
    signature: int  # The hash of the cells that have paid it.
    spent: float
    cell: np.int32  # Its end.
    parent: np.int32  # The walk that it extends, one depth earlier.
    detours: np.int32  # That it has left.
    sector: np.int32
    unbroken: np.int32
    move: np.int32  # Its last; 6 at the start.
    outage: float  # The probability of that in its end.


_WALK = dtype_of(_Walk)


class _Beam(NamedTuple):
    walks: Any  # [depth, walk]
    offers: Any  # The walks that may come next, which `ranks` orders.
    ranks: Heap
    visits: Visits  # Holds two depths in turn, as does the next.
    levels: Floats  # [walk, level]: the distribution of the outage so far.


def search(graph: Graph, guide: CostToGo | Memory, start: int, moves: int, width: int, link: Link | None) -> list[int]:
    """The best walk found from `start` to cell 0, without the start."""
    plain, memory = (None, guide) if isinstance(guide, Memory) else (guide, None)
    levels = np.zeros((2 * width, 1 if memory is None else len(memory.at_goal)))
    walks = np.empty((moves + 1, width), _WALK)
    walks[0, :1] = 0
    first = walks[0, 0]
    sector, unbroken = (0, 0) if link is None else link.state
    first["cell"] = start
    first["move"] = 6
    levels[0, 0] = 1.0
    first["detours"] = len(guide.to_go if isinstance(guide, Memory) else guide.best) - 1
    first["sector"] = sector
    first["unbroken"] = np.rint(unbroken / _GRAIN)
    visits = no_visits(2 * width, width, len(graph.cost))
    walk, last = _search(
        graph,
        plain,
        memory,
        link,
        _Beam(walks, np.zeros(6 * width, _WALK), empty_heap(6 * width, True), visits, levels),
    )
    route = [0]
    cells = walks["cell"]
    parents = walks["parent"]
    for depth in range(last, 0, -1):
        route.append(cells.item(depth, walk))
        walk = parents.item(depth, walk)
    return route[::-1]


@helper
def _meets(graph: Graph, depth: int, cell: int, other: int) -> bool:
    """Whether a move enters a cell together with another UAV, or swaps cells with one."""
    for path in graph.reserved:
        if (path[depth + 1] == other and other != graph.depot) or (path[depth] == other and path[depth + 1] == cell):
            return True
    return False


@helper
def _raise_level(before: Floats, chance: float, after: Floats) -> int:
    """The distribution after one more cell. Returns a number that tells distributions apart."""
    risen = 0.0
    mark = 0.0
    for level in range(len(before)):
        rising = chance * before[level] if level + 1 < len(before) else 0.0
        after[level] = before[level] - rising + risen
        risen = rising
        mark += after[level] * np.sqrt(level)
    return int(mark * 2**20)


@ordering_kernel
def _search(
    graph: Graph, plain: CostToGo | None, memory: Memory | None, link: Link | None, beam: _Beam
) -> tuple[int, int]:
    """Returns the walk that is one move short of the best route, and its depth. There is one guide of the two."""
    neighbours = graph.neighbours
    cost = graph.cost
    bonus = graph.bonus
    walks, offers, ranks, visits, levels = beam
    width = walks.shape[1]
    size = 1
    winner = 0
    winner_depth = 0
    winner_cost = np.inf
    for depth in range(len(walks) - 1):
        count = signed(0)
        now = depth % 2 * width
        later = (1 - depth % 2) * width
        for index in range(size):
            walk = walks[depth, index]
            cell = signed(walk.cell)
            for move in range(6):
                other = signed(neighbours[cell, move])
                after = detours_after(signed(walk.detours), cell, other)
                if after < 0:
                    continue
                offer = offers[count]
                pays = bonus[other] > 0 and not has(visits, now + index, other)
                total = walk.spent + cost[other] - (bonus[other] if pays else 0.0)
                if depth + 1 < graph.reserved.shape[1] and other:
                    total += graph.conflict_cost * _meets(graph, depth, cell, other)
                if link is not None:
                    _, _, tolerated = link.prices
                    sector = signed(walk.sector)
                    unbroken = walk.unbroken * _GRAIN
                    extra, offer.sector, unbroken = link_step(link, cell, move, other, sector, unbroken)
                    offer.unbroken = int(min(unbroken, tolerated + 1) / _GRAIN + 0.5)
                    total += extra
                rest = 0.0
                if memory is not None:
                    total = total + memory.turns[walk.move, move]
                    offer.move = move
                    offer.outage = memory.outage[other]
                    if link is not None:  # noqa: SIM102 (numba drops a branch only where None is tested alone)
                        if link.held_outage.shape[1] and offer.sector >= 0:
                            offer.outage = link.held_outage[other, offer.sector]
                    for level in range(levels.shape[1]):
                        rest += levels[now + index, level] * onward(memory, after, other, move, level, offer.outage)
                if other == 0:
                    if total + rest < winner_cost:
                        winner = index
                        winner_depth = depth
                        winner_cost = total + rest
                    continue
                if plain is not None:
                    rest = cost_onward(plain, after, other, move, bonus[cell])
                rank = total + rest
                if rank < winner_cost or not graph.is_guide_a_bound:
                    ranks.keys[count] = rank
                    offer.spent = total
                    offer.cell = other
                    offer.parent = index
                    offer.detours = after
                    offer.signature = walk.signature ^ (mix(other) if pays else 0)
                    count += 1
        size = 0
        forget_seen(visits)
        heapify(ranks, count)
        while count and size < width:
            offer = offers[pop(ranks, count)]
            count = count - 1
            cell = signed(offer.cell)
            key = offer.signature ^ mix(cell + len(cost))
            if link is not None:
                key ^= mix(-2 - (signed(offer.sector) + 1 << 32) - offer.unbroken)
            if memory is not None:
                spread = _raise_level(levels[now + offer.parent], memory.grain * offer.outage, levels[later + size])
                key ^= mix(mix(spread) + (offer.move if memory.to_go.shape[2] > 1 else 0))
            if visits.crowd[cell] > width // CELL_SHARE or repeats(visits, key):
                continue
            walks[depth + 1, size] = offer
            inherit(visits, later + size, now + offer.parent)
            add(visits, later + size, cell)
            visits.crowd[cell] += 1
            size += 1
        for index in range(size):
            visits.crowd[walks[depth + 1, index].cell] = 0
    return winner, winner_depth
