"""What the environments share: settings, observations, `info`, reward and rendering."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import gymnasium
import numpy as np
from gymnasium import spaces

from ckm_gym.envs import features, views
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.mission import Leg, Mission
from ckm_gym.flight.rules import Rules
from ckm_gym.flight.task import TASK_SETTINGS, make_task
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.support.arrays import Floats, read_only
from ckm_gym.support.settings import Settings, field_names, reject_unknown, within

Info = dict[str, Any]
Step = tuple[Any, Any, bool, bool, Info]


@dataclass(frozen=True)
class Presentation(Settings):
    """How a mission is shown, to a policy and to a person. None of it changes a flight's score."""

    observation: Literal["compact", "local", "global"] = "compact"
    view_radius: int = within(7, 1, 200)
    render_mode: Literal["rgb_array", "human", "ansi"] | None = None


class MissionEnv(gymnasium.Env[Any, Any]):
    """A `Mission` behind Gymnasium's interface. Subclasses add the actions."""

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 10}  # noqa: RUF012
    _vector_size = features.SIZE

    def __init__(self, **settings: Any) -> None:
        own = field_names(Presentation)
        reject_unknown(settings, TASK_SETTINGS | own)
        self._presentation = shown = Presentation(**{name: settings.pop(name) for name in own & settings.keys()})
        self._task = make_task(**settings)
        self.render_mode = shown.render_mode
        self.observation_space = spaces.Box(-1, 1, (self._vector_size,), np.float32)
        self._view_shape = (
            self._task.source.shape if shown.observation == "global" else views.local_shape(shown.view_radius)
        )
        if shown.observation != "compact":
            box = spaces.Box(-1, 1, (len(views.CHANNELS), *self._view_shape), np.float32)
            self.observation_space = spaces.Dict(features=self.observation_space, map=box)
        self._mission: Mission | None = None
        self._viewer: Any = None

    @property
    def mission(self) -> Mission:
        """The simulator, truth included; for this project's own code and not part of the stable interface."""
        if self._mission is None:
            raise gymnasium.error.ResetNeeded("Call reset() first: the seed decides the map.")
        return self._mission

    @property
    def rules(self) -> Rules:
        """The mission's settings, with the defaults filled in."""
        return self._task.rules

    @property
    def knowledge(self) -> Knowledge:
        """All that a policy may know about this episode."""
        return self.mission.knowledge

    @property
    def truth(self) -> ChannelMap:
        """The true map, read-only: for metrics and the oracle, never for a policy under test."""
        truth = self.mission.world.truth
        frozen: dict[str, Any] = {
            name: read_only(value) for name, value in vars(truth).items() if isinstance(value, np.ndarray)
        }
        return replace(truth, **frozen)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        """Draw a city, a mask, a goal and the starts. There are no options."""
        reject_unknown(options or {}, set(), "reset option")
        super().reset(seed=seed)
        self._mission = mission = Mission(self._task, self.np_random)
        self.features = features.Features(mission)
        if self.render_mode == "human":
            self.render()
        return self._observe(mission), self._info(mission, Leg(0, 0.0, 0.0, 0.0, 0, False, mission.mse, 0.0), False)

    def render(self) -> Any:
        """The believed map at the UAV's layer, what is measured, and the flight."""
        if self.render_mode is None:
            return None
        from ckm_gym.envs.rendering import Viewer, as_text

        if self.render_mode == "ansi":
            return as_text(self.knowledge)
        self._viewer = self._viewer or Viewer(window=self.render_mode == "human")
        return self._viewer.draw(self.knowledge, self.mission.world.truth.origin_m, 1 / self.metadata["render_fps"])

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_viewer": None}

    def _in_flight(self) -> Mission:
        if self._mission is None or self._mission.finished:
            raise gymnasium.error.ResetNeeded("No round is under way. Call reset() first.")
        return self._mission

    def _result(self, mission: Mission, leg: Leg, overridden: bool) -> Step:
        if self.render_mode == "human":
            self.render()
        outage = leg.fading_outage if mission.rules.reward_fading else leg.outage
        reward = self._reward(mission, leg, outage)
        return self._observe(mission), reward, mission.finished, False, self._info(mission, leg, overridden)

    def _reward(self, mission: Mission, leg: Leg, outage: float) -> Any:
        return mission.rules.reward(leg.length, outage, leg.fresh) + mission.rules.mse_weight * leg.mse_fall

    def _vector(self, mission: Mission) -> Floats:
        return self.features.observe()

    def _observe(self, mission: Mission) -> Any:
        kind, vector = self._presentation.observation, self._vector(mission)
        if kind == "compact":
            return vector
        (i, j, k), radius = mission.knowledge.position, self._presentation.view_radius
        corner = (0, 0, 0) if kind == "global" else (i - radius, j - radius, k - 1)
        return {"features": vector, "map": views.view(mission.knowledge, corner, self._view_shape)}

    def _info(self, mission: Mission, leg: Leg, overridden: bool) -> Info:
        cell_m = mission.belief.cell_m
        return {
            "distance_m": leg.length * cell_m,
            "outage_m": leg.outage * cell_m,
            "fading_outage_m": leg.fading_outage * cell_m,
            "measured": leg.fresh,
            "round": leg.round,
            "round_done": leg.round_done,
            "overridden": overridden,
            "mse": leg.mse,
        }
