"""The base of PPO and DQN: a design, joined to the learner that trains it and the agent that flies it."""

from functools import partial
from pathlib import Path
from typing import Any

from torch import Tensor

from ckm_agents.algorithms.agent import Agent
from ckm_agents.algorithms.design import AgentDesign
from ckm_agents.algorithms.learner import RlLearner
from ckm_agents.rl.memory import check_memory
from ckm_agents.rl.wrappers import check_wrappers
from ckm_agents.runs.algorithm import Recorder
from ckm_agents.runs.folder import read_weights
from ckm_baselines.seeds import FIRST_TRAINING_SEED
from ckm_gym.kit.basics import reject_unknown


class RlAlgorithm(AgentDesign):
    """A subclass names its `model_class` and `policy_class`, and gives `hyperparameters` and `buffer_bytes`."""

    def check(self) -> None:
        """Also check the memory, and try the estimator and the wrappers."""
        super().check()
        check_memory(self.task, self.config.environments, self.buffer_bytes)
        self.task.estimator.make()
        if self.config.wrappers:
            check_wrappers(partial(self.make_env, **self.config.env), self.config.wrappers, FIRST_TRAINING_SEED)

    def learner(self, folder: Path, timesteps: int, log: Recorder) -> RlLearner:
        """Make a model of Stable-Baselines3, to be driven in stages."""
        return RlLearner(self, folder, timesteps, log)

    def policy(self, tensors: dict[str, Tensor], folder: Path) -> Any:
        """Make an agent of some weights."""
        return Agent(self, tensors, folder)

    def load(self, folder: Path, **settings: Any) -> Any:
        """Make an agent of the run's best weights. It takes no settings."""
        reject_unknown(settings, {"estimator"}, f"setting of a {self.config.algo} run")
        return self.policy(read_weights(folder, self.config.algo), folder)
