"""A Gymnasium vector environment as Stable-Baselines3's, and the form of it that training uses."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from ckm_gym import InputError
from ckm_gym.toolkit import Bools, Floats

Infos = list[dict[str, Any]]
_SUMMED = ("distance_m", "outage_m", "measured")


class BatchVecEnv(VecEnv):
    """`CKMFlightBatch-v0` for Stable-Baselines3, which resets a mission in the step that ends it.

    It serves `action_masks` to sb3-contrib. A `SyncVectorEnv` of any of the other ids works too.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(envs, VectorEnv):
            raise InputError("BatchVecEnv takes what gymnasium.make_vec('CKMFlightBatch-v0', n) returns.")
        self.envs, self._masks = envs, np.zeros((envs.num_envs, 0), bool)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        """Reset every mission, with the seeds and the options that were set before."""
        observations, info = self.envs.reset(seed=self._seeds, options=self._options[0] or None)  # type: ignore[arg-type]
        self._reset_seeds()
        self._reset_options()
        self._masks = np.array(info.get("action_mask", self._masks), bool)
        self._last = observations
        return observations

    def step_async(self, actions: Any) -> None:
        """Note the actions."""
        self._actions = actions

    def step_wait(self) -> tuple[Any, Floats, Bools, Infos]:
        """Take them."""
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        over = terminated | truncated
        rewards, dones, infos = self._present(observations, rewards, over, info)
        self._masks = np.array(info.get("action_mask", self._masks), bool)
        for n in dones.nonzero()[0].tolist():
            last = (
                {key: part[n] for key, part in observations.items()}
                if isinstance(observations, dict)
                else observations[n]
            )
            infos[n] |= {"terminal_observation": last, "TimeLimit.truncated": bool(truncated[n] and not terminated[n])}
        if over.any():
            observations, info = self.envs.reset(options={"reset_mask": over})
            self._masks[over] = info.get("action_mask", self._masks)[over]
        self._last = observations
        return observations, np.asarray(rewards, np.float32), dones, infos

    def _present(
        self, observations: Any, rewards: Floats, over: Bools, info: dict[str, Any]
    ) -> tuple[Floats, Bools, Infos]:
        columns = {
            key: list(values) for key, values in info.items() if isinstance(values, np.ndarray) and key[0] != "_"
        }
        return rewards, over, [{key: values[n] for key, values in columns.items()} for n in range(self.num_envs)]

    def action_masks(self) -> Bools:
        """[mission, action]: the legal ones."""
        return self._masks

    def has_attr(self, attr_name: str) -> bool:
        """Whether `get_attr` or `env_method` serves a name."""
        return attr_name == "action_masks" or hasattr(self.envs.unwrapped, attr_name)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """An attribute of the batch; of one that has an entry for each mission, that entry."""
        value = getattr(self.envs.unwrapped, attr_name)
        each = value if isinstance(value, tuple) and len(value) == self.num_envs else [value] * self.num_envs
        return [each[n] for n in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Refused: the missions share their settings."""
        raise InputError(f"{attr_name} cannot be set on a batch. Give it to gymnasium.make_vec.")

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
    """

    def __init__(
        self,
        envs: VectorEnv[Any, Any, Any],
        reward_scale: float,
        by_round: bool,
        potential: Callable[[Any], Floats] | None = None,
    ) -> None:
        super().__init__(envs)
        self._scale, self._by_round, self._potential = reward_scale, by_round, potential
        self._totals = np.zeros((1 + len(_SUMMED), self.num_envs))

    def _present(
        self, observations: Any, rewards: Floats, over: Bools, info: dict[str, Any]
    ) -> tuple[Floats, Bools, Infos]:
        self._totals += [info.get("unshaped_reward", rewards), *(info[key] for key in _SUMMED)]
        infos: Infos = [{} for _ in range(self.num_envs)]
        for n in info["round_done"].nonzero()[0].tolist():
            infos[n]["totals"] = dict(
                zip(("reward", *_SUMMED, "mse"), (*self._totals[:, n], info["mse"][n]), strict=True)
            )
        self._totals[:, info["round_done"] | over] = 0
        if self._potential is not None:
            rewards = (
                rewards + self._potential(observations) * ~(info["round_done"] | over) - self._potential(self._last)
            )
        return self._scale * rewards, over | (info["round_done"] & self._by_round), infos
