"""PPO, recurrent PPO and DQN, driven in stages."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import SyncVectorEnv, VectorEnv
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN
from stable_baselines3.common.logger import KVWriter, Logger

from ckm_agents.belief.loading import belief_of_routes
from ckm_agents.belief.planner import BeliefPlanner
from ckm_agents.rl import agent, routes
from ckm_agents.rl.fleets import FleetVector, with_team_spirit
from ckm_agents.rl.networks import Layout
from ckm_agents.rl.policies import policy_for
from ckm_agents.rl.validation import training_settings, validation_reward
from ckm_agents.rl.vector import TrainingEpisodes
from ckm_agents.rl.wrappers import VariedCities, wrapped
from ckm_agents.runs.config import TrainConfig
from ckm_agents.runs.learner import Recorder
from ckm_baselines import make_policy
from ckm_baselines.seeds import FIRST_TRAINING_SEED
from ckm_gym.observations import expected_reward
from ckm_gym.referee import split_settings

MAX_REPLAY_BYTES = 2_000_000_000
_ROUNDS_A_POINT = 50  # Rounds averaged into each point of the TensorBoard curves.


def _check_loss(figures: dict[str, Any]) -> None:
    """Clipping turns the gradient of an infinite loss into zero, so the weights alone would not show it."""
    if not np.isfinite(figures.get("train/loss", 0)):
        raise FloatingPointError("the loss is not finite")


class _Forward(KVWriter):
    """Hands Stable-Baselines3's own figures to the run's log."""

    def __init__(self, log: Recorder) -> None:
        self._log = log

    def write(self, key_values: dict[str, Any], key_excluded: dict[str, Any], step: int = 0) -> None:
        _check_loss(key_values)
        self._log({key: float(value) for key, value in key_values.items() if isinstance(value, Real)}, step)


def _parts(config: TrainConfig, folder: Path) -> tuple[Callable[..., Any], Layout, Callable[..., Any]]:
    """How to make the training environment, the layout of its observations, and how to make a policy from tensors."""
    if config.algo != "route-ppo":
        return partial(agent.make_env, config), agent.layout_of(config), partial(agent.Agent, config, origin=folder)
    # The belief's forward passes are most of the training time.
    quick = BeliefPlanner(belief_of_routes(folder), replace(config.flying, mirrors=1))
    return (
        partial(routes.RouteChoiceEnv, quick),
        routes.LAYOUT,
        partial(routes.RouteAgent, quick, config, origin=folder),
    )


def _missions(config: TrainConfig, make: Callable[..., Any], settings: dict[str, Any]) -> VectorEnv[Any, Any, Any]:
    """The compiled batch where it serves, and otherwise single environments side by side."""
    if config.is_fleet:
        return FleetVector([make(**settings) for _ in range(max(config.environments // config.env["uavs"], 1))])
    if config.algo not in ("waypoint-ppo", "route-ppo") and not config.varied and not config.wrappers:
        return gymnasium.make_vec("ckm_gym:CKMFlightBatch-v0", config.environments, **(settings | config.presentation))

    def one() -> gymnasium.Env[Any, Any]:
        return wrapped(VariedCities(make, settings) if config.varied else make(**settings), config.wrappers)

    return SyncVectorEnv([one] * config.environments)


def _hyperparameters(config: TrainConfig, observations: spaces.Space[Any]) -> dict[str, Any]:
    if config.algo != "dqn":
        return asdict(config.ppo)
    if not isinstance(observations, spaces.Dict):
        return asdict(config.dqn)
    # Stable-Baselines3 has no n-step buffer for map views, and a full buffer of them would not fit in memory.
    room = max(MAX_REPLAY_BYTES // (2 * 4 * spaces.flatdim(observations)), config.environments)
    return asdict(replace(config.dqn, n_steps=1, buffer_size=min(config.dqn.buffer_size, room)))


class RlLearner:
    """Validated by the mean reward per round of the greedy policy."""

    def __init__(self, config: TrainConfig, folder: Path, timesteps: int, log: Recorder) -> None:
        self.timesteps, self._config, self._log = timesteps, config, log
        self._rounds: list[dict[str, float]] = []
        torch.distributions.Distribution.set_default_validate_args(False)  # The checks cost as much as the network.
        make, layout, self._as_policy = _parts(config, folder)
        self._settings = training_settings(config)
        unit = split_settings(config.env)[0].rules.objective.unit
        # With the guide's forecast taken off, the critic learns only what the guide gets wrong.
        potential = (
            partial(expected_reward, unit=unit) if config.algo == "guided-ppo" and config.guided.shaping else None
        )
        spirit = 1.0 if config.env.get("team_reward") else config.team_spirit
        shared = partial(with_team_spirit, uavs=config.env["uavs"], spirit=spirit) if config.is_fleet else np.asarray
        missions = _missions(config, make, self._settings)
        envs = TrainingEpisodes(missions, unit / 2, config.episode == "round", potential, shared)
        policy, policy_kwargs = policy_for(config, layout, envs.observation_space)
        algorithm = {"dqn": DQN, "recurrent-ppo": RecurrentPPO}.get(config.algo, MaskablePPO)
        self.model: Any = algorithm(
            policy,
            envs,
            learning_rate=lambda _: config.learning_rate * max(1 - self.timesteps / config.timesteps, 0.02),
            gamma=config.gamma,
            policy_kwargs=policy_kwargs,
            seed=config.seed,
            device=config.device,
            **_hyperparameters(config, envs.observation_space),
        )
        self.model.num_timesteps = timesteps
        self.model.set_logger(Logger(None, [_Forward(log)]))
        # The model gave its environments seed + index, which would meet the evaluation seeds.
        envs.seed(FIRST_TRAINING_SEED + int(np.random.default_rng([config.seed, timesteps]).integers(2**61)))
        if config.algo == "dqn":
            self._follow_the_whole_run(timesteps)

    @property
    def network(self) -> torch.nn.Module:
        """The policy."""
        return self.model.policy  # type: ignore[no-any-return]

    @property
    def optimizer(self) -> torch.optim.Optimizer:
        """The policy's optimizer."""
        return self.model.policy.optimizer  # type: ignore[no-any-return]

    def train_to(self, timesteps: int, report: Callable[[int], None]) -> None:
        """Learn in whole rollouts until at least `timesteps`."""

        def on_step(step: dict[str, Any], _: dict[str, Any]) -> bool:
            self.timesteps = self.model.num_timesteps
            self._rounds += [info["totals"] for info in step["infos"] if "totals" in info]
            if len(self._rounds) >= _ROUNDS_A_POINT:
                self._log_rounds()
            report(self.timesteps)
            return True

        self.model.learn(
            timesteps - self.timesteps,
            on_step,
            reset_num_timesteps=False,
            log_interval=200 if self._config.algo == "dqn" else 1,
        )
        _check_loss(self.model.logger.name_to_value)
        self._log_rounds()

    def validate(self) -> float:
        """Mean reward per round on the validation seeds; with wrappers, their reward."""
        with torch.random.fork_rng(devices=[]):  # Building a network draws numbers; training must not notice.
            policy = make_policy(self._as_policy(self.network.state_dict()), estimator=self._settings["estimator"])
            return validation_reward(policy, self._config, self._settings)

    def _log_rounds(self) -> None:
        if self._rounds:
            means = {f"round/{key}": float(np.mean([row[key] for row in self._rounds])) for key in self._rounds[0]}
            self._log(means, self.timesteps)
            self._rounds = []

    def _follow_the_whole_run(self, timesteps: int) -> None:
        """DQN's exploration would start over at each stage; and a resumed run must refill its replay buffer."""
        within_stage = self.model.exploration_schedule
        self.model.exploration_schedule = lambda _: within_stage(max(1 - self.timesteps / self._config.timesteps, 0))
        self.model.learning_starts += timesteps
