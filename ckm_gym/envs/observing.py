"""How a mission is shown to a policy: the settings for it, the space, and the parts of an observation."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from gymnasium import spaces

from ckm_gym.envs import features, guide, team, views
from ckm_gym.flight.mission import Mission
from ckm_gym.flight.missions import Missions
from ckm_gym.flight.task import TASK_SETTINGS, Task, make_task
from ckm_gym.support.arrays import Cell, Floats
from ckm_gym.support.errors import UnknownKeywordError, unknown_name
from ckm_gym.support.settings import Settings, field_names, within


@dataclass(frozen=True)
class Presentation(Settings):
    """How a mission is shown, to a policy and to a person. None of it changes a flight's score."""

    observation: Literal["compact", "guided", "team", "local", "global"] = "compact"
    view_radius: int = within(7, 1, 200)
    team_share: float = within(0.55, 0, 1)
    render_mode: Literal["rgb_array", "human", "ansi"] | None = None

    @property
    def size(self) -> int:
        """The length of the feature vector, before an environment appends its own."""
        return features.SIZE + guide.SIZE * (self.observation in ("guided", "team"))

    def view_shape(self, task: Task) -> Cell | None:
        """The cells in the map view, if there is one."""
        if self.observation == "global":
            return task.common_shape("observation='global'")
        return views.local_shape(self.view_radius) if self.observation == "local" else None

    def space(self, task: Task, own_features: int = 0) -> spaces.Space[Any]:
        """The observation space."""
        vector, shape = spaces.Box(-1, 1, (self.size + own_features,), np.float32), self.view_shape(task)
        if shape is None:
            return vector
        return spaces.Dict(features=vector, map=spaces.Box(-1, 1, (len(views.CHANNELS), *shape), np.float32))


def split_settings(settings: dict[str, Any]) -> tuple[Task, Presentation]:
    """An environment's keyword arguments, checked: what is flown, and how it is shown."""
    own = field_names(Presentation)
    for name in sorted(settings.keys() - TASK_SETTINGS - own):
        unknown = unknown_name("setting", name, TASK_SETTINGS | own)
        raise UnknownKeywordError(f"{unknown} (The environment got an unexpected keyword argument {name!r}.)")
    shown = Presentation(**{name: value for name, value in settings.items() if name in own})
    return make_task(**{name: value for name, value in settings.items() if name not in own}), shown


class Observer:
    """The observations of the missions that one owner holds."""

    def __init__(self, owner: Missions, presentation: Presentation) -> None:
        self.size, self.features, self._presentation = presentation.size, features.Features(owner), presentation
        self.is_compact = presentation.observation == "compact"
        self._guides: dict[int, list[guide.Guide]] = {}

    def begin(self, mission: Mission) -> None:
        """Follow a new mission in place of the one that had its row."""
        if self._presentation.observation == "guided":
            self._guides[mission.row] = [guide.Guide(uav.knowledge, uav.navigation) for uav in mission.uavs]
        elif self._presentation.observation == "team":
            share = self._presentation.team_share
            self._guides[mission.row] = [team.TeamGuide(uav.knowledge, uav.navigation, share) for uav in mission.uavs]
        self.features.begin_round(mission)

    def after_arrival(self, mission: Mission) -> None:
        """Do what is done once a round."""
        if not mission.finished:
            self.features.begin_round(mission)

    def completed(self, mission: Mission, vector: Floats, uav: int = 0) -> Any:
        """The observation, given a vector that begins with the compact features."""
        if self._guides:
            self._guides[mission.row][uav].observe(vector[features.SIZE : self.size])
        if self._guides or self.is_compact:
            return vector
        knowledge, radius = mission.uavs[uav].knowledge, self._presentation.view_radius
        if self._presentation.observation == "global":
            return {"features": vector, "map": views.view(knowledge, (0, 0, 0), knowledge.lattice.shape)}
        i, j, k = knowledge.position
        return {
            "features": vector,
            "map": views.view(knowledge, (i - radius, j - radius, k - 1), views.local_shape(radius)),
        }
