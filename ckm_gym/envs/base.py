"""What the single environments share: an episode's life, observations, `info`, reward and rendering."""

from dataclasses import replace
from typing import Any, ClassVar

import gymnasium
import numpy as np

from ckm_gym.envs.observing import Observer, split_settings
from ckm_gym.flight.estimation import make_estimator
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.log import Leg
from ckm_gym.flight.mission import NO_LEG, Mission
from ckm_gym.flight.rules import Rules
from ckm_gym.flight.world import World, draw_key
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.support.arrays import Floats, read_only

Info = dict[str, Any]
Step = tuple[Any, Any, bool, bool, Info]


def info_of(leg: Leg, mse: Any, mission: Mission, whole: Any = int, flag: Any = bool) -> Info:
    """A step's `info`. For a batch, `whole` and `flag` convert arrays."""
    cell_m, (outage, fading) = mission.belief.cell_m, leg.outages(mission.rules.outage_model)
    info = {
        "distance_m": leg.length * cell_m,
        "outage_m": outage * cell_m,
        "fading_outage_m": fading * cell_m,
        "measured": whole(leg.fresh),
        "round": whole(leg.round),
        "round_done": flag(leg.arrived),
        "overridden": flag(leg.overridden),
        "mse": mse,
        "longest_outage_m": leg.longest_outage * cell_m,
    }
    if len(mission.world.serving):
        info["handovers"] = whole(leg.handovers)
    return info


class MissionEnv(gymnasium.Env[Any, Any]):
    """A `Mission` behind Gymnasium's interface. Subclasses add the actions."""

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 10}  # noqa: RUF012
    _own_features: ClassVar[int] = 0  # How many values `_add_features` appends.

    def __init__(self, **settings: Any) -> None:
        self._task, self._presentation = split_settings(settings)
        self._estimator = make_estimator(self._task.rules.estimator)
        self.render_mode = self._presentation.render_mode
        self.observation_space = self._presentation.space(self._task, self._own_features)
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
        """Draw a city, a mask, a goal and the starts. The options `start` and `goal` fix the ends of this episode."""
        task = self._task.with_options(options)
        super().reset(seed=seed)
        self._mission = mission = Mission(World(task, draw_key(self.np_random)), self._estimator)
        self.observer = Observer(mission, self._presentation)
        if self.render_mode == "human":
            self.render()
        return self._observe(mission), self._info(mission, NO_LEG, mission.mse)

    def render(self) -> Any:
        """The believed map at the UAV's layer, what is measured, and the flight."""
        if self.render_mode is None:
            return None
        from ckm_gym.envs.rendering import Window, as_frame, as_text

        if self.render_mode == "ansi":
            return as_text(self.knowledge)
        frame = as_frame(self.knowledge, self.mission.world.truth.origin_m)
        if self.render_mode == "rgb_array":
            return frame
        self._viewer = self._viewer or Window()
        return self._viewer.show(frame, 1 / self.metadata["render_fps"])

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

    def _result(self, mission: Mission, leg: Leg) -> Step:
        mse, fall = mission.mse, 0.0
        if leg.arrived:
            ended = mission.log.rounds[-1]
            mse, fall = ended.mse, ended.mse_before - ended.mse
            self.observer.after_arrival()
        if self.render_mode == "human":
            self.render()
        reward = self._reward(mission.rules, leg, fall)
        return self._observe(mission), reward, mission.finished, False, self._info(mission, leg, mse)

    def _reward(self, rules: Rules, leg: Leg, mse_fall: float) -> Any:
        return leg.reward(rules.objective, rules.outage_model, mse_fall)

    def _observe(self, mission: Mission) -> Any:
        vector = np.empty(self.observer.size + self._own_features, np.float32)
        self.observer.features.observe(vector)
        if self._own_features:
            self._add_features(mission, vector[self.observer.size :])
        return self.observer.completed(vector)

    def _add_features(self, mission: Mission, out: Floats) -> None:
        raise NotImplementedError

    def _info(self, mission: Mission, leg: Leg, mse: float) -> Info:
        return info_of(leg, mse, mission)
