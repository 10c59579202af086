"""Where the UAV is, what is left of its length budget, and so which moves are legal."""

import copy
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ckm_gym.routing.lattice import UNREACHABLE, Lattice, offset_between
from ckm_gym.routing.segments import room_for_crossings, trace, walk
from ckm_gym.support.arrays import Bools, Cell, Floats, Ints
from ckm_gym.support.compiling import helper, kernel, signed
from ckm_gym.support.errors import InputError
from ckm_gym.support.records import Row, dtype_of

TOLERANCE = 1e-9


class UavState:
    """A UAV in the round under way."""

    position: int
    came_from: int  # The position before the last step.
    start: int
    goal: int
    in_round: int
    left: float  # Of the budget.
    budget: float
    legs: int  # Flown so far.
    time_s: float  # On the mission's clock, which all UAVs of a fleet share.
    own_time_s: float  # When its own last leg ended.
    sector: int  # That it is attached to, or -1.
    outage_run: float  # The length flown in outage without a break,
    longest_run: float  # and the longest such length.
    observed_outage_run: float  # `outage_run` as the UAV itself can tell it: with noise, from its readings.
    exact_outage: float  # In the round so far, by each model,
    spherical_outage: float
    observed_outage: float  # and by the task's model as the UAV can tell it.
    fading: float  # The probability of outage under fading where it is; negative until that is worked out.
    surprise_db: float  # The last fresh reading, less its estimate.
    residual_db: float  # A running mean of the readings less their estimates, over the fresh cells.


UAV_STATE = dtype_of(UavState)
_AT_TAKE_OFF = dict.fromkeys(UavState.__annotations__, 0) | {"sector": -1, "fading": -1}


class FleetState(NamedTuple):
    """UAVs that share a goal: the lattice's neighbours, the steps from each cell to the goal, and each one's state."""

    neighbours: Ints
    steps: Ints
    uavs: Any
    trails: Ints  # [UAV, leg]: the cell at which each ended.


