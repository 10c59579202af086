"""The referee: one policy flies one seed, and every score is read from the simulator's own log."""

import reprlib
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from ckm_baselines.evaluation.flights import real_m
from ckm_baselines.evaluation.watchdog import watched
from ckm_baselines.planners.spp import FreeOracle, Oracle
from ckm_baselines.seeds import policy_seed
from ckm_gym import InputError, Knowledge
from ckm_gym.referee import (
    Mission,
    MissionEnv,
    Task,
    World,
    draw_key,
    estimator_name,
    foresight_of,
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
    has_own_env = hasattr(policy, "make_env") and not hasattr(policy, "plan")
    env = policy.make_env(**protocol.flown(settings)) if has_own_env else _usual_env(policy, scored)
    if not isinstance(getattr(env, "unwrapped", None), MissionEnv):
        raise InputError(f"make_env must return one ckm-gym environment, wrapped or not, and not {env!r}.")
    with env, watched(timeout_s) as before_decision:
        before_decision()
        began, first = clock(), env.reset(seed=seed)
        mission = env.unwrapped.mission
        stopwatch = _Stopwatch(mission, counts_steps=not hasattr(policy, "plan"))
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
    timed = zip(_rows(mission, scored["outage_model"]), stopwatch.plan_s, stopwatch.estimate_s, strict=True)
    named = {"seed": seed, "estimator": name}
    return Episode([row | named | {"plan_s": own, "estimate_s": other} for row, own, other in timed], belief)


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


def _usual_env(policy: Any, settings: dict[str, Any]) -> Any:
    return gymnasium.make(PLANNER_ENV if hasattr(policy, "plan") else AGENT_ENV, **settings)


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
        flown, began = (len(log.rounds), len(log.legs)), clock()
        if planning and not queue:
            queue.extend(planning.waypoints(knowledge, mission.world))
        action = queue.popleft() if planning else policy.act(observation, info, knowledge)
        stopwatch.decided((decided := clock()) - began)
        observation, _, _, _, info = env.step(action)
        stopwatch.stepped(clock() - decided)
        if not log.legs or log.legs[-1].overridden:
            queue.clear()
        idle = idle + 1 if flown == (len(log.rounds), len(log.legs)) else 0
        if not mission.finished and (env.unwrapped.mission is not mission or idle > _MAX_IDLE_STEPS):
            raise InputError(
                "A wrapper reset the environment in mid-episode, or stopped stepping it. Leave that one out."
            )


class Planning:
    """Asks a planner for its routes. Only the two oracles are handed the truth."""

    def __init__(self, policy: Any) -> None:
        self._policy, self._scene, self._foresight = policy, object(), object()

    def waypoints(self, knowledge: Knowledge, world: World | None) -> Any:
        """The next ones as an (n, 3) array; the UAV's own cell at their head is left out."""
        if type(self._policy) in (Oracle, FreeOracle) and world is not None:
            if self._scene is not world.scene:
                self._scene, self._foresight = world.scene, foresight_of(world)
            return self._policy.plan_with_truth(knowledge, self._foresight)
        answer = self._policy.plan(knowledge)
        cells = list(answer) if np.iterable(answer) else []
        if not cells or any(np.shape(cell) != (3,) for cell in cells):
            raise InputError(
                f"{type(self._policy).__name__}.plan() returned {reprlib.repr(answer)}. Return one or more (i, j, k) "
                "cells, such as [knowledge.goal]."
            )
        waypoints = np.asarray(cells)
        return waypoints[1:] if len(waypoints) > 1 and tuple(waypoints[0]) == knowledge.position else waypoints


def _rows(mission: Mission, outage_model: str) -> Iterator[Row]:
    cell_m, world = mission.belief.cell_m, mission.world
    for flown in mission.log.rounds:
        total, waypoints = flown.total(), [flown.start, *(leg.end for leg in flown.legs)]
        cells = world.lattice.cells(waypoints)
        yield total.columns(cell_m, outage_model) | {
            "map": world.scene.name,
            "real_m": None if world.scene.name is None else real_m(world.truth, waypoints),
            **mission.rules.aircraft.effort(world.truth.centres_m(cells))._asdict(),
            "exact_outage_m": total.exact_outage * cell_m,
            "handovers": None if world.truth.serving is None else total.handovers,
            "reward": total.reward(mission.rules.objective, outage_model, flown.mse_before - flown.mse),
            "mse": flown.mse,
            "mse_before": flown.mse_before,
            "nmse": flown.mse / (flown.span_db**2 or 1.0),
            "path": cells.tolist(),
        }


def replay(paths: list[Any], seed: int, settings: dict[str, Any], render: bool = False) -> Iterator[Any]:
    """Fly recorded paths again, yielding the environment after the reset and after each step."""
    settings = settings | {"render_mode": "rgb_array" if render else None}
    env = gymnasium.make(PLANNER_ENV, **settings).unwrapped
    env.reset(seed=seed)
    yield env
    for path in paths:
        for cell in path[1:]:
            env.step(cell)
            yield env
