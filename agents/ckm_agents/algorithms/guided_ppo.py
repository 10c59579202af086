"""`guided-ppo`: masked PPO learns a correction to the guide."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any, ClassVar

from ckm_agents.algorithms.ppo import Ppo
from ckm_agents.rl.networks import Layout
from ckm_agents.runs.algorithm import References
from ckm_agents.runs.config import merged_settings
from ckm_baselines.planners.fleets import FleetSplit
from ckm_baselines.policies.spec import PolicySpec
from ckm_gym import InputError
from ckm_gym.kit.basics import Floats, picked
from ckm_gym.kit.tasks import Rules, Task, observation_of
from ckm_gym.observations import GUIDED_MOVE_FEATURES, TEAM_MOVE_FEATURES, expected_reward

# Where every round has the same ends, what one round finds out pays in the next.
_COMMUTING = {"episode": "mission", "gamma": 0.998, "guided": {"bold": True}}
_IN_A_FLEET = {"timesteps": 589_824, "learning_rate": 2e-3, "hidden": 64, "validation_episodes": 4}
_IN_A_FLEET |= {"ppo.gae_lambda": 0.9, "ppo.ent_coef": 0.003, "guided.trust": 15}


class GuidedPpo(Ppo):
    """Untrained it is `guide`, or in a fleet `fleet-split`."""

    usual: ClassVar = {"timesteps": 131_072, "learning_rate": 1e-3, "validation_episodes": 8}
    usual |= {"ppo": {"gae_lambda": 0.7, "ent_coef": 0.001}}

    @classmethod
    def defaults(cls, task: Task, has_maps: bool) -> dict[str, Any]:
        """The defaults depend on the task."""
        rules = task.rules
        layers = [cls.usual, {"guided.estimator": "blend" if has_maps else "swift"}]
        if rules.same_start:
            layers.append(_COMMUTING)
        if rules.uavs > 1:
            layers.append(_IN_A_FLEET)
        if rules.long_outage_cost:
            layers.append({"guided.farsighted": True})
        if _is_steady(rules):
            layers.append({"guided.every": 4})
        return reduce(merged_settings, layers)

    def own_settings(self) -> dict[str, Any]:
        """The guide, on a learned estimator."""
        guided = self.config.guided
        return {
            "estimator": guided.estimator,
            "observation": "team" if self.is_fleet else "guided",
            "farsighted": guided.farsighted,
        }

    def layout(self) -> Layout:
        """A move's score starts from its regret."""
        guided = self.config.guided
        followed = GUIDED_MOVE_FEATURES.index("bold_regret" if guided.bold else "regret")
        shunned = tuple(getattr(guided, name, 0.0) for name in TEAM_MOVE_FEATURES if self.is_fleet)
        return replace(super().layout(), trust=guided.trust, followed=followed, shunned=shunned)

    def potential(self) -> Callable[[Any], Floats] | None:
        """With the guide's forecast taken off, the critic learns only what the guide gets wrong."""
        return partial(expected_reward, unit=self.task.rules.unit) if self.config.guided.shaping else None

    def check(self) -> None:
        """It needs the guide."""
        if not observation_of(self.task).guide:
            observation = self.task.presentation.observation
            raise InputError(f"guided-ppo does not take observation={observation}. Leave that out, or use --algo ppo.")
        super().check()

    def references(self, is_estimator_shared: bool) -> References:
        """From a planner to the agent, one change at a time. There are no parts if it starts as no scripted policy."""
        baselines, lines, _, best = super().references(is_estimator_shared)
        guided = self.config.guided
        named = {spec.source: spec for spec in baselines}
        estimator = self.own_estimator(is_estimator_shared)
        if self.is_fleet:
            shown = self.task.presentation
            split = named["fleet-split"]
            is_split = picked(FleetSplit, vars(guided) | {"share": shown.team_share}) == FleetSplit()
            is_split &= shown.observation == "team" and not guided.bold and guided.trust > 0 and not shown.farsighted
            parts = {"the split rule": (split, named["guide"]), "reinforcement learning": (None, split)}
            return References(baselines, lines, parts if is_split else {}, best)
        variant: dict[str, Any] = {"bold": True} if guided.bold else {}
        variant |= {"farsighted": True} if self.task.presentation.farsighted else {}
        guide = PolicySpec.named("guide", **variant)
        untrained = PolicySpec.named("guide", **variant, **estimator)
        parts = {"the guide, with no learning": (guide, named["spp-risk"])}
        parts |= {"the estimator, trained beforehand": (untrained, guide)} if estimator else {}
        parts |= {"reinforcement learning": (None, untrained), "all together": (None, named["spp-risk"])}
        guides = [guide, untrained] if estimator else [guide]
        return References([*baselines, *guides], [untrained, *lines], parts if guided.trust else {}, best)


def _is_steady(rules: Rules) -> bool:
    """Whether one round changes a forecast little: much is known, nothing changes, and rounds go different ways."""
    is_changing = rules.measurement_noise_db or rules.load is not None or rules.epochs > 1
    is_one_route = rules.same_start or rules.start is not None
    return rules.missing <= 0.5 and rules.uavs == 1 and not (is_changing or is_one_route or rules.mse_weight)
