"""(P2) within a length budget: Dijkstra where that is exact, and otherwise a guided beam search."""

import numpy as np

from ckm_baselines.solvers import beam
from ckm_baselines.solvers.dijkstra import cheapest
from ckm_gym.flight.lattice import breadth_first
from ckm_gym.support.arrays import Floats, Ints

DEFAULT_BEAM = 256
_TIE_BREAK = 1e-9  # Among equally cheap routes, take the shortest.
MAX_STATES = 4_000_000  # Cells times detours; past this the search keeps to a corridor.


def best_route(
    neighbours: Ints, cost: Floats, bonus: Floats, start: int, goal: int, budget: int, width: int = DEFAULT_BEAM
) -> Ints:
    """The walk of at most `budget` moves with the least sum of `cost` per entry, less `bonus` once per cell.

    Returns the cells after the start; the goal comes last and nowhere else. Charging a cell on entry differs
    from the paper's half-and-half edge weights w_s by a constant, so the optimum is the same.
    """
    steps, order = breadth_first(neighbours, [goal])
    budget = max(budget, int(steps[start]))
    net = cost - bonus + _TIE_BREAK
    if (least := float(net.min())) > 0:
        route = cheapest(neighbours, net, start, [goal], least * steps).route(goal)
        if len(route) <= budget:
            return route
    detours = (budget - int(steps[start])) // 2
    to_reach = (breadth_first(neighbours, [start])[0][order] + steps[order] - steps[start]) // 2
    bonus = bonus.copy()
    bonus[start] = 0

    def solve(keep: Ints, detours: int, width: int) -> Ints:
        cells = order[keep]
        local = np.full(len(cost) + 1, -1, np.int32)
        local[cells] = np.arange(len(cells))
        graph, costs, bonuses = local[neighbours[cells]], cost[cells], bonus[cells]
        guide = beam.relaxed_cost_to_go(graph, to_reach[keep], costs, bonuses, detours)
        walk, _ = beam.search(graph, costs, bonuses, guide, int(local[start]), int(steps[start]) + 2 * detours, width)
        return cells[walk].astype(np.int64)

    keep = np.flatnonzero(to_reach <= detours)
    if len(keep) * (detours + 1) > MAX_STATES:
        # The corridor surrounds the best route that takes the few detours we can afford over the whole area.
        affordable = max(MAX_STATES // len(keep) - 1, 0)
        spine = np.append(solve(np.flatnonzero(to_reach <= affordable), affordable, 16), start)
        away = breadth_first(neighbours, spine)[0][order[keep]]
        room = max(MAX_STATES // (detours + 1), 1)
        keep = keep[away <= np.partition(away, room - 1)[room - 1]]
    return solve(keep, detours, width)
