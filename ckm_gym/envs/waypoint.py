"""Free flight along straight segments."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ckm_gym.envs.assigning import fixed_when_made
from ckm_gym.envs.base import MissionEnv, Step
from ckm_gym.flight.mission import Mission
from ckm_gym.flight.task import Task, check_cell
from ckm_gym.support.arrays import Floats
from ckm_gym.support.errors import InputError


class WaypointEnv(MissionEnv):
    """`CKMWaypoint-v1`, and `CKMWaypoint-v0`, which differs only in its default `outage_model`.

    Actions: `MultiDiscrete(grid shape)`: fly straight to that cell. A segment of no length, one that touches a
        blocked cell, or one that leaves too little budget is flagged and replaced: by the segment to the goal
        if that is clear, else by one lattice step towards it. Every action uses budget, so every episode ends.
    Observations: as `CKMFlight-v0`, followed by the position and the goal as shares of the grid.
    Reward: -(T + mu1 O + mu2 D M) / D, with O exact in v1 and by the paper's spherical approximation in v0.
    Start, end and arguments: as `CKMFlight-v0`. A round ends at the goal, not on passing through it.
    """

    _own_features = 6

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._grid = self._task.common_shape("A waypoint as an action")
        self.action_space = spaces.MultiDiscrete(list(self._grid))

    def _accept(self, name: str, task: Task) -> None:
        if task.common_shape("A waypoint as an action") != self._grid:
            raise fixed_when_made(name, "it would change the actions")
        super()._accept(name, task)

    def step(self, action: Any) -> Step:
        """Fly one segment."""
        mission, index = self._in_flight(), np.asarray(action)
        navigation = mission.navigation
        if index.shape != (3,) or index.dtype.kind not in "iu":
            raise InputError(f"A waypoint is three whole numbers (i, j, k), not {action!r}.")
        i, j, k = index.tolist()
        check_cell("The waypoint", (i, j, k), navigation.lattice.shape)
        return self._result(mission, mission.fly(navigation.lattice.flat((i, j, k))))

    def _add_features(self, mission: Mission, out: Floats) -> None:
        knowledge = mission.knowledge
        ends, sides = knowledge.position + knowledge.goal, knowledge.lattice.shape * 2
        out[:] = [(index + 0.5) / side for index, side in zip(ends, sides, strict=True)]
