"""One interface for every kind of policy. `adapt` finds out the kind, once.

A user's policy has `plan(knowledge)`, which returns the round's next waypoints as (i, j, k), or
`act(observation, info, knowledge)`, which returns one action. Optional: `reset(seed)`, called before each
episode; `default_estimator`; and for `act`, `make_env(**env_kwargs)`, where `CKMFlight-v0` with its default
observation does not serve. On the raw observation `knowledge` is None. A central planner has
`plan_fleet(team)`, which returns a route for each UAV.
"""

import copy
import inspect
import reprlib
from collections import deque
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, Self

import numpy as np

from ckm_baselines.policies.baselines import ORACLES
from ckm_baselines.policies.following import Follower
from ckm_baselines.policies.models import ModelPolicy, is_model
from ckm_gym import InputError, Knowledge
from ckm_gym.kit.simulation import PASSIVE_WRAPPERS, FleetEnv, FlightEnv, SingleEnv, WaypointEnv, World
from ckm_gym.kit.tasks import Task, without_team

Pilot = Callable[[Any, Any], Any]  # From an observation and its `info` to the action; in a fleet all three are dicts.


class Policy:
    """What the referee needs of any policy. `made` is the object that it adapts."""

    uses_observations = False  # If so, making them counts as deciding.
    has_own_env = False
    takes_mask_in_observation = False  # Only a user's own `act` does.

    def __init__(self, made: Any) -> None:
        self.made = made
        self.name = type(made).__name__
        self.is_oracle = type(made) in ORACLES.values()

    @property
    def default_estimator(self) -> Any:
        """The estimator to use where none is named, or None."""
        return getattr(self.made, "default_estimator", None)

    def reset(self, seed: int) -> None:
        """Get ready for an episode."""
        getattr(self.made, "reset", lambda _: None)(seed)

    def is_raw(self, task: Task) -> bool:
        """Whether it is shown only the raw observation, and so is given no `knowledge`."""
        if not self.uses_observations:
            return False
        with closing(self.make_env(task)) as env:
            return bool(env.unwrapped.task.presentation.is_raw)

    def make_env(self, task: Task) -> Any:
        """The environment that `pilot` is for."""
        raise NotImplementedError

    def pilot(self, env: Any, seed: int) -> Pilot:
        """Begin the episode that an environment has just been reset to."""
        raise NotImplementedError

    def _one_for_each(self, uavs: int, seed: int) -> list[Self]:
        """Each UAV of a fleet gets a copy, with a seed of its uav."""
        copies = [self, *(copy.deepcopy(self) for _ in range(uavs - 1))]
        for uav, policy in enumerate(copies):
            policy.reset(seed + uav)
        return copies


class Planner(Policy):
    """Has `plan`. Alone it flies by waypoints, where a lattice path scores as in `CKMFlight-v0`."""

    def waypoints(self, knowledge: Knowledge, world: World | None = None) -> Any:
        """The next waypoints as an (n, 3) array; the UAV's own cell at their head is left out."""
        return self._checked(self._ask(self.made.plan, knowledge, knowledge.time_s, world), knowledge, "plan()")

    def make_env(self, task: Task) -> Any:
        """A fleet makes lattice moves."""
        return FleetEnv(task) if task.rules.uavs > 1 else WaypointEnv(task).serving_any_grid()

    def pilot(self, env: Any, seed: int) -> Pilot:
        """It is asked again when its waypoints run out, or one was illegal."""
        mission = env.mission
        queue = deque[Any]()
        copies = self._one_for_each(len(mission.uavs), seed)
        if isinstance(env, FleetEnv):
            followers = [Follower(planner.name, partial(planner.waypoints, world=mission.world)) for planner in copies]
            return _following(env, followers)

        def next_waypoint(_: Any, info: dict[str, Any]) -> Any:
            if info["round_done"] or info["overridden"]:
                queue.clear()
            if not queue:
                queue.extend(self.waypoints(mission.knowledge, mission.world))
            return queue.popleft()

        return next_waypoint

    def _ask(self, method: Callable[[Any], Any], known: Any, time_s: float, world: World | None) -> Any:
        if not self.is_oracle or world is None:
            return method(known)
        return self.made.plan_with_truth(known, world.oracle_view(time_s if self.made.horizon == "present" else None))

    def _checked(self, answer: Any, knowledge: Knowledge, call: str) -> Any:
        cells = list(answer) if np.iterable(answer) else []
        if not cells or any(np.shape(cell) != (3,) for cell in cells):
            raise InputError(
                f"{self.name}.{call} returned {reprlib.repr(answer)}. Return one or more (i, j, k) cells, such as "
                "[knowledge.goal]."
            )
        waypoints = np.asarray(cells)
        return waypoints[1:] if len(waypoints) > 1 and tuple(waypoints[0]) == knowledge.position else waypoints


