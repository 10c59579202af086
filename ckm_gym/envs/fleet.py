"""A fleet behind PettingZoo's parallel interface."""

import math
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from ckm_gym.envs.base import MissionEnv, info_of
from ckm_gym.envs.flight import discrete_action
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.step import Leg
from ckm_gym.flight.task import Task
from ckm_gym.observation import team
from ckm_gym.observation.kinds import observation_of
from ckm_gym.observation.observing import space_of
from ckm_gym.support.arrays import Bools, Floats
from ckm_gym.support.errors import InputError

ByAgent = dict[str, Any]


class FleetEnv(MissionEnv, ParallelEnv[str, Any, Any]):  # type: ignore[misc]
    """`ckm_gym.fleet.parallel_env`.

    Actions: `Discrete(6)`, as in `CKMFlight-v0`. A UAV that has arrived waits, and its one legal action does nothing.
    Observations: as `CKMFlight-v0`, followed by `TEAM_MOVE_FEATURES` for each move and `TEAM_STATE_FEATURES`.
    Reward: as `CKMFlight-v0`, with a fresh cell's pay split among those that enter it together, less `conflict_cost`
        for each step in conflict. With `team_reward`, each gets the fleet's mean.
    Start: as `CKMFlight-v0`. All share each round's start, unless `depot` is false.
    End: all are terminated together, on the last arrival of the last round.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "name": "ckm_fleet_v0",
        "render_modes": ["rgb_array", "human", "ansi"],
        "render_fps": 10,
        "is_parallelizable": True,
    }
    _is_fleet = True

    def __init__(self, task: Task | str | None = None, **settings: Any) -> None:
        self._set_up(task, settings)
        self.possible_agents = [f"uav_{n}" for n in range(self.task.rules.uavs)]
        self.agents = list[str]()
        self.observation_spaces = {name: space_of(self.task, team.SIZE) for name in self.possible_agents}
        self.action_spaces = {name: spaces.Discrete(6) for name in self.possible_agents}
        self._size = observation_of(self.task).size + team.SIZE
        self.state_space = spaces.Box(-1, 1, (len(self.possible_agents) * self._size,), np.float32)
        self._rng: np.random.Generator | None = None
        self._is_seeded = False

    @property
    def np_random(self) -> np.random.Generator:
        """What episodes are drawn from. Until it is seeded or assigned, each copy of the fleet makes its own."""
        self._rng = self._rng or seeding.np_random()[0]
        return self._rng

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._is_seeded = True

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | ({} if self._is_seeded else {"_rng": None})

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """An agent's observation space, which is the same for every agent and every size of fleet."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """The six moves."""
        return self.action_spaces[agent]

    @property
    def knowledge(self) -> dict[str, Knowledge]:
        """All that each agent's policy may know."""
        return {name: uav.knowledge for name, uav in zip(self.possible_agents, self.mission.uavs, strict=True)}

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        """Reset as `CKMFlight-v0` does. The option `options`, with which PettingZoo's test probes, is passed over."""
        task = self.task.with_options({name: value for name, value in (options or {}).items() if name != "options"})
        if seed is not None:
            self.np_random = seeding.np_random(seed)[0]
        mission = self._begin(task, self.np_random)
        self.agents = self.possible_agents.copy()
        return self._observe([mission.first_leg(n) for n in range(len(self.agents))], mission.mse)

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Fly one cell with every UAV that has not arrived."""
        mission = self._in_flight()
        names = self.possible_agents
        try:
            moves = [discrete_action(actions[name], 6) for name in names]
        except (KeyError, TypeError, IndexError):
            raise InputError(f"The actions are a dict with a move for each of {', '.join(names)}.") from None
        legs = mission.step_all(moves)
        rewards = {name: mission.rules.earned(leg) for name, leg in zip(names, legs, strict=True)}
        if mission.rules.team_reward:
            rewards = dict.fromkeys(names, math.fsum(rewards.values()) / len(names))
        observations, infos = self._observe(legs, self._mse_after(mission, legs[0]))
        if mission.finished:
            self.agents = []
        return observations, rewards, dict.fromkeys(names, mission.finished), dict.fromkeys(names, False), infos

    def state(self) -> Floats:
        """For a central critic: every UAV's feature vector, one after another."""
        if self._mission is None:
            raise gymnasium.error.ResetNeeded("Call reset() first: the seed decides the map.")
        return self._vectors.flatten()

    def action_masks(self) -> dict[str, Bools]:
        """Each agent's legal moves."""
        return dict(zip(self.possible_agents, self._masks.astype(bool), strict=True))

    def _observe(self, legs: list[Leg], mse: float) -> tuple[ByAgent, ByAgent]:
        mission = self.mission
        observer = self.observer
        vectors = np.empty((len(legs), self._size), np.float32)
        masks = np.empty((len(legs), 6), np.int8)
        observer.observe(vectors, masks)
        mission.owner.observe(team.observe_team, vectors, masks)
        cells = self._indices[[leg.end for leg in legs]]
        shown_mse = None if self._is_raw else mse
        observations = {}
        infos = {}
        for uav, (name, leg, mask) in enumerate(zip(self.possible_agents, legs, masks, strict=True)):
            observations[name] = observer.with_mask(observer.completed(mission, vectors[uav], uav), mask)
            info = infos[name] = info_of(self._columns, leg, mission.belief.cell_m, shown_mse, cells[uav])
            info["arrived"] = leg.end == mission.world.goal
            info["action_mask"] = mask
        self._vectors = vectors.copy()
        self._masks = masks.copy()
        if self.render_mode == "human":
            self.render()
        return observations, infos
