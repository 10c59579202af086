"""From a policy to its next moves: asking planners for routes, following them, and flying a fleet with one policy."""

import copy
import math
import reprlib
from collections import deque
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from ckm_baselines.planners.fleets import FleetOracle
from ckm_baselines.planners.spp import FreeOracle, Oracle
from ckm_gym import InputError, Knowledge
from ckm_gym import observations as shown
from ckm_gym.referee import FleetEnv, FlightEnv, World, foresight_of

_MOVES = {(1, 0, 0): 0, (-1, 0, 0): 1, (0, 1, 0): 2, (0, -1, 0): 3, (0, 0, 1): 4, (0, 0, -1): 5}
_TEAM_FEATURES = 6 * len(shown.TEAM_MOVE_FEATURES) + len(shown.TEAM_STATE_FEATURES)
_PASSIVE = gymnasium.wrappers.OrderEnforcing, gymnasium.wrappers.PassiveEnvChecker, gymnasium.wrappers.TimeLimit


def move_along(leg: Any) -> int:
    """The lattice move that has this offset."""
    return _MOVES[tuple(np.asarray(leg).tolist())]


class Planning:
    """Asks a planner for its routes. Only the built-in oracles are handed the truth."""

    def __init__(self, policy: Any) -> None:
        self._policy, self._scene, self._foresight = policy, object(), object()
        self.name = type(policy).__name__

    def waypoints(self, knowledge: Knowledge, world: World | None) -> Any:
        """The next ones as an (n, 3) array; the UAV's own cell at their head is left out."""
        return self._checked(self._ask("plan", knowledge, world), knowledge, "plan()")

    def routes(self, team: tuple[Knowledge, ...], world: World) -> list[Any]:
        """The same for each UAV of a fleet, and none for one that has arrived."""
        answer = self._ask("plan_fleet", team, world)
        if not np.iterable(answer) or len(answer := list(answer)) != len(team):
            raise InputError(f"{self.name}.plan_fleet() returned {reprlib.repr(answer)}. Return {len(team)} routes.")
        pairs = zip(answer, team, strict=True)
        return [[] if own.position == own.goal else self._checked(route, own, "plan_fleet()") for route, own in pairs]

    def _ask(self, method: str, known: Any, world: World | None) -> Any:
        if type(self._policy) not in (Oracle, FreeOracle, FleetOracle) or world is None:
            return getattr(self._policy, method)(known)
        if self._scene is not world.scene:
            self._scene, self._foresight = world.scene, foresight_of(world)
        return self._policy.plan_with_truth(known, self._foresight)

    def _checked(self, answer: Any, knowledge: Knowledge, call: str) -> Any:
        cells = list(answer) if np.iterable(answer) else []
        if not cells or any(np.shape(cell) != (3,) for cell in cells):
            raise InputError(
                f"{self.name}.{call} returned {reprlib.repr(answer)}. Return one or more (i, j, k) cells, such as "
                "[knowledge.goal]."
            )
        waypoints = np.asarray(cells)
        return waypoints[1:] if len(waypoints) > 1 and tuple(waypoints[0]) == knowledge.position else waypoints


