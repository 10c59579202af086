"""The cost to go where a move's price depends on the way there: on the last move, and on the outage so far.

The outage so far is a level: the number of cells entered in outage. At the top level the limit is passed.
Cells are taken to be in outage independently, and a route to be changed as the levels come out. So this is a lower
bound for a fixed route, and exact where outage is known and no cell pays a bonus.
"""

from typing import Any, NamedTuple

import numpy as np

from ckm_gym.kit.basics import Floats, Ints, helper, ordering_kernel, signed
from ckm_gym.kit.routing import Region, detours_after

_MOST_LEVELS = 48


class Limit(NamedTuple):
    """The price of passing a limit on outage, what is left of it in cell lengths, and the flat chance of outage."""

    cost: float
    allowance: float
    outage: Floats


class Memory(NamedTuple):
    """Over a `Region`'s cells."""

    turns: Floats  # [last move, move], with a seventh row for the first move.
    outage: Floats
    grain: float  # A cell in outage raises the level with this probability, so that a high limit needs few levels.
    at_goal: Floats  # [level, whether the goal is in outage]: the cost of arriving, of which half a cell counts.
    to_go: Floats  # [detours left, cell, last move, level]; with one entry for the last move if that does not matter.


def shape_of(turns: Floats, has_bonus: bool, limit: Limit | None) -> tuple[int, int]:
    """How many last moves and levels a cell needs."""
    levels = 1 if limit is None else min(int(limit.allowance), _MOST_LEVELS) + 2
    return 6 if has_bonus or np.ptp(turns[:6], axis=0).any() else 1, levels


def memory_for(
    region: Region,
    to_reach: Ints,
    cost: Floats,
    bonus: Floats,
    detours: int,
    move_cost: Floats | None,
    turns: Floats,
    limit: Limit | None,
) -> Memory:
    """`cost`, `bonus` and `move_cost` are over the region, as for `relaxed_cost_to_go`."""
    last_moves, levels = shape_of(turns, bool(bonus.any()), limit)
    at_goal = np.zeros((levels, 2))
    outage = np.zeros(len(cost))
    grain = 1.0
    if limit is not None:
        outage[:] = limit.outage[region.cells]
        grain = min((levels - 1) / (int(limit.allowance) + 1), 1.0)
        at_goal[-1] = limit.cost
        at_goal[-2, 1] = limit.cost if limit.allowance % 1 < 0.5 else 0.0
    memory = Memory(turns, outage, grain, at_goal, np.empty((detours + 1, len(cost), last_moves, levels), np.float32))
    _sweep(
        region.neighbours, to_reach, cost, bonus, np.zeros((len(cost), 6)) if move_cost is None else move_cost, memory
    )
    return memory


@helper
def onward(memory: Memory, detours: int, cell: int, move: int, level: int, outage: float) -> Any:
    """The cost to go on entering a cell by a move at a level, before the cell's own outage has counted."""
    if cell == 0:
        return memory.at_goal[level, 0] + outage * (memory.at_goal[level, 1] - memory.at_goal[level, 0])
    by_level = memory.to_go[detours, cell, move if memory.to_go.shape[2] > 1 else 0]
    return by_level[level] + memory.grain * outage * (by_level[min(level + 1, len(by_level) - 1)] - by_level[level])


@ordering_kernel
def _sweep(neighbours: Ints, to_reach: Ints, cost: Floats, bonus: Floats, move_cost: Floats, memory: Memory) -> None:
    """A cell's nearer neighbours come before it, and its farther ones have a detour less. Turning back pays nothing."""
    to_go = memory.to_go
    most, _, last_moves, levels = to_go.shape
    for left in range(most):
        for cell in range(1, len(cost)):
            if to_reach[cell] + left >= most:
                continue
            entry = to_go[left, cell]
            for last in range(last_moves):
                for level in range(levels):
                    entry[last, level] = 1e30
            for move in range(6):
                other = signed(neighbours[cell, move])
                after = detours_after(left, cell, other)
                for level in range(levels if after >= 0 else 0):
                    value = cost[other] - bonus[other] + move_cost[cell, move]
                    value += onward(memory, after, other, move, level, memory.outage[other])
                    for last in range(last_moves):
                        total = value + memory.turns[last, move] + (bonus[other] if last == move ^ 1 else 0.0)
                        entry[last, level] = min(entry[last, level], total)