class Navigation:
    """One UAV's current round. Cells are flat indices and lengths are in cells."""

    def __init__(self, lattice: Lattice, goal: int, endurance: float = 1.0) -> None:
        self.lattice = lattice
        self.goal = goal
        self.endurance = endurance
        self.neighbours = lattice.neighbours
        self.steps = lattice.steps_from(goal)
        self.fleet = Row(FleetState(self.neighbours, self.steps, np.zeros(1, UAV_STATE), np.zeros((1, 0), np.int64)))
        self.uav = 0
        self._begin(position=goal, in_round=-1)

    def team(self, count: int, most_legs: int = 0) -> list["Navigation"]:
        """So many UAVs in this one's state, which the compiled step moves together."""
        alone = self.fleet.arrays
        team = [copy.copy(self) for _ in range(count)]
        fleet = Row(alone._replace(uavs=alone.uavs.repeat(count), trails=np.zeros((count, most_legs), np.int64)))
        for uav, navigation in enumerate(team):
            navigation.fleet = fleet
            navigation.uav = uav
            navigation._rehearsed = self.path[1:]
        return team

    @property
    def path(self) -> list[int]:
        """This round's waypoints so far, the start first."""
        state = self.state
        return [int(state["start"]), *self.fleet.arrays.trails[self.uav, : state["legs"]].tolist(), *self._rehearsed]

    @property
    def state(self) -> Any:
        """The `UavState`, whose fields Python reads fastest by name: `state["left"]`."""
        return self.fleet.arrays.uavs[self.uav]

    @property
    def position(self) -> int:
        """The UAV's cell."""
        return self.fleet.arrays.uavs["position"].item(self.uav)  # type: ignore[no-any-return]

    @property
    def left(self) -> float:
        """What remains of this round's budget."""
        return self.fleet.arrays.uavs["left"].item(self.uav)  # type: ignore[no-any-return]

    @property
    def round(self) -> int:
        """The round being flown."""
        return self.fleet.arrays.uavs["in_round"].item(self.uav)  # type: ignore[no-any-return]

    @cached_property
    def order(self) -> Ints:
        """The reachable cells, each after its neighbours that are nearer to the goal.

        Rows are swept outwards from the goal, which suits the CPU's cache as a breadth-first order does not. Cells
        that obstacles put at a longer detour come in later sweeps.
        """
        offsets = [np.abs(axis) for axis in self.lattice.offsets_from(self.lattice.cell(self.goal))]
        x, y, z = (np.argsort(axis.reshape(-1)).astype(np.int32) for axis in offsets)
        cells: Ints = (x[:, None] * (len(y) * len(z)) + (y[:, None] * len(z) + z).reshape(-1)).reshape(-1)
        if not self.lattice.has_obstacles:
            return cells
        cells = cells[self.steps[cells] < UNREACHABLE]
        detour = self.steps - (offsets[0] + offsets[1] + offsets[2]).reshape(-1)
        return cells[np.argsort(detour[cells], kind="stable")]

    def take_off(self, start: int, budget: float | None = None, time_s: float = 0.0) -> None:
        """Begin the next round, by default with the budget that `endurance` gives."""
        budget = self.budget_from(start) if budget is None else budget
        self._begin(
            position=start, in_round=self.round + 1, left=budget, budget=budget, time_s=time_s, own_time_s=time_s
        )

    def budget_from(self, start: int) -> int:
        """The length budget of a round that begins in a cell."""
        return math.floor(self.endurance * self.steps.item(start) + TOLERANCE)

    def _begin(self, **fields: Any) -> None:
        ends = {"came_from": fields["position"], "start": fields["position"], "goal": self.goal}
        self.fleet.arrays.uavs[self.uav] = tuple((_AT_TAKE_OFF | ends | fields).values())
        self._rehearsed: list[int] = []

    def rehearse(self, cell: int) -> None:
        """Move straight to a cell without scoring or measuring, as a planner does to try a route."""
        uavs = self.fleet.arrays.uavs
        uavs["left"][self.uav] -= math.dist(self.lattice.cell(self.position), self.lattice.cell(cell))
        uavs["came_from"][self.uav] = self.position
        uavs["position"][self.uav] = cell
        self._rehearsed.append(cell)

    def action_mask(self) -> Ints:
        """Six int8 flags, for the legal moves."""
        mask = np.empty(6, np.int8)
        fill_mask(self.neighbours, self.steps, self.position, self.left, mask)
        return mask

    def step_towards_goal(self) -> int:
        """Of the neighbours on a shortest lattice route, the one nearest to the goal."""
        return nearer_neighbour(self.neighbours, self.steps, self.position, self.goal, *self.lattice.shape[1:])

    def ways_home(self, cells: Ints) -> Floats:
        """The length kept in reserve at some cells: straight to the goal if that is clear, else along the lattice."""
        lengths = np.empty(len(cells))
        blocked = self.lattice.blocked
        arguments = self.steps, self.goal, self.lattice.has_obstacles, room_for_crossings(blocked)
        _ways_home(blocked, np.asarray(cells, np.int64), *arguments, lengths)
        return lengths

    def way_home(self, cell: int) -> float:
        """`ways_home` for one cell."""
        return float(self.ways_home(np.array([cell]))[0])

    def can_fly_to(self, cell: int) -> bool:
        """Whether the segment to a cell has a length, is clear, and leaves enough budget to reach the goal."""
        _, length, clear = trace(self.lattice.blocked, self.position, cell)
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
    if lattice.steps_from(lattice.flat(goal))[lattice.flat(start)] == UNREACHABLE:
        raise InputError(f"The goal {goal} cannot be reached from {start}: blocked cells cut it off. Move one of them.")


@helper
def is_open(steps: Ints, cell: int, left: float) -> bool:
    """Whether a neighbour is free, and the goal can be reached from it with the budget that is left there."""
    return cell >= 0 and steps[cell] <= left


@kernel
def fill_mask(neighbours: Ints, steps: Ints, here: int, left: float, mask: Ints) -> None:
    """Flag the legal moves. After the last arrival the budget does not count, so that a mask is never empty."""
    after = left - 1 if steps[here] else np.inf
    for move in range(6):
        mask[move] = is_open(steps, signed(neighbours[here, move]), after)


@kernel
def nearer_neighbour(neighbours: Ints, steps: Ints, here: int, goal: int, ny: int, nz: int) -> int:
    """Choose, of the neighbours on a shortest lattice route, the one nearest to the goal."""
    best = -1
    least = 2**62
    for move in range(6):
        cell = signed(neighbours[here, move])
        if cell >= 0 and steps[cell] < steps[here]:
            dx, dy, dz = offset_between(goal, cell, ny, nz)
            if dx * dx + dy * dy + dz * dz < least:
                best = cell
                least = dx * dx + dy * dy + dz * dz
    return best


@kernel
def _ways_home(
    blocked: Bools, cells: Ints, steps: Ints, goal: int, obstacles: bool, crossings: Floats, lengths: Floats
) -> None:
    _, ny, nz = blocked.shape
    for n in range(len(cells)):
        cell = cells[n]
        dx, dy, dz = offset_between(goal, cell, ny, nz)
        clear = not obstacles or walk(blocked, cell, goal, crossings)[2]
        lengths[n] = np.sqrt(dx * dx + dy * dy + dz * dz) if clear else steps[cell]
