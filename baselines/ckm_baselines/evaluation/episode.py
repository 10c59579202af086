"""The referee: one policy flies one seed, and every score is read from the simulator's own log."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from ckm_baselines.evaluation.flights import real_m
from ckm_baselines.evaluation.piloting import FleetPilot, Planning, fleet_like, move_along
from ckm_baselines.evaluation.watchdog import watched
from ckm_baselines.seeds import policy_seed
from ckm_gym import InputError
from ckm_gym.referee import (
    FleetEnv,
    Mission,
    MissionEnv,
    Task,
    draw_key,
    estimator_name,
    score_belief,
    split_settings,
)
from ckm_gym.toolkit import clock

PLANNER_ENV, AGENT_ENV = "ckm_gym:CKMWaypoint-v1", "ckm_gym:CKMFlight-v0"
Row = dict[str, Any]
_MAX_IDLE_STEPS = 10_000


@dataclass(frozen=True)
class Protocol:
    """The settings that hold where a study names none, and whether a policy is handed the environment's seed."""

    outage_model: str = "exact"
    reveals_seed: bool = False
    gaps: str = "drawn"

    def flown(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The settings of a policy's own environment, which may show outage by either model."""
        return settings if self.gaps == "drawn" else {"gaps": self.gaps} | settings

    def scored(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The settings under which every flight is scored."""
        return {"outage_model": self.outage_model} | self.flown(settings)


USUAL = Protocol()


class Episode(NamedTuple):
    """A row for each round, and the scores of the estimator."""

    rows: list[Row]
    belief: dict[str, Any]


def run_episode(
    policy: Any, seed: int, settings: dict[str, Any], protocol: Protocol = USUAL, timeout_s: float | None = None
) -> Episode:
    """Fly an episode. Planners fly by waypoints, where a lattice path scores as in `CKMFlight-v0`."""
    scored = protocol.scored(settings)
    has_own_env = hasattr(policy, "make_env") and not (hasattr(policy, "plan") or hasattr(policy, "plan_fleet"))
    env, sees_team = _env_for(policy, protocol.flown(settings) if has_own_env else scored, has_own_env)
    plans = hasattr(policy, "plan") or hasattr(policy, "plan_fleet")
    policy = FleetPilot(policy, env, sees_team) if isinstance(env, FleetEnv) else policy
    with closing(env), watched(timeout_s) as before_decision:
        before_decision()
        began, first = clock(), env.reset(seed=seed)
        mission = env.unwrapped.mission
        stopwatch = _Stopwatch(mission, counts_steps=not plans)
        stopwatch.stepped(clock() - began)
        if has_own_env:
            _check_same_mission(mission, split_settings(scored)[0], seed)
        belief = score_belief(mission.belief, mission.world.truth, mission.rules.threshold_db)
        if hasattr(policy, "reset"):
            before_decision()
            policy.reset(seed if protocol.reveals_seed else policy_seed(seed))
        _fly(policy, env, first, stopwatch, before_decision)
    name = estimator_name(mission.rules.estimator)
    belief |= {"name": name, "seconds": mission.belief.seconds / mission.belief.updates}
    rows, count = list(_rows(mission, scored["outage_model"])), len(mission.uavs)
    for row in rows:  # A fleet's UAVs share the time.
        row |= {
            "plan_s": stopwatch.plan_s[row["round"]] / count,
            "estimate_s": stopwatch.estimate_s[row["round"]] / count,
        }
    return Episode([row | {"seed": seed, "estimator": name} for row in rows], belief)


class _Stopwatch:
    """By round: the time of deciding, and that of the estimate which the round flies on.

    For a policy that acts on observations, deciding includes making them: a guide's search runs in the environment.
    """

    def __init__(self, mission: Mission, counts_steps: bool) -> None:
        self._mission, self._counts_steps, self._estimated, self._built = mission, counts_steps, 0.0, 0.0
        self.plan_s, self.estimate_s = [0.0] * mission.rules.total_rounds, [0.0] * mission.rules.total_rounds

    def decided(self, seconds: float) -> None:
        self.plan_s[len(self._mission.log.rounds)] += seconds

    def stepped(self, seconds: float) -> None:
        mission = self._mission
        estimating, building = mission.belief.seconds - self._estimated, mission.world.seconds - self._built
        self._estimated, self._built = mission.belief.seconds, mission.world.seconds
        if not mission.finished:
            self.estimate_s[len(mission.log.rounds)] += estimating
            self.decided(self._counts_steps * max(seconds - estimating - building, 0.0))


def env_for(settings: dict[str, Any], env_id: str = AGENT_ENV) -> Any:
    """The single environment of an id, or the fleet that the settings ask for."""
    env: Any = FleetEnv(**settings) if settings.get("uavs", 1) != 1 else gymnasium.make(env_id, **settings)
    if env_id == PLANNER_ENV and not isinstance(env, FleetEnv):
        env.unwrapped.serve_any_grid()
    return env


def _env_for(policy: Any, settings: dict[str, Any], has_own_env: bool) -> tuple[Any, bool]:
    """The environment, and whether the policy made it as a fleet, so that it observes its teammates."""
    if hasattr(policy, "plan_fleet"):
        return FleetEnv(**settings), False
    if not has_own_env:
        return env_for(settings, PLANNER_ENV if hasattr(policy, "plan") else AGENT_ENV), False
    uavs = settings.get("uavs", 1)
    env = policy.make_env(**(settings | {"uavs": 1} if uavs != 1 else settings))
    if isinstance(env, FleetEnv):
        return (env if uavs == 1 else policy.make_env(**settings)), True
    if not isinstance(getattr(env, "unwrapped", None), MissionEnv):
        raise InputError(f"make_env must return one ckm-gym environment, wrapped or not, and not {env!r}.")
    return (env if uavs == 1 else fleet_like(env, uavs)), False


def _check_same_mission(mission: Mission, task: Task, seed: int) -> None:
    """The log holds outage by both models, so the one that the environment shows to its policy is free."""
    flown = mission.world.task
    flown = replace(flown, rules=replace(flown.rules, outage_model=task.rules.outage_model))
    changed = task.differences(flown) or ["seed"] * (mission.world.key != draw_key(np.random.default_rng(seed)))
    if changed:
        own = " For an estimator of its own, give the policy a `default_estimator`." * ("estimator" in changed)
        raise InputError(
            f"The environment from make_env flies another task: it ignores or alters {', '.join(changed)}. Pass on "
            f"every setting, as in gymnasium.make(id, **settings), and reset's seed; only the observation is free.{own}"
        )


def _fly(policy: Any, env: Any, first: Any, stopwatch: _Stopwatch, before_decision: Callable[[], None]) -> None:
    """Step until the mission is over, whatever the wrappers say."""
    mission, (observation, info) = env.unwrapped.mission, first
    knowledge, log, planning = mission.knowledge, mission.log, Planning(policy) if hasattr(policy, "plan") else None
    queue, idle = deque[Any](), 0
    while not mission.finished:
        before_decision()
        flown, began = _progress(mission), clock()
        if planning and not queue:
            queue.extend(planning.waypoints(knowledge, mission.world))
        action = queue.popleft() if planning else policy.act(observation, info, knowledge)
        stopwatch.decided((decided := clock()) - began)
        observation, _, _, _, info = env.step(action)
        stopwatch.stepped(clock() - decided)
        if not log.legs or log.legs[-1].overridden:
            queue.clear()
        idle = idle + 1 if flown == _progress(mission) else 0
        if not mission.finished and (env.unwrapped.mission is not mission or idle > _MAX_IDLE_STEPS):
            raise InputError(
                "A wrapper reset the environment in mid-episode, or stopped stepping it. Leave that one out."
            )


def _progress(mission: Mission) -> tuple[int, int]:
    return len(mission.log.rounds), sum(len(uav.log.legs) for uav in mission.uavs)


def _rows(mission: Mission, outage_model: str) -> Iterator[Row]:
    """By round, and in each by UAV."""
    world, rules, count = mission.world, mission.rules, len(mission.uavs)
    for of_all in zip(*(uav.log.rounds for uav in mission.uavs), strict=True):
        waypoints = [[flown.start, *(leg.end for leg in flown.legs)] for flown in of_all]
        efforts = [rules.aircraft.effort(world.truth.centres_m(world.lattice.cells(own))) for own in waypoints]
        for uav, flown in enumerate(of_all):
            total = flown.total()
            reward = total.reward(rules.objective, outage_model, (flown.mse_before - flown.mse) / count)
            yield {
                **total.columns(world.truth.cell_m, outage_model),
                **(total.fleet_columns() if count > 1 else {"conflicts": 0}),
                **efforts[uav]._asdict(),
                "uav": uav,
                "map": world.scene.name,
                "real_m": None if world.scene.name is None else real_m(world.truth, waypoints[uav]),
                "exact_outage_m": total.exact_outage * world.truth.cell_m,
                "handovers": None if world.truth.serving is None else total.handovers,
                "finish_s": max(effort.time_s for effort in efforts),
                "reward": reward,
                "reward_before_conflicts": reward + rules.conflict_cost * total.conflicts,
                "mse": flown.mse,
                "mse_before": flown.mse_before,
                "nmse": flown.mse / (flown.span_db**2 or 1.0),
                "path": world.lattice.cells(waypoints[uav]).tolist(),
            }


def replay(paths: list[list[Any]], seed: int, settings: dict[str, Any], render: bool = False) -> Iterator[Any]:
    """Fly recorded paths [round][UAV] again, yielding the environment after the reset and after each step."""
    env = env_for(settings | {"render_mode": "rgb_array" if render else None}, PLANNER_ENV).unwrapped
    env.reset(seed=seed)
    yield env
    for of_all in paths:
        for step in range(1, max(map(len, of_all))):
            if isinstance(env, FleetEnv):
                legs = (np.subtract(path[step], path[step - 1]) if step < len(path) else (1, 0, 0) for path in of_all)
                env.step(dict(zip(env.possible_agents, map(move_along, legs), strict=True)))
            else:
                env.step(of_all[0][step])
            yield env
