"""A model of Stable-Baselines3, driven in stages."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import KVWriter, Logger

from ckm_agents.algorithms.design import AgentDesign
from ckm_agents.rl.fleets import with_team_spirit
from ckm_agents.rl.policies import policy_arguments
from ckm_agents.rl.validation import training_task, validation_reward
from ckm_agents.rl.vector import TrainingEpisodes
from ckm_agents.runs.algorithm import Recorder
from ckm_baselines import make_policy
from ckm_baselines.seeds import FIRST_TRAINING_SEED
from ckm_gym.kit.tasks import VIOLATION, Rules

_ROUNDS_A_POINT = 50  # Rounds averaged into each point of the TensorBoard curves.
_STEPS_A_VIOLATION = 6


def _check_loss(figures: dict[str, Any]) -> None:
    """Clipping turns the gradient of an infinite loss into zero, so the weights alone would not show it."""
    if not np.isfinite(figures.get("train/loss", 0)):
        raise FloatingPointError("the loss is not finite")


def _reward_scale(rules: Rules) -> float:
    """A violation comes at most once a round, and counts as that of so many steps."""
    return rules.unit / 2 / (1 + rules.unit * VIOLATION.weight(rules) / _STEPS_A_VIOLATION)


class _Forward(KVWriter):
    """Hands Stable-Baselines3's own figures to the run's log."""

    def __init__(self, log: Recorder) -> None:
        self._log = log

    def write(self, key_values: dict[str, Any], key_excluded: dict[str, Any], step: int = 0) -> None:
        _check_loss(key_values)
        self._log({key: float(value) for key, value in key_values.items() if isinstance(value, Real)}, step)


class RlLearner:
    """Validated by the mean reward per round of the greedy policy."""

    def __init__(self, design: AgentDesign, folder: Path, timesteps: int, log: Recorder) -> None:
        self.timesteps = timesteps
        self._design = design
        self._folder = folder
        self._log = log
        self._rounds: list[dict[str, float]] = []
        torch.distributions.Distribution.set_default_validate_args(False)  # The checks cost as much as the network.
        config = design.config
        rules = design.task.rules
        self._task = training_task(design)
        spirit = 1.0 if rules.team_reward else config.team_spirit
        shared = partial(with_team_spirit, uavs=rules.uavs, spirit=spirit) if design.is_fleet else np.asarray
        vector_env = design.training_envs(self._task, folder)
        envs = TrainingEpisodes(vector_env, _reward_scale(rules), config.episode == "round", design.potential(), shared)
        self.model: Any = design.model_class(
            design.policy_class,
            envs,
            learning_rate=lambda _: config.learning_rate * max(1 - self.timesteps / config.timesteps, 0.02),
            gamma=config.gamma,
            policy_kwargs=policy_arguments(design.layout(), config.hidden, envs.observation_space),
            seed=config.seed,
            device=config.device,
            **design.hyperparameters(envs.observation_space),
        )
        self.model.num_timesteps = timesteps * design.steps_a_timestep
        self.model.set_logger(Logger(None, [_Forward(lambda values, _: log(values, self.timesteps))]))
        # The model gave its environments seed + index, which would meet the evaluation seeds.
        envs.seed(FIRST_TRAINING_SEED + int(np.random.default_rng([config.seed, timesteps]).integers(2**61)))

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

        steps = self._design.steps_a_timestep

        def on_step(step: dict[str, Any], _: dict[str, Any]) -> bool:
            self.timesteps = self.model.num_timesteps // steps
            real = step["infos"][: len(step["infos"]) // steps]
            self._rounds += [info["totals"] for info in real if "totals" in info]
            if len(self._rounds) >= _ROUNDS_A_POINT:
                self._log_rounds()
            report(self.timesteps)
            return True

        self.model.learn(
            (timesteps - self.timesteps) * steps,
            on_step,
            reset_num_timesteps=False,
            log_interval=self._design.log_interval,
        )
        _check_loss(self.model.logger.name_to_value)
        self._log_rounds()
        self._design.after_stage()

    def validate(self) -> float:
        """Mean reward per round on the validation seeds; with wrappers, their reward."""
        with torch.random.fork_rng(devices=[]):  # Building a network draws numbers; training must not notice.
            agent = self._design.policy(self.network.state_dict(), self._folder)
            policy = make_policy(agent, estimator=self._task.rules.estimator)
            return validation_reward(policy, self._design.config, self._task.without(self._design.shown))

    def _log_rounds(self) -> None:
        if self._rounds:
            means = {f"round/{key}": float(np.mean([row[key] for row in self._rounds])) for key in self._rounds[0]}
            self._log(means, self.timesteps)
            self._rounds = []