class CentralPlanner(Planner):
    """Has `plan_fleet`."""

    def routes(self, team: tuple[Knowledge, ...], world: World | None = None) -> list[Any]:
        """Waypoints for each UAV of a fleet, and none for one that has arrived."""
        answer = self._ask(self.made.plan_fleet, team, team[0].time_s, world)
        if not np.iterable(answer) or len(answer := list(answer)) != len(team):
            raise InputError(f"{self.name}.plan_fleet() returned {reprlib.repr(answer)}. Return {len(team)} routes.")
        pairs = zip(answer, team, strict=True)
        return [[] if uav.position == uav.goal else self._checked(route, uav, "plan_fleet()") for route, uav in pairs]

    def waypoints(self, knowledge: Knowledge, world: World | None = None) -> Any:
        """The route of a fleet of one."""
        return self.routes((knowledge,), world)[0]

    def make_env(self, task: Task) -> Any:
        """A fleet, even of one."""
        return FleetEnv(task)

    def pilot(self, env: Any, seed: int) -> Pilot:
        """It is asked again as soon as any UAV is without a route."""
        self.reset(seed)
        team = tuple(env.knowledge.values())
        pairs = [(Follower(self.name, self.waypoints), uav) for uav in team]
        follow = _following(env, [follower for follower, _ in pairs])

        def next_moves(observations: Any, infos: Any) -> Any:
            if not all(follower.is_on_route(uav) for follower, uav in pairs if uav.position != uav.goal):
                for (follower, uav), route in zip(pairs, self.routes(team, env.mission.world), strict=True):
                    follower.take(route, uav)
            return follow(observations, infos)

        return next_moves


class Actor(Policy):
    """Has `act`."""

    uses_observations = True

    def __init__(self, made: Any) -> None:
        super().__init__(made)
        self.has_own_env = hasattr(made, "make_env")
        self.takes_mask_in_observation = not type(made).__module__.startswith(("ckm_baselines.", "ckm_agents."))
        self._sees_team = False

    def make_env(self, task: Task) -> Any:
        """Make the policy's own environment, if it has one. A fleet's UAVs then each observe what that shows."""
        uavs = task.rules.uavs
        if not self.has_own_env:
            return FleetEnv(task) if uavs > 1 else FlightEnv(task)
        env = self.made.make_env(**(task.given | {"uavs": 1} if uavs > 1 else task.given))
        self._sees_team = isinstance(env, FleetEnv)
        if self._sees_team:
            return self.made.make_env(**task.given) if uavs > 1 else env
        if not isinstance(getattr(env, "unwrapped", None), SingleEnv):
            raise InputError(f"make_env must return one ckm-gym environment, wrapped or not, and not {env!r}.")
        return _fleet_like(env, uavs) if uavs > 1 else env

    def pilot(self, env: Any, seed: int) -> Pilot:
        """In a fleet, each UAV acts for itself."""
        mission = env.unwrapped.mission
        copies = self._one_for_each(len(mission.uavs), seed)
        is_raw = mission.world.task.presentation.is_raw
        if not isinstance(env, FleetEnv):
            return lambda observation, info: self.made.act(observation, info, None if is_raw else mission.knowledge)
        team = env.knowledge

        def next_moves(observations: Any, infos: Any) -> Any:
            moves = dict.fromkeys(team, 0)
            for (name, knowledge), policy in zip(team.items(), copies, strict=True):
                if knowledge.position != knowledge.goal:
                    shown = copy.copy(observations[name]) if self._sees_team else without_team(observations[name])
                    moves[name] = policy.made.act(shown, infos[name], None if is_raw else knowledge)
            return moves

        return next_moves


def adapt(made: Any) -> Policy:
    """Choose the adapter for a user's object, a built-in policy, or a Stable-Baselines3 model."""
    for method, kind in (("plan_fleet", CentralPlanner), ("plan", Planner), ("act", Actor)):
        if callable(getattr(made, method, None)) and not inspect.isclass(made):
            return kind(made)
    if is_model(made):
        return Actor(ModelPolicy(made))
    raise InputError(
        f"{made!r} is not a policy: give an object with plan(knowledge) or act(observation, info, knowledge), "
        "or a Stable-Baselines3 model."
    )


def _following(env: FleetEnv, followers: list[Follower]) -> Pilot:
    team = list(zip(env.knowledge.items(), followers, strict=True))
    return lambda *_: {name: 0 if uav.position == uav.goal else follower.move(uav) for (name, uav), follower in team}


def _fleet_like(env: Any, uavs: int) -> FleetEnv:
    while isinstance(env, PASSIVE_WRAPPERS):
        env = env.env
    if type(env) is not FlightEnv:
        raise InputError(
            f"A fleet makes lattice moves, so it cannot fly a policy for {env!r}. Let make_env return CKMFlight-v0 "
            "with no wrapper, or ckm_gym.fleet.parallel_env."
        )
    return FleetEnv(env.task, uavs=uavs)
