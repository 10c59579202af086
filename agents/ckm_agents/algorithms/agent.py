"""A trained network as a policy for the evaluator."""

from typing import Any

import gymnasium
import torch
from gymnasium import spaces
from torch import Tensor

from ckm_agents.algorithms.design import AgentDesign
from ckm_agents.rl.policies import ScoringPolicy
from ckm_gym import InputError, Knowledge


class Agent:
    """Takes the best-scored legal action at each step. `origin` names its run in messages."""

    def __init__(self, design: AgentDesign, tensors: dict[str, Tensor], origin: object) -> None:
        self._design = design
        self._tensors = tensors
        self._origin = origin
        self._space: spaces.Space[Any] | None = None
        self._memory: Any = None
        self.make_env(scenario="tiny")  # Weights that do not fit are refused now, not in mid-evaluation.

    @property
    def default_estimator(self) -> Any:
        """The estimator that it learned on. Code that only the run's folder names is never imported."""
        task = self._design.task
        if task.estimator.names_code:
            name = task.estimator.name
            raise InputError(
                f"{self._origin} was trained on the estimator {name!r}, and a stored run does not import code. "
                f"If you trust it, name it yourself: {self._origin},estimator={name}"
            )
        return None if task.estimator.is_kriging else task.rules.estimator

    def make_env(self, **settings: Any) -> gymnasium.Env[Any, Any]:
        """Make the environment to fly in. The network is built for it, since a global view takes the map's shape."""
        env: Any = self._design.make_env(**settings)
        space = env.observation_space(env.possible_agents[0]) if self._design.is_fleet else env.observation_space
        if space != self._space:
            self._space = space
            self._policy = self._design.rebuild(space, self._tensors, self._origin)
        return env  # type: ignore[no-any-return]

    def reset(self, seed: int) -> None:
        """Forget the last episode."""
        self._memory = None

    def act(self, observation: Any, info: dict[str, Any], knowledge: Knowledge) -> int:
        """The next action. A recurrent agent's memory lasts as long as its training episodes did."""
        if isinstance(self._policy, ScoringPolicy) and not isinstance(observation, dict):
            with torch.inference_mode():
                return int(self._policy.mlp_extractor.forward_actor(torch.from_numpy(observation)[None]).argmax())
        if self._design.config.episode == "round" and info.get("round_done"):
            self._memory = None
        action, self._memory = self._policy.predict(observation, self._memory, deterministic=True)
        return int(action)
