"""Beam search for the cheapest walk of bounded length, where each cell pays its bonus once.

Cells are numbered by their distance from the goal, which is cell 0. A lattice move takes a walk one step nearer or
one farther, so the budget is a number of detours: steps away from the goal, each of which costs two moves.
"""

import numpy as np

from ckm_gym.support.arrays import Floats, Ints, kernel

_CELL_SHARE = 8  # At most this fraction of the beam (1 in 8) ends in one cell, which keeps the beam spread out.


@kernel
def relaxed_cost_to_go(
    neighbours: Ints, detours_to_reach: Ints, cost: Floats, bonus: Floats, detours: int
) -> tuple[Floats, Floats, Ints]:
    """By [detours left, cell]: the least cost to go, the least with another first move, and the best first move.

    A bonus is paid at every visit except on an immediate reversal, so this is a lower bound, and exact without bonuses.
    """
    shape = (detours + 1, len(cost))
    best, second = np.full(shape, np.inf, np.float32), np.full(shape, np.inf, np.float32)
    first_move = np.zeros(shape, np.int8)
    for left in range(detours + 1):
        best[left, 0] = second[left, 0] = 0
        for cell in range(1, len(cost)):
            if detours_to_reach[cell] + left > detours:
                continue
            lowest = runner_up = np.inf
            for move in range(6):
                other = neighbours[cell, move]
                after = left - (other > cell)
                if other < 0 or after < 0:
                    continue
                onward = best[after, other]
                if first_move[after, other] == move ^ 1:
                    onward = min(second[after, other], onward + bonus[cell])
                value = cost[other] - bonus[other] + onward
                if value < lowest:
                    first_move[left, cell] = move
                lowest, runner_up = min(lowest, value), min(runner_up, max(lowest, value))
            best[left, cell], second[left, cell] = lowest, runner_up
    return best, second, first_move


@kernel
def search(
    neighbours: Ints,
    cost: Floats,
    bonus: Floats,
    guide: tuple[Floats, Floats, Ints],
    start: int,
    moves: int,
    width: int,
) -> tuple[Ints, float]:
    """The best walk found from `start` to cell 0, without the start, and its cost."""
    best, second, first_move = guide
    words = len(cost) // 64 + 1
    paid, next_paid = np.zeros((width, words), np.uint64), np.zeros((width, words), np.uint64)
    cells, parents = np.empty((moves + 1, width), np.int32), np.empty((moves + 1, width), np.int32)
    # Of each walk in the beam: cost so far, detours left, and a hash of the set of cells that have paid.
    spent, left, signature = np.zeros(width), np.zeros(width, np.int64), np.zeros(width, np.uint64)
    rank, new_spent = np.empty(6 * width), np.empty(6 * width)
    new_cell, new_parent, new_left = np.empty((3, 6 * width), np.int64)
    new_signature = np.empty(6 * width, np.uint64)
    seen, crowd = np.empty(4 * width, np.uint64), np.zeros(len(cost), np.int32)
    cells[0, 0], left[0], size = start, len(best) - 1, 1
    winner, winner_depth, winner_cost = 0, 0, np.inf
    for depth in range(moves):
        count = 0
        for walk in range(size):
            cell = cells[depth, walk]
            for move in range(6):
                other = neighbours[cell, move]
                after = left[walk] - (other > cell)
                if other < 0 or after < 0:
                    continue
                pays = bonus[other] > 0 and not paid[walk, other >> 6] >> np.uint64(other & 63) & np.uint64(1)
                total = spent[walk] + cost[other] - (bonus[other] if pays else 0.0)
                if other == 0:
                    if total < winner_cost:
                        winner, winner_depth, winner_cost = walk, depth, total
                    continue
                onward = best[after, other]
                if first_move[after, other] == move ^ 1:
                    onward = min(second[after, other], onward + bonus[cell])
                if total + onward < winner_cost:
                    rank[count], new_spent[count] = total + onward, total
                    new_cell[count], new_parent[count], new_left[count] = other, walk, after
                    new_signature[count] = signature[walk] ^ (_mix(other) if pays else np.uint64(0))
                    count += 1
        size = 0
        seen[:] = 0
        for n in np.argsort(rank[:count], kind="mergesort"):
            cell = new_cell[n]
            if crowd[cell] > width // _CELL_SHARE or _repeats(seen, new_signature[n] ^ _mix(cell + len(cost))):
                continue
            cells[depth + 1, size], parents[depth + 1, size] = cell, new_parent[n]
            spent[size], left[size], signature[size] = new_spent[n], new_left[n], new_signature[n]
            for word in range(words):
                next_paid[size, word] = paid[new_parent[n], word]
            next_paid[size, cell >> 6] |= np.uint64(1) << np.uint64(cell & 63)
            crowd[cell] += 1
            size += 1
            if size == width:
                break
        for walk in range(size):
            crowd[cells[depth + 1, walk]] = 0
        paid, next_paid = next_paid, paid
    route = np.zeros(winner_depth + 1, np.int64)
    for depth in range(winner_depth, 0, -1):
        route[depth - 1], winner = cells[depth, winner], parents[depth, winner]
    return route, winner_cost


@kernel
def _mix(number: int) -> np.uint64:
    """The SplitMix64 finaliser."""
    bits = (np.uint64(number) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


@kernel
def _repeats(seen: Ints, key: np.uint64) -> bool:
    """Add a key to an open-addressed set. Returns whether it was there."""
    slot = np.int64(key >> np.uint64(1)) % len(seen)
    while seen[slot] and seen[slot] != key:
        slot = (slot + 1) % len(seen)
    found = seen[slot] == key
    seen[slot] = key
    return found  # type: ignore[no-any-return]
