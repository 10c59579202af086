"""Beam search for the cheapest flight over a graph of legs, where each cell pays its bonus once.

Walks are compared in buckets of one cell length flown. So that those in one bucket compare fairly, length has a price:
the `rate` at which the rest of the flight is expected to earn. The guide is the least cost to go at that price, with no
leg earning above it, which keeps the guide from circling in the richest spot.
"""

import math
from functools import partial

import numpy as np

from ckm_baselines.solvers.heap import heapify, pop, sift_down
from ckm_baselines.solvers.legs import LegGraph
from ckm_baselines.solvers.visits import add, empty_set, has, mix, repeats
from ckm_gym.toolkit import Floats, Ints, kernel, ordering_kernel, signed

_UNIT = math.sqrt(5) / 2  # The guide counts length in halves of the most useful leg.
_NO_WAY = 1e30
_CELL_SHARE = 8
_CELL, _PARENT, _SIGNATURE = range(3)
_SPENT, _FLOWN = range(2)


def reserves(graph: LegGraph, way_home: Floats) -> Floats:
    """By cell, the least budget with which legs lead to the goal, when each cell on the way needs its `way_home`."""
    reserve = np.full(len(way_home), np.inf)
    reserve[0] = 0
    while _lower_reserves(graph.end, graph.shapes.length, way_home, reserve):
        pass
    return reserve


def search(
    graph: LegGraph, bonus: Floats, reserve: Floats, away: Floats, start: int, budget: float, rate: float, width: int
) -> list[int]:
    """The best flight found, as the graph's cells after `start`. `away` is a lower bound on each cell's distance."""
    length, count = graph.shapes.length, len(graph.cells)
    units = np.maximum(np.rint(length / _UNIT), 1).astype(np.int32)
    longest, ring = int(units.max()), int(length.max()) + 2
    guide = np.full((longest + int(budget / _UNIT) + 2, count + 1), _NO_WAY, np.float32)
    priced = np.maximum(graph.cost - graph.bonus + rate * length, 0).astype(np.float32)
    jump = graph.end + (1 + (longest - units) * np.int32(count + 1))
    _sweep(priced, jump, reserve, away, budget, rate, longest, guide.reshape(-1))
    walks, totals = np.zeros(((int(budget) + 1) * width, 3), np.int64), np.zeros(((int(budget) + 1) * width, 2))
    walks[0, _CELL], room = start, 2 * width * len(length)
    kept = (
        walks,
        totals,
        np.zeros((ring * width, count // 64 + 1), np.int64),
        empty_set(width),
        np.zeros(count, np.int32),
    )
    offers = (
        np.empty((ring, room), np.int64),
        np.empty((ring, room)),
        np.zeros(ring, np.int64),
        np.empty(room, np.int32),
    )
    legs = graph.cells, graph.local, graph.end, graph.cost, graph.bonus, graph.shapes.measured, length
    walk = _search(*legs, bonus, reserve, guide[longest:], budget, rate, width, *kept, *offers)
    route = [0]
    while walk:
        route.append(walks.item(walk, _CELL))
        walk = walks.item(walk, _PARENT)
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
def _search(
    cells: Ints,
    local: Ints,
    end: Ints,
    cost: Floats,
    whole_bonus: Floats,
    measured: Ints,
    length: Floats,
    bonus: Floats,
    reserve: Floats,
    guide: Floats,
    budget: float,
    rate: float,
    width: int,
    walks: Ints,
    totals: Floats,
    paid: Ints,
    seen: Ints,
    crowd: Ints,
    offers: Ints,
    ranks: Floats,
    counts: Ints,
    heap: Ints,
) -> int:
    """Returns the walk that is one leg short of the best flight.

    An offer is 2 (walk x legs + leg), ranked as if the leg's cells had not paid yet. When it comes first it is ranked
    rightly, and gets its last bit set; so most offers never have their cells looked up.
    """
    legs, ring = len(length), len(counts)
    winner, winner_cost, size = 0, np.inf, 1
    for bucket in range(len(walks) // width):
        pool, first = bucket % ring, bucket * width
        rank, count = ranks[pool], counts[pool]
        counts[pool], size = 0, int(bucket == 0)
        for slot in range(len(seen)):
            seen[slot] = 0
        heapify(heap, count, rank)
        while count and size < width:
            offer = offers[pool, heap[0]]
            parent, leg = offer // 2 // legs, offer // 2 % legs
            origin, bits, signature, lost = walks[parent, _CELL], parent % len(paid), walks[parent, _SIGNATURE], 0.0
            for c in range(measured.shape[1]):
                cell = cells[origin] + measured[leg, c]
                if measured[leg, c] and bonus[cell]:
                    if has(paid, bits, signed(local[cell])):
                        lost += bonus[cell]
                    else:
                        signature ^= mix(cell)
            if lost and not offer & 1:
                offers[pool, heap[0]] |= 1
                rank[heap[0]] += lost
                sift_down(heap, count, rank, signed(0))
                continue
            pop(heap, count, rank)
            count, target = count - 1, signed(end[origin, leg])
            spent = totals[parent, _SPENT] + cost[origin, leg] - whole_bonus[origin, leg] + lost
            if target == 0:
                if spent < winner_cost:
                    winner, winner_cost = parent, spent
                continue
            flown = totals[parent, _FLOWN] + length[leg]
            if crowd[target] > width // _CELL_SHARE or repeats(
                seen, signature ^ mix(-2 - target - int(flown * 1e3) * len(end))
            ):
                continue
            walk, own = first + size, np.uint32((first + size) % len(paid))
            walks[walk, _CELL], walks[walk, _PARENT], walks[walk, _SIGNATURE] = target, parent, signature
            totals[walk, _SPENT], totals[walk, _FLOWN] = spent, flown
            for word in range(paid.shape[1]):
                paid[own, word] = paid[np.uint32(bits), word]
            for c in range(measured.shape[1]):
                add(paid, signed(own), signed(local[cells[origin] + measured[leg, c]]))
            crowd[target] += 1
            size += 1
        for walk in range(first, first + size):
            origin = walks[walk, _CELL]
            crowd[origin] = 0
            for leg in range(legs):
                target, flown = end[origin, leg], totals[walk, _FLOWN] + length[leg]
                if target < 0 or flown + reserve[target] > budget:
                    continue
                onward = min(guide[int((budget - flown) / _UNIT + 0.5), target + 1], 1e15) if target else -1e15
                into = int(flown) % ring
                offers[into, counts[into]] = 2 * (walk * legs + leg)
                net = totals[walk, _SPENT] + cost[origin, leg] - whole_bonus[origin, leg]
                ranks[into, counts[into]] = net + rate * flown + onward
                counts[into] += 1
    return winner
