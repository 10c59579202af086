"""What the single environments share: an episode's life, observations, `info`, reward and rendering."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar

import gymnasium
import numpy as np

from ckm_gym.envs.assigning import Assignable
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.mission import Mission
from ckm_gym.flight.objective import LegColumns
from ckm_gym.flight.rules import Rules
from ckm_gym.flight.step import Leg
from ckm_gym.flight.task import Task
from ckm_gym.flight.world import World
from ckm_gym.maps.channel_map import ChannelMap, sharing
from ckm_gym.observation.observing import Observer, space_of
from ckm_gym.support.arrays import Cell, Floats, Ints, read_only
from ckm_gym.support.errors import InputError

Info = dict[str, Any]
Step = tuple[Any, Any, bool, bool, Info]


def info_of(columns: LegColumns, leg: Leg, cell_m: Any, mse: Any, cell: Ints) -> Info:
    """Make a step's `info`: of numbers for one mission, and of arrays for a batch. A raw one has no `mse`."""
    info = columns.of(leg, cell_m)
    info["round_done"] = leg.round_done
    if mse is not None:
        info["mse"] = mse
    info["cell"] = cell
    info["reading_db"] = leg.reading_db
    info["cost"] = info["outage_m"]
    return info


@lru_cache(maxsize=4)
def _indices_of(shape: Cell) -> Ints:
    return np.ascontiguousarray(np.indices(shape).reshape(3, -1).T)


def frame_of(mission: Mission) -> Any:
    """Draw a mission. Under load the picture shows the true SINR of the moment too."""
    from ckm_gym.plotting.rendering import as_frame

    world = mission.world
    first, *others = (uav.knowledge for uav in mission.uavs)
    present_db = None if world.loads is None else world.sinr_db(first.time_s)
    return as_frame(first, world.truth.origin_m, others, present_db)


def check_grid(world: World, grid: Cell | None) -> None:
    """Refuse a map from a function that does not fit the spaces."""
    if grid not in (None, world.truth.shape):
        raise InputError(
            f"This environment's spaces are for the grid {grid}, but the map function gave {world.truth.shape}. "
            "Return maps of one shape, or use CKMFlight-v0 with another observation than 'global'."
        )


class MissionEnv(Assignable):
    """One mission at a time, with its truth and its pictures: what a single environment shares with a fleet."""

    metadata: dict[str, Any]
    render_mode: str | None

    def _set_up(self, task: Task | str | None, settings: dict[str, Any]) -> None:
        self._configure(task, settings)
        self._estimator = self.task.estimator.make()
        self.render_mode = self.task.presentation.render_mode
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
        """The settings, with the defaults filled in. Under `outage_share` the threshold is this episode's."""
        rules = self.task.rules
        if rules.outage_share is None or self._mission is None:
            return rules
        return replace(rules, threshold_db=self._mission.rules.threshold_db)

    @property
    def truth(self) -> ChannelMap:
        """The true map, read-only: for metrics and the oracle, never for a policy under test.

        Under load it is the long-run map, and `present_sinr_db` that of the moment.
        """
        truth = self.mission.world.whole_truth()
        frozen: dict[str, Any] = {
            name: read_only(value) for name, value in vars(truth).items() if isinstance(value, np.ndarray)
        }
        return sharing(truth, **frozen)

    @property
    def present_sinr_db(self) -> Floats:
        """[x, y, z]: the true SINR at the mission's clock. It is no more for a policy than `truth` is."""
        return read_only(self.mission.world.sinr_db(self.mission.knowledge.time_s))

    def _begin(self, task: Task, rng: np.random.Generator) -> Mission:
        world = World.drawn(task, rng)
        check_grid(world, self._grid)
        self._mission = mission = Mission(world, self._estimator)
        self._indices = _indices_of(world.truth.shape)
        self._columns = LegColumns(task.rules, world.has_sectors, self._is_fleet)
        self.observer = Observer(mission.owner, task)
        self.observer.begin(mission)
        return mission

    def render(self) -> Any:
        """The believed map at the UAV's layer, what is measured, and the flight."""
        if self.render_mode is None:
            return None
        from ckm_gym.plotting.rendering import Window, as_text

        if self.render_mode == "ansi":
            return as_text(self.mission.knowledge)
        frame = frame_of(self.mission)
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

    def _accept(self, name: str, task: Task) -> None:
        if name == "estimator":
            self._estimator = task.estimator.make()

    def _of_the_map(self, read: Callable[[World], Any]) -> Any:
        return self._mission and read(self._mission.world)

    def _mse_after(self, mission: Mission, leg: Leg) -> float:
        """Return the MSE to report after a leg. If the leg ended a round, tell the observer."""
        if not leg.round_done:
            return mission.mse
        self.observer.after_arrival(mission)
        return mission.log[-1].mse

    def _info(self, mission: Mission, leg: Leg, mse: float) -> Info:
        shown_mse = None if self._is_raw else mse
        return info_of(self._columns, leg, mission.belief.cell_m, shown_mse, self._indices[leg.end].copy())

    def _in_flight(self) -> Mission:
        if self._mission is None or self._mission.finished:
            raise gymnasium.error.ResetNeeded("No round is under way. Call reset() first.")
        return self._mission


class SingleEnv(MissionEnv, gymnasium.Env[Any, Any]):
    """A `Mission` behind Gymnasium's interface. Subclasses add the actions."""

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 10}  # noqa: RUF012
    _own_features: ClassVar[int] = 0  # How many values `_add_features` appends.

    def __init__(self, task: Task | str | None = None, **settings: Any) -> None:
        self._set_up(task, settings)
        if self.task.presentation.mask_in_observation and not hasattr(self, "action_masks"):
            raise InputError(
                "mask_in_observation is for the six moves of the lattice. Use CKMFlight-v0, or leave it out."
            )
        self.observation_space = space_of(self.task, self._own_features)

    @property
    def knowledge(self) -> Knowledge:
        """All that a policy may know about this episode."""
        return self.mission.knowledge

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        """Draw a city, a mask, a goal and the starts. The options `start` and `goal` fix the ends of this episode."""
        self._take_from_wrappers()
        task = self.task.with_options(options)
        super().reset(seed=seed)
        mission = self._begin(task, self.np_random)
        if self.render_mode == "human":
            self.render()
        return self._observe(mission), self._info(mission, mission.first_leg(), mission.mse)

    def _result(self, mission: Mission, leg: Leg) -> Step:
        mse = self._mse_after(mission, leg)
        if self.render_mode == "human":
            self.render()
        observation = self._observe(mission)
        reward = self._reward(mission.rules, leg)
        return observation, reward, mission.finished, False, self._info(mission, leg, mse)

    def _reward(self, rules: Rules, leg: Leg) -> Any:
        return rules.earned(leg)

    def _observe(self, mission: Mission) -> Any:
        vectors = np.empty((1, self.observer.size + self._own_features), np.float32)
        self._masks = np.empty((1, 6), np.int8)
        self.observer.observe(vectors, self._masks)
        vector = vectors[0]
        if self._own_features:
            self._add_features(mission, vector[self.observer.size :])
        return self.observer.with_mask(self.observer.completed(mission, vector), self._masks[0])

    def _add_features(self, mission: Mission, out: Floats) -> None:
        raise NotImplementedError
