"""Wrappers that only training uses: ours for varied cities, and the user's for a reward."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from ckm_agents.runs.variety import varied_settings
from ckm_gym import InputError
from ckm_gym.kit.basics import plugins, source_and_settings

Env = gymnasium.Env[Any, Any]
_STEPS_COMPARED = 12
_INFO_USED = {"distance_m", "outage_m", "measured", "mse", "round_done", "action_mask"}


class VariedCities(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Makes the environment anew at each reset, for a city of the varied family."""

    def __init__(self, make: Callable[..., Env], settings: dict[str, Any]) -> None:
        super().__init__(make(**settings))
        self._make = make
        self._settings = settings
        self._rng = np.random.default_rng(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Draw the settings and the inner seed from this wrapper's stream."""
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        self.env = self._make(**(varied_settings(self._rng) | self._settings))
        return self.env.reset(seed=int(self._rng.integers(2**62, 2**63)), options=options)


def wrapped(env: Env, wrappers: Sequence[str]) -> Env:
    """The environment inside each `module:Class[,name=value...]` or `file.py:Class`, the first innermost."""
    for text in wrappers:
        source, settings = source_and_settings(text)
        wrapper = plugins.load_named("wrapper", source)
        try:
            env = wrapper(env, **settings)
        except Exception as error:
            raise InputError(f"Cannot wrap the environment in {text!r}: {type(error).__name__}: {error}") from error
        if not isinstance(env, gymnasium.Env):
            raise InputError(f"{source} must take an environment and return one, as a gymnasium.Wrapper does.")
    return env


def check_wrappers(make: Callable[[], Env], wrappers: Sequence[str], seed: int) -> None:
    """A run is evaluated and shared without its wrappers, so they must leave what the agent sees and does as it is."""
    envs = make(), wrapped(make(), wrappers)
    try:
        steps: list[Any] = [env.reset(seed=seed) for env in envs]
        for _ in range(_STEPS_COMPARED):
            plain, rewarded = steps
            if envs[0].action_space != envs[1].action_space or not data_equivalence(plain[0], rewarded[0]):
                raise InputError(
                    "The wrappers change the observations or the actions, but a run flies without them. Use them for "
                    "the reward only; or train your own model, and evaluate it as a policy with make_env."
                )
            if lost := sorted(_INFO_USED - rewarded[-1].keys()):
                raise InputError(f"The wrappers drop {lost[0]!r} from `info`, which training needs. Pass `info` on.")
            if any(plain[2:4]) or any(rewarded[2:4]):
                return
            steps = [env.step(int(plain[-1]["action_mask"].argmax())) for env in envs]
            if not np.isfinite(float(steps[1][1])):
                raise InputError(f"The wrappers give the reward {steps[1][1]}. Return a finite number.")
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The wrappers fail in flight: {type(error).__name__}: {error}") from error
