"""`ckm_baselines.make_policy`: any policy as an object, for a loop of one's own."""

from dataclasses import replace
from typing import Any

import gymnasium

from ckm_baselines.policies.adapters import CentralPlanner, Planner, Policy
from ckm_baselines.policies.following import Follower
from ckm_baselines.policies.spec import PolicySpec, specs_of
from ckm_gym import InputError, Knowledge
from ckm_gym.kit.estimators import estimator_name
from ckm_gym.kit.simulation import SingleEnv
from ckm_gym.kit.tasks import Task


def make_policy(policy: Any, *, estimator: Any = None, env: Any = None) -> Any:
    """A policy as an object with `reset(seed)` and `act(observation, info, knowledge)`; a planner also has `plan`.

    `evaluate` and `compare` take the object too. Its `make_env(**settings)` gives the environment that `act` is for,
    with the policy's estimator.

    Args:
        policy: What `evaluate` takes, such as "spp-risk,mu2=-1" or the folder of one run.
        estimator: One for this policy alone: a name, a class or an object.
        env: Only for the oracles: the environment whose truth they are to read.
    """
    spec, *others = specs_of(policy)
    if others:
        raise InputError(f"{spec.label} holds several runs. Choose one of them.")
    if estimator is not None:
        label = f"{spec.label},estimator={estimator_name(estimator)}"
        spec = replace(spec, label=label, settings=spec.settings | {"estimator": estimator})
    if env is not None and not isinstance(getattr(env, "unwrapped", None), SingleEnv):
        raise InputError(f"env must be one ckm-gym environment, wrapped or not, and not {env!r}.")
    adapted = spec.build(Task())[0]
    if isinstance(adapted, CentralPlanner):
        return _Central(spec, adapted)
    return _Planner(spec, adapted, env) if isinstance(adapted, Planner) else _Policy(spec, adapted)


class _Policy:
    def __init__(self, spec: PolicySpec, policy: Policy) -> None:
        self.spec = spec
        self.name = spec.label
        self._policy = policy

    def make_env(self, **settings: Any) -> Any:
        """Make the environment that `act` is for. A named task is in its training split, unless `split` says."""
        settings = self.spec.build(Task.for_env(**settings))[1].given
        if self._policy.has_own_env:
            return self._policy.made.make_env(**settings)
        return gymnasium.make("ckm_gym:CKMFlight-v0", **settings)

    def reset(self, seed: int = 0) -> None:
        """Call it before each episode."""
        self._policy.reset(seed)

    def act(self, observation: Any, info: dict[str, Any], knowledge: Knowledge) -> Any:
        """The next action."""
        return self._policy.made.act(observation, info, knowledge)


class _Central(_Policy):
    def plan_fleet(self, team: Any) -> Any:
        """A route for each of some UAVs' knowledge."""
        if self._policy.is_oracle:
            raise InputError(f"{self.name} reads the true map, so only `evaluate` and `compare` can fly it.")
        return self._policy.made.plan_fleet(team)


class _Planner(_Policy):
    """`act` follows the route, and plans again from wherever the UAV has left it."""

    def __init__(self, spec: PolicySpec, policy: Planner, env: Any) -> None:
        super().__init__(spec, policy)
        self._env = env
        self._planner = policy
        self._follower = Follower(self.name, self.plan)

    def plan(self, knowledge: Knowledge) -> Any:
        """The round's next waypoints, as (n, 3) cells."""
        mission = None if self._env is None else self._env.unwrapped.mission
        if self._policy.is_oracle and (mission is None or mission.knowledge is not knowledge):
            raise InputError(f"{self.name} reads the true map. Make it with make_policy({self.name!r}, env=env).")
        return self._planner.waypoints(knowledge, mission and mission.world)

    def act(self, observation: Any, info: dict[str, Any], knowledge: Knowledge) -> int:
        """The next lattice move. Asked twice in one place, it gives the same."""
        return self._follower.move(knowledge)
