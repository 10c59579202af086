"""Where the UAV is, what is left of its length budget, and so which moves are legal."""

import math
from functools import cached_property

import numpy as np

from ckm_gym.flight.lattice import UNREACHABLE, Lattice, breadth_first
from ckm_gym.flight.segments import trace
from ckm_gym.support.arrays import Cell, Ints, kernel
from ckm_gym.support.errors import InputError

TOLERANCE = 1e-9
_MASKS = ((np.arange(64)[:, None] >> np.arange(6)) & 1).astype(np.int8)


class Navigation:
    """The state of the current round. Cells are flat indices and lengths are in cells."""

    def __init__(self, lattice: Lattice, goal: int, endurance: float) -> None:
        self.lattice, self.goal, self.endurance = lattice, goal, endurance
        self.steps, _ = breadth_first(lattice.neighbours, [goal])
        self._open_moves, self._closer_moves = _move_bits(lattice.neighbours, self.steps)
        self.round = -1
        self.position, self.path = goal, [goal]
        self.budget = self.left = 0.0

    @cached_property
    def order(self) -> Ints:
        """The reachable cells, each after its neighbours that are nearer to the goal.

        Rows are swept outwards from the goal, which suits the CPU's cache as a breadth-first order does not. Cells
        that obstacles put at a longer detour come in later sweeps.
        """
        offsets = [np.abs(axis) for axis in self.lattice.offsets_from(self.lattice.cell(self.goal))]
        outwards = np.ix_(*(np.argsort(axis.reshape(-1)) for axis in offsets))
        cells = np.arange(len(self.steps), dtype=np.int32).reshape(self.lattice.shape)[outwards].reshape(-1)
        if not self.lattice.has_obstacles:
            return cells
        cells = cells[self.steps[cells] < UNREACHABLE]
        detour = self.steps - (offsets[0] + offsets[1] + offsets[2]).reshape(-1)
        return cells[np.argsort(detour[cells], kind="stable")]

    def take_off(self, start: int) -> None:
        """Begin the next round."""
        self.round += 1
        self.position, self.path = start, [start]
        self.budget = self.left = float(math.floor(self.endurance * self.steps.item(start) + TOLERANCE))

    def advance(self, cell: int, length: float) -> None:
        """Arrive at a cell after flying a length."""
        self.position = cell
        self.path.append(cell)
        self.left -= length

    def legal_moves(self) -> int:
        """A bit for each legal move. On a lattice a move takes the UAV one step nearer to the goal or one farther."""
        here = self.position
        spare = self.left - self.steps.item(here) >= 2
        return int((self._open_moves if spare else self._closer_moves).item(here))

    def action_mask(self) -> Ints:
        """`legal_moves` as six int8 flags."""
        return _MASKS[self.legal_moves()].copy()  # type: ignore[no-any-return]

    def step_towards_goal(self) -> int:
        """Of the neighbours on a shortest lattice route, the one nearest to the goal."""
        neighbours, bits = self.lattice.neighbours, self._closer_moves.item(self.position)
        closer = [neighbours.item(self.position, move) for move in range(6) if bits >> move & 1]
        goal = self.lattice.cell(self.goal)
        return int(min(closer, key=lambda cell: math.dist(self.lattice.cell(cell), goal)))

    def way_home(self, cell: int) -> float:
        """The length kept in reserve at a cell: straight to the goal if that is clear, else along the lattice."""
        if not self.lattice.has_obstacles:
            return math.dist(self.lattice.cell(cell), self.lattice.cell(self.goal))
        _, _, length, clear = trace(self.lattice.blocked, cell, self.goal)
        return length if clear else float(self.steps.item(cell))

    def can_fly_to(self, cell: int) -> bool:
        """Whether the segment to a cell has a length, is clear, and leaves enough budget to reach the goal."""
        _, _, length, clear = trace(self.lattice.blocked, self.position, cell)
        return clear and length > 0 and length + self.way_home(cell) <= self.left + TOLERANCE

    def hop_towards_goal(self) -> int:
        """A waypoint that is always legal: the goal if it is in sight, else one lattice step towards it."""
        return self.goal if self.can_fly_to(self.goal) else self.step_towards_goal()


def check_ends(lattice: Lattice, start: Cell | None, goal: Cell | None) -> None:
    """Refuse a start and a goal, inside the grid, between which no round can be flown."""
    for name, cell in (("start", start), ("goal", goal)):
        if cell is not None and lattice.blocked[cell]:
            raise InputError(f"The {name} {cell} is in a blocked cell (a building or no-fly zone). Choose a free one.")
    if start is None or goal is None:
        return
    if start == goal:
        raise InputError(f"The start and the goal are the same cell, {start}. Choose two different cells.")
    if breadth_first(lattice.neighbours, [lattice.flat(goal)])[0][lattice.flat(start)] == UNREACHABLE:
        raise InputError(f"The goal {goal} cannot be reached from {start}: blocked cells cut it off. Move one of them.")


@kernel
def _move_bits(neighbours: Ints, steps: Ints) -> tuple[Ints, Ints]:
    free, closer = np.zeros(len(steps), np.uint8), np.zeros(len(steps), np.uint8)
    for cell in range(len(steps)):
        for move in range(6):
            other = neighbours[cell, move]
            if other >= 0:
                free[cell] |= 1 << move
                closer[cell] |= (steps[other] < steps[cell]) << move
    return free, closer
