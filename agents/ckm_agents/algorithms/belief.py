"""`belief`: an estimator, by supervised learning. As a policy it is SPP on its forecast."""

from pathlib import Path
from typing import Any, ClassVar

from ckm_agents.estimators.estimator import NetworkEstimator
from ckm_agents.estimators.inputs import count_of_channels
from ckm_agents.estimators.learner import EstimatorLearner
from ckm_agents.estimators.loading import load_network
from ckm_agents.estimators.planner import NetworkPlanner
from ckm_agents.runs.algorithm import Algorithm, Learner, Recorder, References
from ckm_agents.runs.folder import save_calibration
from ckm_gym import InputError


class LearnedEstimator(Algorithm):
    """A timestep is one training map."""

    usual: ClassVar = {"timesteps": 48_000, "learning_rate": 3e-3, "validations": 20}
    score_name = "validation loss, negated"
    inner_estimator = "learned"

    def check(self) -> None:
        """A run to start from must fit."""
        super().check()
        settings = self.config.belief
        if self.config.belief_run:
            first = load_network(Path(self.config.belief_run))
            inputs = count_of_channels(settings.heights, settings.masts)
            if first.head.in_features != settings.channels or first.inputs > inputs:
                raise InputError(
                    f"The network of {self.config.belief_run} has other channels or inputs. Set `belief` as it has."
                )

    def learner(self, folder: Path, timesteps: int, log: Recorder) -> Learner:
        """Make a learner that trains on freshly simulated missions."""
        return EstimatorLearner(self.config, timesteps, log)

    def finish(self, folder: Path) -> None:
        """Fit the variance to the best weights."""
        estimator = NetworkEstimator.of_run(folder)
        save_calibration(folder, estimator.calibration, estimator.network)

    def load(self, folder: Path, **settings: Any) -> Any:
        """It takes the `FlyingSettings`."""
        return NetworkPlanner(load_network(folder), self.config.flying.changed(settings, self.config.algo))

    def references(self, is_estimator_shared: bool) -> References:
        """No baseline has a loss to draw."""
        return super().references(is_estimator_shared)._replace(lines=[])
