"""Beam search for the cheapest flight over a graph of legs, where each cell pays its bonus once.

Walks are compared in buckets of one cell length flown. So that those in one bucket compare fairly, length has a price:
the `rate` at which the rest of the flight is expected to earn. The guide is the least cost to go at that price, with no
leg earning above it, which keeps the guide from circling in the richest spot.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ckm_baselines.solvers.heap import Heap, heapify, pop, sift_down
from ckm_baselines.solvers.legs import LegGraph
from ckm_baselines.solvers.visits import CELL_SHARE, Visits, add, forget_seen, has, inherit, no_visits, repeats
from ckm_gym.kit.basics import Floats, Ints, dtype_of, kernel, mix, ordering_kernel, signed

_UNIT = math.sqrt(5) / 2  # The guide counts length in halves of the most useful leg.
_NO_WAY = 1e30


class _Walk:
    cell: int  # Its end.
    parent: int
    signature: int  # The hash of the cells that have paid it.
    spent: float
    flown: float
    leg: int  # Its last, as a row of `turns`.


_WALK = dtype_of(_Walk)


class _Budget(NamedTuple):
    length: float
    rate: float
    reserve: Floats  # By cell.
    guide: Floats  # [units left, cell + 1]
    turns: Floats  # [1 + last leg, leg], with the first row for the start. It has one row if turning is free.


class _Beam(NamedTuple):
    """Offers wait in a ring of pools, one for each bucket that a leg can reach."""

    width: int
    walks: Any  # `width` for each bucket.
    visits: Visits
    offers: Ints  # [pool, offer]
    ranks: Floats  # [pool, offer]
    counts: Ints  # By pool.
    order: Ints  # The items of the heap.


def reserves(graph: LegGraph, way_home: Floats) -> Floats:
    """By cell, the least budget with which legs lead to the goal, when each cell on the way needs its `way_home`."""
    reserve = np.full(len(way_home), np.inf)
    reserve[0] = 0
    while _lower_reserves(graph.end, graph.shapes.length, way_home, reserve):
        pass
    return reserve


def search(
    graph: LegGraph,
    bonus: Floats,
    reserve: Floats,
    away: Floats,
    start: int,
    budget: float,
    rate: float,
    width: int,
    *,
    turns: Floats,
) -> list[int]:
    """The best flight found, as the graph's cells after `start`. `away` is a lower bound on each cell's distance."""
    length = graph.shapes.length
    count = len(graph.cells)
    units = np.maximum(np.rint(length / _UNIT), 1).astype(np.int32)
    longest = int(units.max())
    ring = int(length.max()) + 2
    guide = np.full((longest + int(budget / _UNIT) + 2, count + 1), _NO_WAY, np.float32)
    priced = np.maximum(graph.cost - graph.bonus + rate * length, 0).astype(np.float32)
    jump = graph.end + (1 + (longest - units) * np.int32(count + 1))
    _sweep(priced, jump, reserve, away, budget, rate, longest, guide.reshape(-1))
    walks = np.zeros((int(budget) + 1) * width, _WALK)
    room = 2 * width * len(length)
    walks["cell"][0] = start
    beam = _Beam(
        width=width,
        walks=walks,
        visits=no_visits(ring * width, width, count),
        offers=np.empty((ring, room), np.int64),
        ranks=np.empty((ring, room)),
        counts=np.zeros(ring, np.int64),
        order=np.empty(room, np.int32),
    )
    walk = _search(graph, bonus, _Budget(float(budget), rate, reserve, guide[longest:], turns), beam)
    route = [0]
    while walk:
        route.append(walks["cell"].item(walk))
        walk = walks["parent"].item(walk)
    return route[::-1]


@ordering_kernel
def _lower_reserves(end: Ints, length: Floats, way_home: Floats, reserve: Floats) -> bool:
    changed = False
    for cell in range(1, len(end)):
        least = np.inf
        for leg in range(len(length)):
            if end[cell, leg] >= 0:
                least = min(least, length[leg] + reserve[np.uint32(end[cell, leg])])
        least = max(least, way_home[cell])
        changed |= least < reserve[cell] - 1e-12
        reserve[cell] = least
    return changed


@partial(kernel, fastmath=True)
def _sweep(
    priced: Floats, jump: Ints, reserve: Floats, away: Floats, budget: float, rate: float, longest: int, guide: Floats
) -> None:
    """Fill in the flat [longest + units left, cell + 1]. Length that is left unused at the goal forgoes the rate."""
    row = len(priced) + 1
    for left in range(len(guide) // row - longest):
        guide[(longest + left) * row + 1] = rate * left * _UNIT
        for cell in range(1, len(priced)):
            if reserve[cell] - 1 <= left * _UNIT <= budget - away[cell] + 2:
                least = np.float32(_NO_WAY)
                for leg in range(priced.shape[1]):
                    least = min(least, priced[cell, leg] + guide[np.uint32(left * row + jump[cell, leg])])
                guide[(longest + left) * row + cell + 1] = least


@ordering_kernel
def _search(graph: LegGraph, bonus: Floats, budget: _Budget, beam: _Beam) -> int:
    """Returns the walk that is one leg short of the best flight.

    An offer is 2 (walk x legs + leg), ranked as if the leg's cells had not paid yet. When it comes first it is ranked
    rightly, and gets its last bit set; so most offers never have their cells looked up.
    """
    measured = graph.shapes.measured
    length = graph.shapes.length
    walks = beam.walks
    visits = beam.visits
    width = beam.width
    legs = len(length)
    ring = len(beam.counts)
    rows = len(visits.paid)
    winner = 0
    winner_cost = np.inf
    for bucket in range(len(walks) // width):
        pool = bucket % ring
        first = bucket * width
        heap = Heap(beam.ranks[pool], beam.order, np.bool_(True))
        count = beam.counts[pool]
        beam.counts[pool] = 0
        size = int(bucket == 0)
        forget_seen(visits)
        heapify(heap, count)
        while count and size < width:
            offer = beam.offers[pool, heap.items[0]]
            parent = offer // 2 // legs
            leg = offer // 2 % legs
            origin = walks[parent].cell
            signature = walks[parent].signature
            lost = 0.0
            for c in range(measured.shape[1]):
                cell = graph.cells[origin] + measured[leg, c]
                if measured[leg, c] and bonus[cell]:
                    if has(visits, parent % rows, signed(graph.local[cell])):
                        lost += bonus[cell]
                    else:
                        signature ^= mix(cell)
            if lost and not offer & 1:
                beam.offers[pool, heap.items[0]] |= 1
                heap.keys[0] += lost
                sift_down(heap, count, signed(0))
                continue
            pop(heap, count)
            count = count - 1
            target = signed(graph.end[origin, leg])
            spent = walks[parent].spent + graph.cost[origin, leg] - graph.bonus[origin, leg] + lost
            spent = spent + budget.turns[walks[parent].leg, leg]
            last = min(leg + 1, len(budget.turns) - 1)
            if target == 0:
                if spent < winner_cost:
                    winner = parent
                    winner_cost = spent
                continue
            flown = walks[parent].flown + length[leg]
            key = signature ^ mix(-2 - target - int(flown * 1e3) * len(graph.end) - (last << 48))
            if visits.crowd[target] > width // CELL_SHARE or repeats(visits, key):
                continue
            walk = walks[first + size]
            ring_row = (first + size) % rows
            walk.cell = target
            walk.parent = parent
            walk.signature = signature
            walk.spent = spent
            walk.flown = flown
            walk.leg = last
            inherit(visits, ring_row, parent % rows)
            for c in range(measured.shape[1]):
                add(visits, ring_row, signed(graph.local[graph.cells[origin] + measured[leg, c]]))
            visits.crowd[target] += 1
            size += 1
        for index in range(first, first + size):
            visits.crowd[walks[index].cell] = 0
            _offer_legs(graph, budget, beam, index)
    return winner


@ordering_kernel
def _offer_legs(graph: LegGraph, budget: _Budget, beam: _Beam, index: int) -> None:
    """Put each leg that a walk can afford into the pool of the bucket that it ends in."""
    origin = beam.walks[index].cell
    before = beam.walks[index].flown
    spent = beam.walks[index].spent
    length = graph.shapes.length
    counts = beam.counts
    for leg in range(len(length)):
        target = graph.end[origin, leg]
        flown = before + length[leg]
        if target < 0 or flown + budget.reserve[target] > budget.length:
            continue
        onward = min(budget.guide[int((budget.length - flown) / _UNIT + 0.5), target + 1], 1e15) if target else -1e15
        pool = int(flown) % len(counts)
        net = spent + graph.cost[origin, leg] - graph.bonus[origin, leg]
        beam.offers[pool, counts[pool]] = 2 * (index * len(length) + leg)
        beam.ranks[pool, counts[pool]] = net + budget.turns[beam.walks[index].leg, leg] + budget.rate * flown + onward
        counts[pool] += 1
