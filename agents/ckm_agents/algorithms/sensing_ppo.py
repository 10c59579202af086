"""`sensing-ppo`: masked PPO from scratch on the sensed observation, with no planner and no pretrained estimator."""

from collections.abc import Callable
from typing import Any, ClassVar

from ckm_agents.algorithms.ppo import Ppo
from ckm_agents.runs.algorithm import References
from ckm_baselines.policies.spec import PolicySpec
from ckm_gym import InputError
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.tasks import observation_of


class SensingPpo(Ppo):
    """What it knows of cities is in its weights."""

    usual: ClassVar = {"timesteps": 245_760, "learning_rate": 2e-3, "hidden": 64, "validation_episodes": 32}
    usual |= {"ppo": {"n_steps": 32, "batch_size": 256, "n_epochs": 2, "gae_lambda": 0.9, "ent_coef": 0.01}}

    def own_settings(self) -> dict[str, Any]:
        """No estimator but the task's."""
        return {"observation": "sensed"}

    def potential(self) -> Callable[[Any], Floats] | None:
        """Most of a return is the way that is left, which the critic then need not learn."""
        base = observation_of(self.task).base
        return lambda vectors: -self.config.sensing.shaping * base.steps_to_goal(vectors)

    def check(self) -> None:
        """It needs its observation."""
        if (observation := self.task.presentation.observation) != "sensed":
            raise InputError(f"sensing-ppo does not take observation={observation}. Leave that out, or use --algo ppo.")
        super().check()

    def references(self, is_estimator_shared: bool) -> References:
        """The agent has met training cities, so on such cities it is set against planners that have met some too."""
        shared = super().references(is_estimator_shared)
        if self.is_fleet or is_estimator_shared or self.task.map is not None or self.config.test_map:
            return shared
        form = "tracking(base={})" if self.task.rules.load is not None else "{}"
        by_height, swift = (
            PolicySpec.named(shared.strongest.source, **shared.strongest.settings | {"estimator": form.format(name)})
            for name in ("by-height", "swift")
        )
        return References([*shared.baselines, by_height, swift], [swift, by_height, *shared.lines[1:]], {}, swift)
