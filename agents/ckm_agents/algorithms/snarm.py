"""`snarm`: simultaneous navigation and radio mapping (Zeng, Xu, Jin and Zhang, arXiv:2003.07574).

A dueling DQN with multi-step returns learns one place. Beside each real flight it flies simulated ones, on a radio map
that is learned from the real flights' readings. The paper learns that map with a network, and here it is Kriged.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

from gymnasium.vector import VectorEnv

from ckm_agents.algorithms.dqn import Dqn
from ckm_agents.rl import radio_map
from ckm_agents.rl.networks import Layout
from ckm_agents.runs.config import merged_settings
from ckm_baselines.seeds import FIRST_TRAINING_SEED
from ckm_gym import InputError
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.simulation import FlightBatch
from ckm_gym.kit.tasks import Task

RADIO_MAP = "radio_map.npz"  # In the run's folder.
_POSED = {"place_seed": 0, "missing": 1, "mu2": 0, "rounds": 1}  # The paper's problem: one place, and no map of it.
# Settings that mean nothing on a radio map.
_OF_THE_TRUTH = ("outage_share", "place_seed", "load", "load_column", "hysteresis_db", "handover_cost", "mse_weight")


class Snarm(Dqn):
    """A timestep is a step of real flight. The network learns as often in one with simulated flights as without."""

    usual: ClassVar = {"timesteps": 6000, "learning_rate": 1e-3, "hidden": 64, "environments": 2, "gamma": 0.95}
    usual |= {"dqn": {"n_steps": 8, "learning_starts": 200, "batch_size": 128, "target_update_interval": 100}}
    # With fewer updates the network, and not the flights, limits what is learned, and simulated ones add nothing.
    usual["dqn"] |= {"gradient_steps": 4, "exploration_initial_eps": 0.5, "exploration_final_eps": 0.05}
    usual |= {"sensing": {"shaping": 3.5}}  # More than a step costs, so that with the discount it pays to get on.
    flies_fleets = takes_wrappers = False

    @classmethod
    def defaults(cls, task: Task, has_maps: bool) -> dict[str, Any]:
        """The defaults pose the paper's problem, as far as the task leaves that open."""
        posed = {name: value for name, value in _POSED.items() if not task.sets(name)}
        return merged_settings(cls.usual, {"env": posed})

    @property
    def steps_a_timestep(self) -> int:
        """The real one, and the simulated ones."""
        return 1 + self.config.snarm.simulated

    def make_env(self, **settings: Any) -> Any:
        """It sees only where it is."""
        return radio_map.Located(super().make_env(**settings))

    def layout(self) -> Layout:
        """Say where each feature lies in `Located`'s observations."""
        return radio_map.LAYOUT

    def potential(self) -> Callable[[Any], Floats] | None:
        """Shape the reward, in the place of the paper's start from the distance to the goal."""
        return lambda vectors: -self.config.sensing.shaping * radio_map.steps_to_goal(vectors)

    def training_envs(self, task: Task, folder: Path) -> VectorEnv[Any, Any, Any]:
        """The simulated flights get the real ones' rules and obstacles, and no other word of the truth."""
        batches = [FlightBatch(self.config.environments, task=task)]
        batches[0].reset(seed=FIRST_TRAINING_SEED)
        known = batches[0].knowledge[0]
        self._radio_map = radio_map.RadioMap(known, folder / RADIO_MAP)
        rules = {name: value for name, value in known.rules.as_settings().items() if name not in _OF_THE_TRUTH}
        rules |= {"threshold_db": known.rules.threshold_db, "goal": known.goal, "estimator": radio_map.NoEstimator}
        if count := self.config.environments * self.config.snarm.simulated:
            batches.append(FlightBatch(count, map=self._radio_map, no_fly=known.blocked.copy(), **rules))
        return radio_map.RealAndSimulated(batches, self._radio_map)

    def after_stage(self) -> None:
        """Keep the radio map."""
        self._radio_map.save()

    def check(self) -> None:
        """It needs one place."""
        super().check()
        config = self.config
        observation = self.task.presentation.observation
        if self.task.rules.place_seed is None or config.varied or config.test_map or observation != "compact":
            raise InputError(
                "snarm learns one place by its coordinates. Leave out varied, --test-map and observation, and let "
                "place_seed be a number."
            )
