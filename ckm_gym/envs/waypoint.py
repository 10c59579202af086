"""Free flight along straight segments."""

from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import spaces

from ckm_gym.envs.assigning import fixed_when_made
from ckm_gym.envs.base import SingleEnv, Step, check_grid
from ckm_gym.flight.mission import Mission
from ckm_gym.flight.task import Task, checked_waypoint
from ckm_gym.support.arrays import Cell, Floats


class WaypointEnv(SingleEnv):
    """`CKMWaypoint-v0`, from which `CKMWaypoint-v1` differs only in its default `outage_model`.

    Actions: `MultiDiscrete(grid shape)`: fly straight to that cell. A segment of no length, one that touches a
        blocked cell, or one that leaves too little budget is flagged and replaced: by the segment to the goal
        if that is clear, else by one lattice step towards it. Every action uses budget, so every episode ends.
        With maps of several grids the space holds them all, and a cell beyond this episode's is replaced too.
    Observations: as `CKMFlight-v0`, followed by the position and the goal as shares of the grid.
    Reward: -(T + mu1 O + mu2 D M) / D, with O exact in v1 and by the paper's spherical approximation in v0.
    Start, end and arguments: as `CKMFlight-v0`. A round ends at the goal, not on passing through it.
    """

    _own_features = 6

    def __init__(self, task: Task | str | None = None, **settings: Any) -> None:
        super().__init__(task, **settings)
        self._reach: Cell | None = _reach_of(self.task)
        self.action_space = spaces.MultiDiscrete(list(self._reach))

    def serving_any_grid(self) -> Self:
        """Accept any cell, so that a function's maps may outgrow the action space, which planners do not use."""
        self._reach = None
        return self

    def _accept(self, name: str, task: Task) -> None:
        if self._reach not in (None, _reach_of(task)):
            raise fixed_when_made(name, "it would change the actions")
        super()._accept(name, task)

    def _begin(self, task: Task, rng: np.random.Generator) -> Mission:
        mission = super()._begin(task, rng)
        if self._reach and np.greater(mission.world.truth.shape, self._reach).any():
            check_grid(mission.world, self._reach)
        return mission

    def step(self, action: Any) -> Step:
        """Fly one segment."""
        mission = self._in_flight()
        navigation = mission.navigation
        i, j, k = checked_waypoint(action, self._reach or navigation.lattice.shape)
        nx, ny, nz = navigation.lattice.shape
        cell = navigation.lattice.flat((i, j, k)) if i < nx and j < ny and k < nz else navigation.position
        return self._result(mission, mission.fly(cell))

    def _add_features(self, mission: Mission, out: Floats) -> None:
        knowledge = mission.knowledge
        ends = knowledge.position + knowledge.goal
        sides = knowledge.lattice.shape * 2
        out[:] = [(index + 0.5) / side for index, side in zip(ends, sides, strict=True)]


class ExactWaypointEnv(WaypointEnv):
    """`CKMWaypoint-v1`."""

    _defaults: ClassVar = {"outage_model": "exact"}


def _reach_of(task: Task) -> Cell:
    """The least grid that holds every map's."""
    nx, ny, nz = np.max([outline.shape for outline in task.place.outlines.values()], axis=0).tolist()
    return nx, ny, nz
