"""The algorithms by name. Each is imported when it is first wanted, so that the names are known without torch."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import reduce
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ckm_agents.runs.config import TrainConfig, merged_settings
from ckm_gym.kit.basics import from_mapping, unknown_name

if TYPE_CHECKING:
    from ckm_agents.runs.algorithm import Algorithm

ALGORITHMS = {
    "guided-ppo": "guided_ppo:GuidedPpo",
    "sensing-ppo": "sensing_ppo:SensingPpo",
    "raw-ppo": "sensing_ppo:RawPpo",
    "ppo": "ppo:Ppo",
    "dqn": "dqn:Dqn",
    "snarm": "snarm:Snarm",
    "recurrent-ppo": "ppo:RecurrentPpo",
    "waypoint-ppo": "ppo:WaypointPpo",
    "belief": "belief:LearnedEstimator",
    "route-ppo": "route_ppo:RoutePpo",
}
_BY_OBSERVATION = {"guided": "guided-ppo", "team": "guided-ppo", "sensed": "sensing-ppo", "raw": "raw-ppo"}


def algorithm_of(config: TrainConfig) -> "Algorithm":
    """Make the algorithm of one run."""
    return _class_of(config.algo)(config)


def make_config(*layers: Mapping[str, Any], stored: TrainConfig | None = None) -> TrainConfig:
    """The algorithm's defaults, or a `stored` run's settings, overridden by each layer. Keys may be dotted.

    Unless one is asked for, the algorithm follows the observation: sensed for one UAV on v1, and otherwise guided.
    """
    given = reduce(merged_settings, layers, dict[str, Any]())
    if stored is not None:
        return from_mapping(TrainConfig, merged_settings(asdict(stored), given))
    asked = from_mapping(TrainConfig, given)
    usual = "sensed" if asked.task.is_of_v1 and asked.task.rules.uavs == 1 else "guided"
    observation = asked.task.with_defaults(observation=usual).presentation.observation
    algorithm = _class_of(given.setdefault("algo", _BY_OBSERVATION.get(observation, "ppo")))
    defaults = algorithm.defaults(asked.task, asked.task.map is not None or bool(asked.test_map))
    config = from_mapping(TrainConfig, merged_settings(defaults, given))
    return config if "n_steps" in given.get("ppo", {}) else _with_a_rollout_a_validation(config)


def _with_a_rollout_a_validation(config: TrainConfig) -> TrainConfig:
    """A short run has shorter rollouts, so that its curve has all its points."""
    n_steps = config.ppo.n_steps
    while n_steps > 2 and n_steps * config.environments * config.validations > config.timesteps:
        n_steps //= 2
    return replace(config, ppo=replace(config.ppo, n_steps=n_steps))


def _class_of(name: str) -> "type[Algorithm]":
    if name not in ALGORITHMS:
        raise unknown_name("algo", name, ALGORITHMS)
    module, _, kind = ALGORITHMS[name].partition(":")
    return getattr(import_module(f"ckm_agents.algorithms.{module}"), kind)  # type: ignore[no-any-return]
