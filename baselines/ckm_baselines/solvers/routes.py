"""(P2) within a length budget: Dijkstra where that is exact, and otherwise a guided beam search."""

import math
from typing import NamedTuple

import numpy as np

from ckm_baselines.solvers import beam
from ckm_baselines.solvers.dijkstra import cheapest
from ckm_baselines.solvers.memory import Limit, memory_for, shape_of
from ckm_gym.kit.basics import Floats, Ints
from ckm_gym.planning import Lattice, Link, region_of, relaxed_cost_to_go

DEFAULT_BEAM = 256
_TIE_BREAK = 1e-9  # Among equally cheap routes, take the shortest.
MAX_STATES = 4_000_000  # Cells times detours; past this the search keeps to a corridor.
_MAX_MEMORY = 40_000_000  # The same, times last moves and levels of outage.


class Reserved(NamedTuple):
    """Other UAVs' routes as flat cells, each from where it is now; what meeting one costs; and where that is free."""

    routes: list[Ints]
    cost: float
    depot: int


def best_route(
    lattice: Lattice,
    cost: Floats,
    bonus: Floats,
    start: int,
    goal: int,
    budget: int,
    width: int = DEFAULT_BEAM,
    link: Link | None = None,
    *,
    reserved: Reserved | None = None,
    turns: Floats | None = None,
    limit: Limit | None = None,
    is_farsighted: bool = False,
) -> Ints:
    """The walk of at most `budget` moves with the least sum of `cost` per entry, less `bonus` once per cell,
    and the costs of the `link`, of meeting a `reserved` route, of `turns` as a `Memory` has them, and of a `limit`.

    With `is_farsighted`, the search expects long outage in the rest of a route too.
    Returns the cells after the start; the goal comes last and nowhere else. Charging a cell on entry differs
    from the paper's half-and-half edge weights w_s by a constant, so the optimum is the same.
    """
    net = cost - bonus + _TIE_BREAK
    is_plain = turns is None and limit is None
    if (least := float(net.min())) > 0 and is_plain and link is None and not (reserved and reserved.routes):
        route = cheapest(lattice.neighbours, net, start, [goal], least * lattice.outwards_from(goal)[0]).route(goal)
        if len(route) <= budget:
            return route
    bonus = bonus.copy()
    bonus[start] = 0
    turns = np.zeros((7, 6)) if turns is None else turns
    states = (
        MAX_STATES if is_plain else min(_MAX_MEMORY // math.prod(shape_of(turns, bool(bonus.any()), limit)), MAX_STATES)
    )
    wary = cost if limit is None else cost + limit.cost / (limit.allowance + 1) * limit.outage  # To place a corridor.
    region = region_of(lattice, wary, bonus, start, goal, budget, states)
    first = int(region.local[start])
    costs = cost[region.cells]
    bonuses = bonus[region.cells]
    shortest = int(region.steps[first])
    detours = max(budget - shortest, 0) // 2
    further = link.long_outage_by_cell(region.cells) if link and is_farsighted else np.zeros(1)
    link = link and link.within(region.cells)
    to_reach = region.detours_to_reach(first)
    move_cost = None if link is None else link.handover
    guide = (
        relaxed_cost_to_go(region.neighbours, to_reach, costs + further, bonuses, detours, move_cost)
        if is_plain
        else memory_for(region, to_reach, costs + further, bonuses, detours, move_cost, turns, limit)
    )
    others, conflict_cost, depot = reserved or Reserved([], 0.0, -1)
    taken = np.full((len(others), max(map(len, others), default=0)), -1)
    for row, other in zip(taken, others, strict=True):
        row[: len(other)] = region.local[other]
    graph = beam.Graph(
        region.neighbours, costs, bonuses, taken, conflict_cost, not further.any(), int(region.local[depot])
    )
    walk = beam.search(graph, guide, first, shortest + 2 * detours, width, link)
    return region.cells[walk].astype(np.int64)
