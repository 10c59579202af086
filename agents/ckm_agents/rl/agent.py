"""A trained network as a policy for the evaluator."""

from typing import Any

import gymnasium
from torch import Tensor

from ckm_agents import runs
from ckm_agents.config import TrainConfig
from ckm_agents.rl.networks import Layout
from ckm_agents.rl.policies import policy_for
from ckm_gym.envs import candidates, features
from ckm_gym.flight.knowledge import Knowledge

_STATE = len(features.STATE_FEATURES)
MOVES_LAYOUT = Layout(6, len(features.MOVE_FEATURES), _STATE)
CANDIDATES_LAYOUT = Layout(candidates.CANDIDATES, len(candidates.CANDIDATE_FEATURES), _STATE)


def make_env(config: TrainConfig, **settings: Any) -> gymnasium.Env[Any, Any]:
    """The environment that the algorithm acts in, observed as it was in training."""
    seen_as = {name: config.env.get(name, usual) for name, usual in (("observation", "compact"), ("view_radius", 7))}
    if config.algo == "waypoint-ppo":
        return candidates.CandidateWaypoints(gymnasium.make("ckm_gym:CKMWaypoint-v0", **(settings | seen_as)))
    return gymnasium.make("ckm_gym:CKMFlight-v0", **(settings | seen_as))


def layout_of(config: TrainConfig) -> Layout:
    """The layout of `make_env`'s observations."""
    return CANDIDATES_LAYOUT if config.algo == "waypoint-ppo" else MOVES_LAYOUT


def rebuild(
    config: TrainConfig, layout: Layout, observation_space: Any, tensors: dict[str, Tensor], origin: object
) -> Any:
    """A Stable-Baselines3 policy from a config and tensors, with nothing unpickled."""
    policy_class, kwargs = policy_for(config, layout, observation_space)
    policy = policy_class(observation_space, gymnasium.spaces.Discrete(layout.choices), lambda _: 0.0, **kwargs)
    runs.load_into(policy, tensors, origin)
    return policy


class Agent:
    """Takes the best-scored legal action at each step."""

    def __init__(self, config: TrainConfig, tensors: dict[str, Tensor], origin: object) -> None:
        self._config, self._tensors, self._origin = config, tensors, origin
        self._memory: Any = None
        self._round = -1
        self.make_env(scenario="tiny")  # Weights that do not fit are refused now, not in mid-evaluation.

    def make_env(self, **settings: Any) -> gymnasium.Env[Any, Any]:
        """The environment to fly in. The network is rebuilt for it, since a global view takes the map's shape."""
        env = make_env(self._config, **settings)
        self._policy = rebuild(
            self._config, layout_of(self._config), env.observation_space, self._tensors, self._origin
        )
        return env

    def reset(self, seed: int) -> None:
        """Forget the last episode."""
        self._memory = None

    def act(self, observation: Any, info: dict[str, Any], knowledge: Knowledge) -> int:
        """The next action. A recurrent agent's memory lasts as long as its training episodes did."""
        if self._config.episode == "round" and knowledge.round != self._round:
            self._memory, self._round = None, knowledge.round
        action, self._memory = self._policy.predict(observation, self._memory, deterministic=True)
        return int(action)
