"""`sensing-ppo` and `raw-ppo`: masked PPO from scratch, with no pretrained estimator and no plan to follow."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

from gymnasium.vector import VectorEnv

from ckm_agents.algorithms.ppo import Ppo
from ckm_agents.rl.cell_pay import PaidByCell
from ckm_agents.runs.algorithm import References
from ckm_agents.runs.config import merged_settings
from ckm_baselines.policies.spec import PolicySpec
from ckm_gym import InputError
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.tasks import Rules, Task, observation_of

_KEPT_CITIES = 300
_CELL_PAY = 1.5  # What a measured cell is worth where the map's error is paid for, as tuned on validation seeds.


class SensingPpo(Ppo):
    """What it knows of cities is in its weights."""

    observation = "sensed"
    usual: ClassVar = {"timesteps": 245_760, "learning_rate": 2e-3, "hidden": 64, "validation_episodes": 32}
    usual |= {"ppo": {"n_steps": 32, "batch_size": 256, "n_epochs": 2, "gae_lambda": 0.9, "ent_coef": 0.01}}
    on_v1: ClassVar[dict[str, Any]] = {
        "timesteps": 327_680,
        "learning_rate": 4e-3,
        "gamma": 1.0,
        "validations": 5,
        "validation_episodes": 16,
        "ppo": {"n_steps": 64, "batch_size": 512, "n_epochs": 3},
    }

    @classmethod
    def defaults(cls, task: Task, has_maps: bool) -> dict[str, Any]:
        """On v1 it keeps its cities. Where outage or measuring is paid for indirectly, it is given a direct price."""
        if not task.is_of_v1 or has_maps:
            return cls.usual
        rules = task.rules
        recipe = merged_settings(cls.usual, cls.on_v1 | {"env": {"cities": _KEPT_CITIES}})
        if cls.observation == "raw":
            return recipe
        mu1 = rules.mu1 or (0.0 if rules.outage_limit_m is None else Rules.mu1)
        mu2 = rules.mu2
        if rules.mse_weight and not mu2:
            mu2 = -_CELL_PAY
            recipe["sensing"] = {"cell_pay": _CELL_PAY}
        if (mu1, mu2) != (rules.mu1, rules.mu2):
            recipe["env"]["shown_weights"] = [mu1, mu2]
        return recipe

    def own_settings(self) -> dict[str, Any]:
        """No estimator but the task's."""
        return {"observation": self.observation}

    def potential(self) -> Callable[[Any], Floats] | None:
        """Most of a return is the way that is left, which the critic then need not learn."""
        base = observation_of(self.task).base
        return lambda vectors: -self.config.sensing.shaping * base.steps_to_goal(vectors)

    def training_envs(self, task: Task, folder: Path) -> VectorEnv[Any, Any, Any]:
        """Where the map's error is paid for, a lone UAV may learn from a pay for each cell instead.

        A reward that the user's wrappers make is left as it is.
        """
        envs = super().training_envs(task, folder)
        cell_pay = self.config.sensing.cell_pay
        if cell_pay is None or not task.rules.mse_weight or self.is_fleet or self.config.wrappers:
            return envs
        return PaidByCell(envs, cell_pay, task.rules.mse_weight)

    def check(self) -> None:
        """It needs its observation."""
        if (observation := self.task.presentation.observation) != self.observation:
            raise InputError(
                f"{self.config.algo} does not take observation={observation}. Leave that out, or use --algo ppo."
            )
        if self.config.sensing.cell_pay is not None and self.task.presentation.is_raw:
            raise InputError("sensing.cell_pay needs the map's error, which raw does not show. Leave it out.")
        super().check()

    def references(self, is_estimator_shared: bool) -> References:
        """The agent has met training cities, so on such cities it is set against planners that have met some too."""
        shared = super().references(is_estimator_shared)
        if self.is_fleet or is_estimator_shared or self.task.map is not None or self.config.test_map:
            return shared
        if self.task.is_of_v1:
            return References.of_v1(self.task)
        form = "tracking(base={})" if self.task.rules.load is not None else "{}"
        by_height, swift = (
            PolicySpec.named(shared.strongest.source, **shared.strongest.settings | {"estimator": form.format(name)})
            for name in ("by-height", "swift")
        )
        return References([*shared.baselines, by_height, swift], [swift, by_height, *shared.lines[1:]], {}, swift)


class RawPpo(SensingPpo):
    """It sees readings, and nothing that is worked out from them."""

    observation = "raw"
    on_v1: ClassVar = SensingPpo.on_v1 | {"timesteps": 614_400}
