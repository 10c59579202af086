"""`dqn`: a dueling network with returns over several steps."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, ClassVar

from gymnasium import spaces
from stable_baselines3 import DQN

from ckm_agents.algorithms.learner import RlLearner
from ckm_agents.algorithms.reinforcement import RlAlgorithm
from ckm_agents.rl.memory import COPIES_IN_A_BATCH
from ckm_agents.rl.policies import ScoringDqnPolicy
from ckm_agents.runs.algorithm import Recorder

_MAX_REPLAY_BYTES = 2_000_000_000


class Dqn(RlAlgorithm):
    """`dqn`. The network's scores are its advantages."""

    usual: ClassVar = {"timesteps": 300_000, "learning_rate": 1e-3}
    model_class = DQN
    policy_class = ScoringDqnPolicy
    log_interval = 200

    def hyperparameters(self, observations: spaces.Space[Any]) -> dict[str, Any]:
        """Stable-Baselines3 has no n-step buffer for map views, and a full buffer of them would not fit in memory."""
        dqn = self.config.dqn
        if not isinstance(observations, spaces.Dict):
            return asdict(dqn)
        room = max(_MAX_REPLAY_BYTES // (2 * 4 * spaces.flatdim(observations)), self.config.environments)
        return asdict(replace(dqn, n_steps=1, buffer_size=min(dqn.buffer_size, room)))

    def buffer_bytes(self, view_bytes: int) -> int:
        """Each transition holds two views."""
        dqn = self.config.dqn
        least = 2 * view_bytes * self.config.environments
        replay = min(2 * view_bytes * dqn.buffer_size, max(_MAX_REPLAY_BYTES, least))
        return replay + 2 * COPIES_IN_A_BATCH * view_bytes * dqn.batch_size

    def learner(self, folder: Path, timesteps: int, log: Recorder) -> RlLearner:
        """Exploration would start over at each stage; and a resumed run must refill its replay buffer."""
        learner = super().learner(folder, timesteps, log)
        model = learner.model
        within_stage = learner.model.exploration_schedule
        model.exploration_schedule = lambda _: within_stage(max(1 - learner.timesteps / self.config.timesteps, 0))
        model.learning_starts = (model.learning_starts + timesteps) * self.steps_a_timestep
        model.target_update_interval *= self.steps_a_timestep
        return learner
