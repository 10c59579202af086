"""Wrappers that only training uses."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from ckm_agents.variety import varied_settings
from ckm_gym.envs.base import Info, Step

Env = gymnasium.Env[Any, Any]
_SUMMED = ("distance_m", "outage_m", "measured")


class VariedCities(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Makes the environment anew at each reset, for a city of the varied family."""

    def __init__(self, make: Callable[..., Env], settings: dict[str, Any]) -> None:
        super().__init__(make(**settings))
        self._make, self._settings, self._rng = make, settings, np.random.default_rng(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        """Draw the settings and the inner seed from this wrapper's stream."""
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        self.env = self._make(**(varied_settings(self._rng) | self._settings))
        return self.env.reset(seed=int(self._rng.integers(2**62, 2**63)), options=options)


class TrainingEpisodes(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Scales rewards, totals each round in `info["totals"]`, and can present each round as an episode of its own.

    A round's moves barely change later rounds' rewards, so ending the return at the goal removes noise.
    """

    def __init__(self, env: Env, reward_scale: float, by_round: bool) -> None:
        super().__init__(env)
        self._scale, self._by_round = reward_scale, by_round
        self._next_round: Any = None
        self._totals = dict.fromkeys(("reward", *_SUMMED), 0.0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        """Go on with the mission's next round if there is one."""
        observation, self._next_round = self._next_round, None
        if observation is None or seed is not None:
            observation, _ = self.env.reset(seed=seed, options=options)
        self._totals = dict.fromkeys(self._totals, 0.0)
        return observation, {}

    def step(self, action: Any) -> Step:
        """`info` is emptied, because vector environments deep-copy it at every step."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._totals["reward"] += info.get("unshaped_reward", reward)
        for key in _SUMMED:
            self._totals[key] += info[key]
        kept = {}
        if info["round_done"]:
            kept["totals"], self._totals = self._totals | {"mse": info["mse"]}, dict.fromkeys(self._totals, 0.0)
            if self._by_round and not terminated:
                self._next_round, terminated = observation, True
        return observation, self._scale * float(reward), terminated, truncated, kept
