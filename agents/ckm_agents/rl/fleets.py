"""Fleets as a Gymnasium vector environment of UAVs, so that one policy learns from all of them."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from ckm_gym.kit.basics import Floats

_KEYS = ("distance_m", "outage_m", "measured", "mse", "action_mask", "round_done", "arrived")


class FleetVector(VectorEnv[Any, Any, Any]):
    """As much of the interface as `TrainingEpisodes` uses. A UAV's round is done from its own arrival on."""

    def __init__(self, fleets: list[Any]) -> None:
        self._fleets = fleets
        self._names = fleets[0].possible_agents
        self.num_envs = len(fleets) * len(self._names)
        self.single_observation_space = fleets[0].observation_space(self._names[0])
        self.single_action_space = fleets[0].action_space(self._names[0])
        self._last: list[Any] = [None] * len(fleets)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """A fleet takes the seed and the `reset_mask` entry of its first UAV."""
        chosen = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        for n, fleet in enumerate(self._fleets):
            if chosen[first := n * len(self._names)]:
                self._last[n] = fleet.reset(seed=seed and seed[first])
        return self._shown()

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Fly one cell with every UAV."""
        rewards = []
        over = []
        for n, (fleet, moves) in enumerate(
            zip(self._fleets, actions.reshape(len(self._fleets), -1).tolist(), strict=True)
        ):
            observations, earned, terminated, _, infos = fleet.step(dict(zip(self._names, moves, strict=True)))
            self._last[n] = observations, infos
            rewards += earned.values()
            over += terminated.values()
        observations, info = self._shown()
        return observations, np.array(rewards), np.array(over), np.zeros(self.num_envs, bool), info

    def _shown(self) -> tuple[Any, dict[str, Any]]:
        infos = [info for _, by_agent in self._last for info in by_agent.values()]
        info = {key: np.array([uav_info[key] for uav_info in infos]) for key in _KEYS}
        info["round_done"] = info.pop("arrived")
        return np.array([vector for by_agent, _ in self._last for vector in by_agent.values()]), info


def with_team_spirit(rewards: Floats, uavs: int, spirit: float) -> Floats:
    """Each UAV's reward, moved by a share towards its fleet's mean. Without it, one learns to take others' cells."""
    by_fleet = rewards.reshape(-1, uavs)
    return np.asarray((1 - spirit) * by_fleet + spirit * by_fleet.mean(axis=1, keepdims=True)).reshape(-1)
