"""The least cost from each cell to the goal within a length budget, which guides the planners and the agents.

A lattice move takes a walk one step nearer to the goal or one farther, so the budget is a number of detours: steps
away from the goal, each of which costs two moves.
"""

from typing import NamedTuple

import numpy as np

from ckm_gym.routing.lattice import Lattice, breadth_first
from ckm_gym.support.arrays import Floats, Ints
from ckm_gym.support.compiling import helper, ordering_kernel
from ckm_gym.support.records import viewed

_SPINE_SHARE = 4  # The search for a corridor's middle gets this fraction of the states.
# The cost to go on entering a cell, by whether its best move would send the walk straight back; and that move.
_ENTRY = np.dtype((np.record, [("cost", float, 2), ("best_move", float)]))


class CostToGo(NamedTuple):
    """By [detours left, cell]: the least cost to go, the least with another first move, and the best first move."""

    best: Floats
    second: Floats
    first_move: Ints


class Region(NamedTuple):
    """The cells that a walk may use, numbered by their distance from the goal, which is cell 0."""

    cells: Ints  # Their flat indices in the grid.
    local: Ints  # By flat index, the number here or -1.
    neighbours: Ints
    steps: Ints  # To the goal.

    def detours_to_reach(self, start: int) -> Ints:
        """The least number of detours on a walk from `start` to each cell."""
        return np.asarray((breadth_first(self.neighbours, [start])[0] + self.steps - self.steps[start]) // 2)


def region_of(
    lattice: Lattice, cost: Floats, bonus: Floats, start: int, goal: int, budget: int, max_states: int
) -> Region:
    """All cells within the budget; or if cells times detours exceed `max_states`, a corridor around a good route."""
    neighbours = lattice.neighbours
    steps, order = lattice.outwards_from(goal)
    # Oblique legs may have left only enough for a straight line.
    detours = max(budget - int(steps[start]), 0) // 2
    to_reach = (lattice.steps_from(start) + (steps - steps[start])).take(order) >> 1

    def within(cells: Ints) -> Region:
        local = np.full(len(cost) + 1, -1, np.int32)  # The extra entry serves a neighbour of -1.
        local[cells] = np.arange(len(cells))
        return Region(cells, local, local.take(neighbours.take(cells, axis=0)), steps[cells])

    cells = order[to_reach <= detours]
    room = max(max_states // (detours + 1), 1)
    if len(cells) <= room:
        return within(cells)
    # The corridor surrounds the best route that takes the few detours we can afford over the whole area.
    reached = np.bincount(to_reach[to_reach <= detours]).cumsum()
    states = reached * np.arange(1, len(reached) + 1)
    affordable = max(int(np.searchsorted(states, max_states // _SPINE_SHARE)) - 1, 0)
    wide = within(order[to_reach <= affordable])
    guide = relaxed_cost_to_go(
        wide.neighbours, to_reach[to_reach <= affordable], cost[wide.cells], bonus[wide.cells], affordable
    )
    spine = [int(wide.local[start])]
    while spine[-1]:
        spine.append(int(wide.neighbours[spine[-1], guide.first_move[affordable, spine[-1]]]))
        affordable -= spine[-1] > spine[-2]
    radius = int(np.sqrt(room / len(spine))) + 1
    while np.count_nonzero((away := breadth_first(neighbours, wide.cells[spine], radius)[0][cells]) <= radius) < room:
        radius *= 2
    return within(cells[away <= np.partition(away, room - 1)[room - 1]])


def relaxed_cost_to_go(
    neighbours: Ints, detours_to_reach: Ints, cost: Floats, bonus: Floats, detours: int, move_cost: Floats | None = None
) -> CostToGo:
    """Over a `Region`'s cells, where entering one has a `cost` and pays a `bonus`; `move_cost` is by [cell, move].

    A bonus is paid at every visit except on an immediate reversal, so this is a lower bound, and exact without bonuses.
    Only the states that `detours_to_reach` allows are filled in.
    """
    shape = (detours + 1, len(cost))
    result = CostToGo(np.empty(shape, np.float32), np.empty(shape, np.float32), np.empty(shape, np.int8))
    _sweep(neighbours, detours_to_reach, cost, bonus, move_cost, np.full(3 * (len(cost) + 1), np.inf), result)
    return result


@helper
def detours_after(detours: int, cell: int, other: int) -> int:
    """The detours left after a move between two cells of a `Region`; negative if it cannot be made."""
    return detours - (other > cell) if other >= 0 else -1


@helper
def cost_onward(to_go: CostToGo, detours: int, cell: int, move: int, bonus_behind: float) -> float:
    """The cost to go from a cell that `move` led to. Turning straight back does not earn the bonus behind again."""
    onward = np.float64(to_go.best[detours, cell])
    if cell and to_go.first_move[detours, cell] == move ^ 1:
        return min(np.float64(to_go.second[detours, cell]), onward + bonus_behind)
    return onward


@ordering_kernel
def _sweep(
    neighbours: Ints, to_reach: Ints, cost: Floats, bonus: Floats, move_cost: Floats | None, room: Floats, out: CostToGo
) -> None:
    """`entries[cell + 1]` is updated in place: a cell's nearer neighbours have had this sweep, and its farther ones,
    which cost a detour, only the one before.
    """
    best, second, first_move = out
    entries = viewed(room, _ENTRY)
    detours = len(out.best) - 1
    entries[1].cost[0] = entries[1].cost[1] = cost[0] - bonus[0]
    for left in range(detours + 1):
        best[left, 0] = second[left, 0] = first_move[left, 0] = 0
        for cell in range(1, len(cost)):
            if to_reach[cell] + left > detours:
                continue
            lowest = runner_up = np.inf
            first = 0
            for move in range(6):
                entry = entries[np.uint32(neighbours[cell, move] + 1)]
                value = entry.cost[np.uint32(entry.best_move == move ^ 1)]
                if move_cost is not None:
                    value += move_cost[cell, move]
                first += (value < lowest) * (move - first)
                lowest, runner_up = min(lowest, value), min(runner_up, max(lowest, value))
            best[left, cell] = lowest
            second[left, cell] = runner_up
            first_move[left, cell] = first
            net = cost[cell] - bonus[cell]
            back = bonus[np.uint32(max(neighbours[cell, np.uint32(first)], 0))]
            entry = entries[cell + 1]
            entry.cost[0] = net + np.float32(lowest)
            entry.cost[1] = net + min(np.float32(runner_up), np.float32(lowest) + back)
            entry.best_move = first
