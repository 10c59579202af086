"""How a mission is shown to a policy: the space, and the parts of an observation."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ckm_gym.flight.mission import Mission
from ckm_gym.flight.missions import Missions
from ckm_gym.flight.task import Task
from ckm_gym.observation import features, team, views
from ckm_gym.observation.guide import Guide
from ckm_gym.observation.kinds import observation_of
from ckm_gym.support.arrays import Cell, Floats, Ints


class _MaskKeys(NamedTuple):
    observation: str
    mask: str


# By the value of `mask_in_observation`.
_MASK_KEYS: dict[bool | str, _MaskKeys] = {
    True: _MaskKeys("obs", "mask"),  # Tianshou's.
    "pettingzoo": _MaskKeys("observation", "action_mask"),
    "rllib": _MaskKeys("observations", "action_mask"),
}


def view_shape(task: Task) -> Cell | None:
    """The cells in the map view, if the observation has one."""
    view = observation_of(task).view
    return None if view is None else view.shape(task)


def space_of(task: Task, own_features: int = 0) -> spaces.Space[Any]:
    """The observation space, for an environment that appends so many features of its own."""
    space: spaces.Space[Any] = spaces.Box(-1, 1, (observation_of(task).size + own_features,), np.float32)
    if shape := view_shape(task):
        space = spaces.Dict(features=space, map=spaces.Box(-1, 1, (len(views.CHANNELS), *shape), np.float32))
    if keys := _MASK_KEYS.get(task.presentation.mask_in_observation):
        space = spaces.Dict({keys.observation: space, keys.mask: spaces.Box(0, 1, (6,), np.int8)})
    return space


def without_team(observation: Any) -> Any:
    """Cut a fleet's observation down to what a single UAV is shown, wherever in it the vector is."""
    if not isinstance(observation, dict):
        return observation[: -team.SIZE]
    (key,) = observation.keys() & {"features", *(keys.observation for keys in _MASK_KEYS.values())}
    return observation | {key: without_team(observation[key])}


class Observer:
    """Makes the observations of the missions that one owner holds."""

    def __init__(self, owner: Missions, task: Task) -> None:
        self._owner = owner
        self._presentation = task.presentation
        self._kind = observation_of(task)
        self._view_shape = view_shape(task)
        self._mask_keys = _MASK_KEYS.get(task.presentation.mask_in_observation)
        self._guides: dict[int, list[Guide]] = {}  # By row and UAV.
        self.features = self._kind.base.maker(owner)
        self.size = self._kind.size
        self.is_compiled = self._kind.guide is None and self._kind.view is None  # `observe` then makes all of it.

    def begin(self, mission: Mission) -> None:
        """Follow a new mission in place of the one that had its row."""
        if self._kind.guide:
            self._guides[mission.row] = [
                self._kind.guide(uav.knowledge, uav.navigation, self._presentation) for uav in mission.uavs
            ]
        self.features.begin_round(mission)

    def after_arrival(self, mission: Mission) -> None:
        """Do what is done once a round."""
        if not mission.finished:
            self.features.begin_round(mission)

    def observe(self, vectors: Floats, masks: Ints) -> None:
        """Fill in the action masks, and the compiled part of each UAV's vector."""
        self.features.observe(vectors, masks)
        if self._kind.kernel:
            self._owner.observe(self._kind.kernel, vectors)

    def completed(self, mission: Mission, vector: Floats, uav: int = 0) -> Any:
        """Add the guide's features, or the view of the map, to a vector that `observe` has filled in."""
        if self._guides:
            self._guides[mission.row][uav].observe(vector[features.SIZE : self.size])
        if self._kind.view is None or self._view_shape is None:
            return vector
        knowledge = mission.uavs[uav].knowledge
        corner = self._kind.view.corner(knowledge.position, self._view_shape)
        return {"features": vector, "map": views.view(knowledge, corner, self._view_shape)}

    def with_mask(self, observation: Any, mask: Ints) -> Any:
        """Put the action mask beside an observation, if `mask_in_observation` asks for that."""
        if self._mask_keys is None:
            return observation
        return {self._mask_keys.observation: observation, self._mask_keys.mask: mask.copy()}
