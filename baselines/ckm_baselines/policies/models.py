"""A Stable-Baselines3 or sb3-contrib model as a policy. Only its attributes are used, so torch is not imported here."""

import inspect
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from ckm_gym import CandidateWaypoints, InputError, Knowledge
from ckm_gym.kit.tasks import OBSERVATIONS

_LATTICE_MOVES = 6


def is_model(given: Any) -> bool:
    """Whether something is a model, or a pair of a model and its `VecNormalize`."""
    model = given[0] if isinstance(given, tuple) and len(given) == 2 else given
    return all(hasattr(model, name) for name in ("predict", "observation_space", "action_space"))


class ModelPolicy:
    """Acts deterministically in the environment whose spaces are the model's."""

    def __init__(self, given: Any) -> None:
        self._model, self._normaliser = given if isinstance(given, tuple) else (given, None)
        model = self._model
        if self._normaliser is None and hasattr(model, "get_vec_normalize_env"):
            self._normaliser = model.get_vec_normalize_env()
        last = getattr(model, "_last_obs", None)
        parts = list(last.values()) if isinstance(last, dict) else [] if last is None else [last]
        if self._normaliser is None and any(np.abs(part).max() > 1 + 1e-6 for part in parts):
            raise InputError(
                "The model was trained on rescaled observations, and has no VecNormalize now. Give both, as "
                "(model, VecNormalize.load(path, env)); for a wrapper of your own, write a policy with make_env."
            )
        self._is_masked = "action_masks" in inspect.signature(model.predict).parameters
        self._memory: Any = None
        self.training_steps = getattr(model, "num_timesteps", None)

    @property
    def weights(self) -> list[Any]:
        """The network's, as arrays."""
        state: dict[str, Any] = getattr(getattr(self._model, "policy", None), "state_dict", dict)()
        return [state[name].cpu().numpy() for name in sorted(state)]

    def make_env(self, **settings: Any) -> gymnasium.Env[Any, Any]:
        """The id follows from the model's actions, and the kind of observation from its observations."""
        actions = self._model.action_space
        wanted = self._model.observation_space
        for shown in _ways_to_show(wanted, settings.get("observation")):
            env = _env_with_actions(actions, settings | shown)
            if env.action_space == actions and _shapes(env.observation_space) == _shapes(wanted):
                return env
        raise InputError(
            f"No environment here has the model's actions, {actions}, and observations of shape {_shapes(wanted)}. "
            "Use the grid that it was trained on; for wrappers of your own, write a policy with make_env."
        )

    def reset(self, seed: int) -> None:
        """Forget the last episode."""
        self._memory = None

    def act(self, observation: Any, info: dict[str, Any], knowledge: Knowledge) -> Any:
        """The model's action. The normaliser's statistics are read, and not updated."""
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        mask = {"action_masks": info["action_mask"].astype(bool)} if self._is_masked and "action_mask" in info else {}
        action, self._memory = self._model.predict(observation, self._memory, deterministic=True, **mask)
        return action


def _env_with_actions(actions: spaces.Space[Any], settings: dict[str, Any]) -> gymnasium.Env[Any, Any]:
    if actions == spaces.Discrete(_LATTICE_MOVES):
        return gymnasium.make("ckm_gym:CKMFlight-v0", **settings)
    if isinstance(actions, spaces.Box):
        return gymnasium.make("ckm_gym:CKMContinuous-v0", **settings)
    env = gymnasium.make("ckm_gym:CKMWaypoint-v1", **settings)
    return CandidateWaypoints(env) if isinstance(actions, spaces.Discrete) else env


def _ways_to_show(wanted: spaces.Space[Any], asked: str | None) -> list[dict[str, Any]]:
    """The settings that could give a space. Two views may have one shape, so the kind that was asked for is first."""
    view = wanted.spaces.get("map") if isinstance(wanted, spaces.Dict) else None
    names = [
        name for name, kind in OBSERVATIONS.items() if (kind.view is None) == (view is None) and not kind.needs_fleet
    ]
    radius = {"view_radius": max(view.shape[1] // 2, 1)} if view is not None and view.shape else {}
    return [{"observation": name} | radius for name in sorted(names, key=lambda name: name != asked)]


def _shapes(space: spaces.Space[Any]) -> Any:
    return {name: part.shape for name, part in space.items()} if isinstance(space, spaces.Dict) else space.shape
