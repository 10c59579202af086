"""A trained network as a policy for the evaluator."""

from dataclasses import replace
from typing import Any

import gymnasium
from torch import Tensor

from ckm_agents.rl.networks import Layout, QuickScorer
from ckm_agents.rl.policies import policy_for
from ckm_agents.runs import folder as runs
from ckm_agents.runs.config import TrainConfig
from ckm_gym import CandidateWaypoints, InputError, Knowledge, fleet
from ckm_gym import observations as shown
from ckm_gym.referee import KRIGING, names_code

_STATE = len(shown.STATE_FEATURES)
MOVES_LAYOUT = Layout(6, len(shown.MOVE_FEATURES), _STATE)
GUIDED_LAYOUT = replace(MOVES_LAYOUT, guide=(len(shown.GUIDED_MOVE_FEATURES), len(shown.GUIDED_STATE_FEATURES)))
CANDIDATES_LAYOUT = Layout(shown.CANDIDATES, len(shown.CANDIDATE_FEATURES), _STATE)


def make_env(config: TrainConfig, **settings: Any) -> gymnasium.Env[Any, Any]:
    """The environment that the algorithm acts in, observed as it was in training."""
    if config.is_fleet:
        return fleet.parallel_env(**({"uavs": 1} | settings | config.presentation))
    if config.algo == "waypoint-ppo":
        model = {"outage_model": config.env.get("outage_model", "spherical")}  # Runs of format 1 name none.
        return CandidateWaypoints(gymnasium.make("ckm_gym:CKMWaypoint-v1", **(model | settings | config.presentation)))
    return gymnasium.make("ckm_gym:CKMFlight-v0", **(settings | config.presentation))


def layout_of(config: TrainConfig) -> Layout:
    """The layout of `make_env`'s observations."""
    if config.algo == "waypoint-ppo":
        return CANDIDATES_LAYOUT
    layout = MOVES_LAYOUT
    if config.presentation["observation"] in ("guided", "team"):
        followed = shown.GUIDED_MOVE_FEATURES.index("bold_regret" if config.guided.bold else "regret")
        layout = replace(GUIDED_LAYOUT, trust=config.guided.trust * (config.algo == "guided-ppo"), followed=followed)
    if not config.is_fleet:
        return layout
    shunned = tuple(getattr(config.guided, name, 0.0) for name in shown.TEAM_MOVE_FEATURES)
    return replace(layout, team=(len(shunned), len(shown.TEAM_STATE_FEATURES)), shunned=shunned)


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
        self._quick: QuickScorer | None = None
        self._round, self._space = -1, None
        self.make_env(scenario="tiny")  # Weights that do not fit are refused now, not in mid-evaluation.

    @property
    def default_estimator(self) -> Any:
        """The one that it learned on. Code that only the run's folder names is never imported."""
        estimator = self._config.estimator
        if names_code(estimator):
            raise InputError(
                f"{self._origin} was trained on the estimator {estimator!r}, and a stored run does not import code. "
                f"If you trust it, name it yourself: {self._origin},estimator={estimator}"
            )
        return None if estimator in KRIGING else estimator

    def make_env(self, **settings: Any) -> gymnasium.Env[Any, Any]:
        """The environment to fly in. The network is built for it, since a global view takes the map's shape."""
        env: Any = make_env(self._config, **settings)
        space = env.observation_space(env.possible_agents[0]) if self._config.is_fleet else env.observation_space
        if space != self._space:
            self._space, self._quick = space, None
            self._policy = rebuild(self._config, layout_of(self._config), self._space, self._tensors, self._origin)
        return env  # type: ignore[no-any-return]

    def reset(self, seed: int) -> None:
        """Forget the last episode."""
        self._memory = None

    def act(self, observation: Any, info: dict[str, Any], knowledge: Knowledge) -> int:
        """The next action. A recurrent agent's memory lasts as long as its training episodes did."""
        if self._config.algo not in ("dqn", "recurrent-ppo") and not isinstance(observation, dict):
            self._quick = self._quick or QuickScorer(self._policy.mlp_extractor)
            return self._quick.best(observation)
        if self._config.episode == "round" and knowledge.round != self._round:
            self._memory, self._round = None, knowledge.round
        action, self._memory = self._policy.predict(observation, self._memory, deterministic=True)
        return int(action)
