"""`route-ppo`: PPO picks one of a few planned routes. A timestep is a round."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from torch import Tensor

from ckm_agents.algorithms.ppo import Ppo
from ckm_agents.estimators.loading import PRETRAINED_BELIEF, load_network, network_of_routes
from ckm_agents.estimators.planner import NetworkPlanner
from ckm_agents.rl import routes
from ckm_agents.rl.networks import Layout
from ckm_agents.runs import folder as runs
from ckm_gym.kit.basics import atomic


class RoutePpo(Ppo):
    """Its folder holds a copy of the belief that it builds on."""

    usual: ClassVar = {"timesteps": 20_480, "environments": 16, "validation_episodes": 50}
    usual |= {"ppo": {"batch_size": 256, "ent_coef": 0.02}}
    flies_fleets = takes_wrappers = steps_in_a_batch = False
    inner_estimator = "learned"

    def layout(self) -> Layout:
        """A row for each route."""
        return routes.LAYOUT

    def training_env(self, folder: Path) -> Callable[..., Any]:
        """A step flies a round."""
        return partial(routes.RouteChoiceEnv, self._quick_planner(folder))

    def check(self) -> None:
        """The belief must open."""
        super().check()
        load_network(Path(self.config.belief_run or PRETRAINED_BELIEF))

    def prepare(self, folder: Path) -> None:
        """Copy the belief."""
        for file in (runs.RUN_WEIGHTS, runs.RUN_CONFIG):
            with atomic(folder / runs.BELIEF_FOLDER / file) as scratch:
                shutil.copyfile(Path(self.config.belief_run or PRETRAINED_BELIEF, file), scratch)

    def policy(self, tensors: dict[str, Tensor], folder: Path) -> Any:
        """Make an agent of some weights, on the quick form of the belief."""
        return routes.RouteAgent(self._quick_planner(folder), self.rebuild(routes.OBSERVATION_SPACE, tensors, folder))

    def load(self, folder: Path, **settings: Any) -> Any:
        """It takes the `FlyingSettings`."""
        planner = NetworkPlanner(network_of_routes(folder), self.config.flying.changed(settings, self.config.algo))
        tensors = runs.read_weights(folder, self.config.algo)
        return routes.RouteAgent(planner, self.rebuild(routes.OBSERVATION_SPACE, tensors, folder))

    def _quick_planner(self, folder: Path) -> NetworkPlanner:
        """The belief's forward passes are most of the training time."""
        return NetworkPlanner(network_of_routes(folder), replace(self.config.flying, mirrors=1))