class Follower:
    """Turns a planner's waypoints into lattice moves, and asks for new ones wherever the UAV has left them."""

    def __init__(self, name: str, plan: Callable[[Knowledge], Any]) -> None:
        self._name, self._plan = name, plan
        self._route, self._flown = deque[Any](), (object(), -1, 0.0)

    def is_on_route(self, knowledge: Knowledge) -> bool:
        """Whether it knows its next move."""
        last, flown_round, budget_m = self._flown
        if last is not knowledge or flown_round != knowledge.round:
            self._route.clear()
        elif self._route and budget_m != knowledge.budget_m:
            self._route.popleft() if math.isclose(
                budget_m - knowledge.budget_m, knowledge.cell_m
            ) else self._route.clear()
        self._flown = knowledge, knowledge.round, knowledge.budget_m
        return len(self._route) > 1 and tuple(self._route[0]) == knowledge.position

    def take(self, waypoints: Any, knowledge: Knowledge) -> None:
        """Follow these from now on."""
        cells = [np.array(knowledge.position)]
        for waypoint in waypoints:
            if np.count_nonzero(leg := waypoint - cells[-1]) != 1 or waypoint.dtype.kind not in "iu":
                raise InputError(
                    f"{self._name} goes from {cells[-1]} to {waypoint}, and so leaves the lattice, to which `act` and "
                    "fleets keep. Choose a lattice planner, or step CKMWaypoint-v1 with the cells of its plan()."
                )
            cells += [cells[-1] + n * np.sign(leg) for n in range(1, np.abs(leg).sum() + 1)]
        self._route, self._flown = deque(cells), (knowledge, knowledge.round, knowledge.budget_m)

    def move(self, knowledge: Knowledge) -> int:
        """The next one. Asked twice in one place, it gives the same."""
        if not self.is_on_route(knowledge):
            self.take(self._plan(knowledge), knowledge)
        return move_along(self._route[1] - self._route[0])


class FleetPilot:
    """One policy for a whole fleet, with the `act` of a single one: dicts go in, and a dict of moves comes out."""

    def __init__(self, policy: Any, env: FleetEnv, sees_team: bool) -> None:
        self._policy, self._env, self._sees_team, self._planning = policy, env, sees_team, Planning(policy)
        self._plans = hasattr(policy, "plan") or hasattr(policy, "plan_fleet")
        self._copies = [policy] + [
            policy if hasattr(policy, "plan_fleet") else copy.deepcopy(policy) for _ in env.possible_agents[1:]
        ]
        self._followers = [Follower(self._planning.name, self._planner(own)) for own in self._copies]

    def _planner(self, policy: Any) -> Callable[[Knowledge], Any]:
        planning = Planning(policy)
        return lambda knowledge: planning.waypoints(knowledge, self._env.mission.world)

    def reset(self, seed: int) -> None:
        """Each UAV's copy of the policy gets a seed of its own."""
        for uav, policy in enumerate(self._copies[:1] if hasattr(self._policy, "plan_fleet") else self._copies):
            if hasattr(policy, "reset"):
                policy.reset(seed + uav)

    def act(self, observations: dict[str, Any], infos: dict[str, Any], _: Knowledge) -> dict[str, Any]:
        """A central planner is asked again as soon as any UAV is without a route."""
        team, names = tuple(self._env.knowledge.values()), self._env.possible_agents
        flying, moves = [n for n, own in enumerate(team) if own.position != own.goal], dict.fromkeys(names, 0)
        if hasattr(self._policy, "plan_fleet") and not all(self._followers[n].is_on_route(team[n]) for n in flying):
            for n, route in enumerate(self._planning.routes(team, self._env.mission.world)):
                self._followers[n].take(route, team[n])
        for n in flying:
            if self._plans:
                moves[names[n]] = self._followers[n].move(team[n])
            else:
                seen = observations[names[n]] if self._sees_team else _without_team(observations[names[n]])
                moves[names[n]] = self._copies[n].act(seen, infos[names[n]], team[n])
        return moves


def _without_team(observation: Any) -> Any:
    if isinstance(observation, dict):
        return observation | {"features": _without_team(observation["features"])}
    return observation[:-_TEAM_FEATURES]


def fleet_like(env: Any, uavs: int) -> FleetEnv:
    """The fleet whose UAVs each observe what a policy's own single environment shows."""
    while isinstance(env, _PASSIVE):
        env = env.env
    if type(env) is not FlightEnv:
        raise InputError(
            f"A fleet makes lattice moves, so it cannot fly a policy for {env!r}. Let make_env return CKMFlight-v0 "
            "with no wrapper, or ckm_gym.fleet.parallel_env."
        )
    return FleetEnv(**(env._settings | {"uavs": uavs}))
