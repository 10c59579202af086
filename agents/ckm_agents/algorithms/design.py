"""What an algorithm on Stable-Baselines3 is made of. `RlLearner` trains by this design, and `Agent` flies by it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium import spaces
from gymnasium.vector import SyncVectorEnv, VectorEnv
from torch import Tensor

from ckm_agents.rl.fleets import FleetVector
from ckm_agents.rl.networks import Layout
from ckm_agents.rl.policies import NoOptimizer, policy_arguments
from ckm_agents.rl.wrappers import VariedCities, wrapped
from ckm_agents.runs.algorithm import Algorithm
from ckm_agents.runs.folder import load_into
from ckm_gym import fleet
from ckm_gym import observations as shown
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.simulation import FlightBatch
from ckm_gym.kit.tasks import Task, observation_of


class AgentDesign(Algorithm):
    """Its environments, its network and how it learns. The defaults are for lattice moves."""

    model_class: Any
    policy_class: Any
    flies_fleets = takes_wrappers = steps_in_a_batch = True
    log_interval = 1

    def make_env(self, **settings: Any) -> Any:
        """Make the environment that it acts in, observed as it was in training."""
        if self.is_fleet:
            return fleet.parallel_env(task=Task.for_env(**settings | self.shown).with_defaults(uavs=1))
        return gymnasium.make("ckm_gym:CKMFlight-v0", **settings | self.shown)

    @property
    def shown(self) -> dict[str, Any]:
        """The settings that decide what the agent sees."""
        unseen = ("render_mode", "mask_in_observation")
        return {name: value for name, value in vars(self.task.presentation).items() if name not in unseen}

    def layout(self) -> Layout:
        """Say where each feature lies in `make_env`'s observations."""
        kind = observation_of(self.task)
        added = len(kind.move_features), len(kind.state_features)
        team = (len(shown.TEAM_MOVE_FEATURES), len(shown.TEAM_STATE_FEATURES)) if self.is_fleet else (0, 0)
        return Layout(6, len(kind.base.move_features), len(kind.base.state_features), added=added, team=team)

    def rebuild(self, observation_space: Any, tensors: dict[str, Tensor], origin: object) -> Any:
        """Make a Stable-Baselines3 policy from tensors, with nothing unpickled."""
        layout = self.layout()
        arguments = policy_arguments(layout, self.config.hidden, observation_space) | {"optimizer_class": NoOptimizer}
        policy = self.policy_class(observation_space, spaces.Discrete(layout.choices), lambda _: 0.0, **arguments)
        load_into(policy, tensors, origin)
        return policy

    def training_envs(self, task: Task, folder: Path) -> VectorEnv[Any, Any, Any]:
        """Make what it trains in: the compiled batch where that serves, or else single environments side by side."""
        config = self.config
        make_env = self.training_env(folder)
        if task.rules.cities is not None:  # Otherwise its seeds keep training apart from the test.
            task = task.with_settings(split="train")
        if self.is_fleet:
            fleets = max(config.environments // task.rules.uavs, 1)
            return FleetVector([make_env(**task.given) for _ in range(fleets)])
        if self.steps_in_a_batch and not config.varied and not config.wrappers:
            return FlightBatch(config.environments, threads=2, task=task)
        unwrapped = partial(VariedCities, make_env, task.given) if config.varied else partial(make_env, **task.given)
        return SyncVectorEnv([lambda: wrapped(unwrapped(), config.wrappers)] * config.environments)

    def training_env(self, folder: Path) -> Callable[..., Any]:
        """Return the function that makes one training environment from settings."""
        return self.make_env

    @property
    def steps_a_timestep(self) -> int:
        """How many steps of the training environments count as one. The first of them are the real ones."""
        return 1

    def after_stage(self) -> None:
        """Write what a checkpoint needs beside the network."""

    def potential(self) -> Callable[[Any], Floats] | None:
        """Return a function of observations with which to shape the reward, or None."""
        return None

    def hyperparameters(self, observations: spaces.Space[Any]) -> dict[str, Any]:
        """The further arguments of the `model_class`."""
        raise NotImplementedError

    def buffer_bytes(self, view_bytes: int) -> int:
        """The memory that its buffers and batches take for map views of a size."""
        raise NotImplementedError

    def policy(self, tensors: dict[str, Tensor], folder: Path) -> Any:
        """Make a policy of some weights, as it is validated."""
        raise NotImplementedError
