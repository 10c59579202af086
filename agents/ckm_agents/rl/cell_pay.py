"""A stand-in for the pay for a better map, which is too noisy to learn from."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper


class PaidByCell(VectorWrapper):
    """Pays for each newly measured cell, and takes the pay for the MSE's fall out of the reward.

    That fall comes once a round, and differs between cities by more than all the round's moves cost.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any], cell_pay: float, mse_weight: float) -> None:
        super().__init__(envs)
        self._cell_pay = cell_pay
        self._mse_weight = mse_weight
        self._mse = np.zeros(envs.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Note the error with which each new episode begins."""
        is_reset = (options or {}).get("reset_mask", True)
        observations, info = self.env.reset(seed=seed, options=options)
        self._mse = np.where(is_reset, info["mse"], self._mse)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """The task's own reward stays in `info`, for the log."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        fall = np.where(info["round_done"], self._mse - info["mse"], 0.0)  # A new epoch changes the error too, unpaid.
        self._mse = np.array(info["mse"])
        stand_in = rewards - self._mse_weight * fall + self._cell_pay * info["measured"]
        return observations, stand_in, terminated, truncated, {"unshaped_reward": rewards} | info
