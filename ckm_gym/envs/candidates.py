"""A small discrete choice of waypoints, so that agents can learn on `CKMWaypoint-v0` and `-v1`."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from ckm_gym.envs.base import Info, Step
from ckm_gym.envs.flight import discrete_action
from ckm_gym.envs.waypoint import WaypointEnv
from ckm_gym.observation import features
from ckm_gym.observation.features import squash
from ckm_gym.observation.legs import prospects, refuse_raw
from ckm_gym.routing.lattice import MOVES
from ckm_gym.routing.navigation import TOLERANCE
from ckm_gym.support.arrays import Bools, Floats
from ckm_gym.support.errors import InputError

CANDIDATE_FEATURES = (
    "legal",
    "length",
    "outage_share",
    "fresh_share",
    "deviation",
    "reward",
    "reward_per_length",
    "progress",
    "slack_after",
    "safe_route_regret",
    "rewarding_route_regret",
    "arrives",
)
_COMPASS = np.array([[x, y, 0] for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y])
_OFFSETS = np.vstack([MOVES, 2 * _COMPASS, 5 * _COMPASS])
CANDIDATES = len(_OFFSETS) + 1


class CandidateWaypoints(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Choose among 23 waypoints: the six neighbours, eight directions at two and at five cells, and the goal.

    The last candidate is always legal: where the goal is out of sight it is a step towards it. The observation is
    `CANDIDATE_FEATURES` for each candidate, then the mission's state. An illegal choice becomes the last, flagged.
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        if not isinstance(env.unwrapped, WaypointEnv):
            raise InputError("CandidateWaypoints wraps CKMWaypoint-v0 or -v1. Make one of those first.")
        self._core = env.unwrapped
        refuse_raw(self._core.task, "CandidateWaypoints")
        self.action_space = spaces.Discrete(CANDIDATES)
        size = CANDIDATES * len(CANDIDATE_FEATURES) + len(features.STATE_FEATURES)
        self.observation_space = spaces.Box(-1, 1, (size,), np.float32)
        if isinstance(env.observation_space, spaces.Dict):
            self.observation_space = spaces.Dict(features=self.observation_space, map=env.observation_space["map"])
        self.waypoints = np.zeros((CANDIDATES, 3), np.int64)
        self._legal = np.ones(CANDIDATES, bool)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        """Reset the environment and list the first candidates."""
        return self._present(*self.env.reset(seed=seed, options=options))

    def step(self, action: Any) -> Step:
        """Fly to a candidate."""
        waypoint = self.waypoints[discrete_action(action, CANDIDATES)]
        observation, reward, terminated, truncated, info = self.env.step(waypoint)
        observation, info = self._present(observation, info)
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> Bools:
        """The legal candidates, under the name that sb3-contrib looks for."""
        return self._legal.copy()

    def _present(self, observation: Any, info: Info) -> tuple[Any, Info]:
        inner = observation["features"] if isinstance(observation, dict) else observation
        vector = np.concatenate([self._candidates().reshape(-1), inner[features.STATE]], dtype=np.float32)
        shown = observation | {"features": vector} if isinstance(observation, dict) else vector
        return shown, info | {"action_mask": self._legal.astype(np.int8)}

    def _candidates(self) -> Floats:
        mission = self._core.mission
        navigation = mission.navigation
        rules = mission.rules
        lattice = navigation.lattice
        here = navigation.position
        table = np.zeros((CANDIDATES, len(CANDIDATE_FEATURES)))
        if mission.finished:
            self._legal = np.arange(CANDIDATES) == CANDIDATES - 1  # A mask is never empty.
            return table
        around = np.clip(lattice.cell(here) + _OFFSETS, 0, np.subtract(lattice.shape, 1))
        self.waypoints = np.vstack([around, lattice.cell(navigation.hop_towards_goal())])
        ends = np.asarray(np.ravel_multi_index(tuple(self.waypoints.T), lattice.shape))
        expected = prospects(mission, ends)
        home = navigation.ways_home(ends)
        lengths = expected.length
        slack = navigation.left - lengths - home
        self._legal = legal = (lengths > 0) & (slack >= -TOLERANCE)
        length, outage, fresh, variance, reward = expected.only(legal)
        ends = ends[legal]
        unit = rules.unit
        reward = unit * reward
        onward = self._core.observer.features.to_go(mission, ends)
        safe = unit * onward["safe"] - reward
        rewarding = unit * onward["rewarding"] - reward
        table[legal] = np.column_stack(
            [
                np.ones(len(ends)),
                squash(length / 4),
                outage / length,
                fresh / length,
                squash(np.sqrt(variance / np.maximum(fresh, 1)) / 4),
                squash(reward),
                reward / length,
                (navigation.way_home(here) - home[legal]) / length,
                squash(slack[legal] / 10),
                squash(safe - safe.min()),
                squash(rewarding - rewarding.min()),
                ends == navigation.goal,
            ]
        )
        return np.clip(table, -1, 1)
