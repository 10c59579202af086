"""A Gymnasium vector environment as Stable-Baselines3's, and the form of it that training uses."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from ckm_gym import InputError
from ckm_gym.kit.basics import Bools, Floats

Infos = list[dict[str, Any]]
_SUMMED = ("distance_m", "outage_m", "measured")


def _entry(info: dict[str, Any], n: int) -> dict[str, Any]:
    """One environment's share of a vector environment's `info`, where `_key` flags those that have `key`."""
    return {
        key: _entry(values, n) if isinstance(values, dict) else values[n]
        for key, values in info.items()
        if not (key[0] == "_" and key[1:] in info) and (f"_{key}" not in info or info[f"_{key}"][n])
    }


class BatchVecEnv(VecEnv):
    """`CKMFlightBatch-v0` for Stable-Baselines3, which resets a mission in the step that ends it.

    It serves `action_masks` to sb3-contrib. A `SyncVectorEnv` of any of the other ids works too.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(envs, VectorEnv):
            raise InputError("BatchVecEnv takes what gymnasium.make_vec('CKMFlightBatch-v0', n) returns.")
        if envs.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP:
            raise InputError("BatchVecEnv resets the episodes itself. Leave autoreset_mode out of make_vec.")
        self.envs = envs
        self._masks = np.zeros((envs.num_envs, 0), bool)
        self._last: Any = None
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        """Reset every mission, with the seeds and the options that were set before."""
        if all(data_equivalence(options, self._options[0]) for options in self._options):
            self._reset(np.ones(self.num_envs, bool), self._seeds, self._options[0])
        else:
            if self._last is None:  # A vector environment's first reset is of all.
                self._reset(np.ones(self.num_envs, bool), self._seeds, {})
            for n, options in enumerate(self._options):
                self._reset(np.arange(self.num_envs) == n, self._seeds, options)
        self._reset_seeds()
        self._reset_options()
        return self._last

    def _reset(self, chosen: Bools, seeds: Any, options: dict[str, Any]) -> None:
        masked = options | ({} if chosen.all() else {"reset_mask": chosen})
        observations, info = self.envs.reset(seed=seeds, options=masked or None)
        masks = np.array(info.get("action_mask", self._masks), bool)
        self._masks = masks if chosen.all() else np.where(chosen[:, None], masks, self._masks)
        for n in chosen.nonzero()[0].tolist():
            self.reset_infos[n] = _entry(info, n)
        self._last = copy.deepcopy(observations)  # `SyncVectorEnv(copy=False)` writes the next ones over these.

    def step_async(self, actions: Any) -> None:
        """Note the actions."""
        self._actions = actions

    def step_wait(self) -> tuple[Any, Floats, Bools, Infos]:
        """Take them."""
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        observations = copy.deepcopy(observations)
        over = terminated | truncated
        rewards, dones, infos = self._present(observations, rewards, over, info)
        self._masks = np.array(info.get("action_mask", self._masks), bool)
        self._last = observations
        for n, env_info in enumerate(infos):
            env_info["TimeLimit.truncated"] = bool(truncated[n] and not terminated[n])
        for n in dones.nonzero()[0].tolist():
            is_dict = isinstance(observations, dict)
            infos[n]["terminal_observation"] = _entry(observations, n) if is_dict else observations[n]
        if over.any():
            self._reset(over, None, {})
        return self._last, np.asarray(rewards, np.float32), dones, infos

    def _present(
        self, observations: Any, rewards: Floats, over: Bools, info: dict[str, Any]
    ) -> tuple[Floats, Bools, Infos]:
        return rewards, over, [_entry(info, n) for n in range(self.num_envs)]

    def action_masks(self) -> Bools:
        """[mission, action]: the legal ones."""
        return self._masks

    def has_attr(self, attr_name: str) -> bool:
        """Whether `get_attr` or `env_method` serves a name."""
        return attr_name == "action_masks" or hasattr(self.envs.unwrapped, attr_name)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """An attribute of the batch; of one that has an entry for each mission, that entry."""
        batch = self.envs.unwrapped
        is_each = isinstance(batch, SyncVectorEnv) and not hasattr(batch, attr_name)
        value = batch.get_attr(attr_name) if is_each else getattr(batch, attr_name)  # type: ignore[attr-defined]
        each = value if isinstance(value, tuple) and len(value) == self.num_envs else [value] * self.num_envs
        return [each[n] for n in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Assign a setting, which each mission takes up at its next reset."""
        batch = self.envs.unwrapped
        chosen = set(self._get_indices(indices))
        if isinstance(batch, SyncVectorEnv):
            for n in chosen:
                batch.envs[n].set_wrapper_attr(attr_name, value)
        elif len(chosen) < self.num_envs or not isinstance(getattr(type(batch), attr_name, None), property):
            raise InputError(f"{attr_name} cannot be set so. A batch takes settings, and for all its episodes at once.")
        else:
            setattr(batch, attr_name, value)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        """A method that answers for each mission: `action_masks` or `render`."""
        owner = self if method_name == "action_masks" else self.envs.unwrapped
        each = getattr(owner, method_name)(*method_args, **method_kwargs)
        return [each[n] for n in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """No mission has a wrapper of its own. For episode statistics, put `VecMonitor` around this."""
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        """A frame for each mission."""
        return self.env_method("render")

    def close(self) -> None:
        """Close the batch."""
        self.envs.close()


class TrainingEpisodes(BatchVecEnv):
    """Scales rewards, totals each round in `info["totals"]`, and can present each round as an episode of its own.

    With random starts a round's moves barely change later rounds' rewards, so ending the return there removes noise.
    A `potential` of the observations is added to the reward as a difference, which changes no policy's rank.
    `shared` then has the last word on the rewards.
    """

    def __init__(
        self,
        envs: VectorEnv[Any, Any, Any],
        reward_scale: float,
        by_round: bool,
        potential: Callable[[Any], Floats] | None = None,
        shared: Callable[[Floats], Floats] = np.asarray,
    ) -> None:
        super().__init__(envs)
        self._shared = shared
        self._scale = reward_scale
        self._by_round = by_round
        self._potential = potential
        self._totals = np.zeros((1 + len(_SUMMED), self.num_envs))

    def _present(
        self, observations: Any, rewards: Floats, over: Bools, info: dict[str, Any]
    ) -> tuple[Floats, Bools, Infos]:
        self._totals += [info.get("unshaped_reward", rewards), *(info[key] for key in _SUMMED)]
        infos: Infos = [{} for _ in range(self.num_envs)]
        for n in (info["round_done"] & (info["distance_m"] > 0)).nonzero()[0].tolist():  # A UAV that waits has none.
            totals = dict(zip(("reward", *_SUMMED), self._totals[:, n], strict=True))
            infos[n]["totals"] = totals | ({"mse": info["mse"][n]} if "mse" in info else {})
        self._totals[:, info["round_done"] | over] = 0
        dones = over | (info["round_done"] & self._by_round)
        if self._potential is not None:  # It is 0 only where a return ends; anywhere else it must cancel.
            rewards = rewards + self._potential(observations) * ~dones - self._potential(self._last)
        return self._scale * self._shared(rewards), dones, infos
