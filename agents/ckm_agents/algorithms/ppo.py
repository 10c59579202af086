"""Masked PPO, and two small changes to it."""

from dataclasses import asdict
from typing import Any, ClassVar

import gymnasium
from gymnasium import spaces
from sb3_contrib import MaskablePPO, RecurrentPPO

from ckm_agents.algorithms.reinforcement import RlAlgorithm
from ckm_agents.rl.memory import COPIES_IN_A_BATCH
from ckm_agents.rl.networks import Layout
from ckm_agents.rl.policies import ScoringPolicy, ScoringRecurrentPolicy
from ckm_gym import CandidateWaypoints, InputError
from ckm_gym import observations as shown
from ckm_gym.kit.tasks import Task, observation_of


class Ppo(RlAlgorithm):
    """`ppo`."""

    model_class: Any = MaskablePPO
    policy_class: Any = ScoringPolicy

    def hyperparameters(self, observations: spaces.Space[Any]) -> dict[str, Any]:
        """The settings under `ppo`."""
        return asdict(self.config.ppo)

    def buffer_bytes(self, view_bytes: int) -> int:
        """The memory of a rollout and of a minibatch."""
        rollout = self.config.environments * self.config.ppo.n_steps
        return view_bytes * (2 * rollout + COPIES_IN_A_BATCH * min(self.config.ppo.batch_size, rollout))

    def check(self) -> None:
        """Also refuse a last minibatch of one."""
        super().check()
        ppo = self.config.ppo
        rollout = self.config.environments * ppo.n_steps
        if ppo.normalize_advantage and rollout % ppo.batch_size == 1:
            raise InputError(
                f"A rollout of environments x ppo.n_steps = {rollout} steps leaves a last minibatch of one, whose "
                "advantage cannot be normalised: the weights would become NaN. Use a ppo.batch_size that divides "
                f"{rollout}."
            )


class RecurrentPpo(Ppo):
    """`recurrent-ppo`."""

    usual: ClassVar = {"timesteps": 200_000}
    model_class = RecurrentPPO
    policy_class = ScoringRecurrentPolicy
    flies_fleets = False


class WaypointPpo(Ppo):
    """`waypoint-ppo`: it chooses among `CandidateWaypoints`."""

    usual: ClassVar = {"timesteps": 150_000}
    flies_freely = True
    flies_fleets = steps_in_a_batch = False

    @classmethod
    def defaults(cls, task: Task, has_maps: bool) -> dict[str, Any]:
        """Outage is counted exactly."""
        return cls.usual | ({} if task.sets("outage_model") else {"env": {"outage_model": "exact"}})

    def make_env(self, **settings: Any) -> Any:
        """It shows outage by the model that the agent learned on."""
        task = Task.for_env(**settings | self.shown).with_defaults(outage_model=self.task.rules.outage_model)
        return CandidateWaypoints(gymnasium.make("ckm_gym:CKMWaypoint-v1", **task.given))

    def layout(self) -> Layout:
        """A row for each candidate."""
        return Layout(shown.CANDIDATES, len(shown.CANDIDATE_FEATURES), len(shown.STATE_FEATURES))

    def check(self) -> None:
        """The candidates take the place of the moves' further features."""
        if observation_of(self.task).move_features or self.task.presentation.is_raw:
            observation = self.task.presentation.observation
            raise InputError(
                f"waypoint-ppo does not take observation={observation}. Leave that out, or use --algo ppo."
            )
        super().check()
