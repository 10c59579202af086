"""The referee: one policy flies one seed, and every score is read from the simulator's own log."""

import reprlib
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from ckm_baselines.evaluation.flights import flight_of
from ckm_baselines.planners.spp import FreeOracle, Oracle
from ckm_baselines.seeds import policy_seed
from ckm_gym import InputError
from ckm_gym.referee import Mission, MissionEnv, Task, draw_key, estimator_name, score_belief, split_settings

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


def run_episode(policy: Any, seed: int, settings: dict[str, Any], protocol: Protocol = USUAL) -> Episode:
    """Fly an episode. Planners fly by waypoints, where a lattice path scores as in `CKMFlight-v0`."""
    scored = protocol.scored(settings)
    has_own_env = hasattr(policy, "make_env") and not hasattr(policy, "plan")
    env = policy.make_env(**protocol.flown(settings)) if has_own_env else _usual_env(policy, scored)
    if not isinstance(getattr(env, "unwrapped", None), MissionEnv):
        raise InputError(f"make_env must return one ckm-gym environment, wrapped or not, and not {env!r}.")
    with env:
        first = env.reset(seed=seed)
        mission = env.unwrapped.mission
        if has_own_env:
            _check_same_mission(mission, split_settings(scored)[0], seed)
        belief = score_belief(mission.belief, mission.world.truth, mission.rules.threshold_db)
        if hasattr(policy, "reset"):
            policy.reset(seed if protocol.reveals_seed else policy_seed(seed))
        seconds = _fly(policy, env, mission, *first)
    belief |= {
        "name": estimator_name(mission.rules.estimator),
        "seconds": mission.belief.seconds / mission.belief.updates,
    }
    rows = zip(_rows(mission, scored["outage_model"]), seconds, strict=True)
    return Episode([row | {"seed": seed, "plan_s": spent, "estimator": belief["name"]} for row, spent in rows], belief)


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


def _fly(policy: Any, env: Any, mission: Mission, observation: Any, info: Any) -> list[float]:
    """Step until the mission is over, whatever the wrappers say. Returns the time inside the policy, by round."""
    knowledge, log, plans = mission.knowledge, mission.log, hasattr(policy, "plan")
    seconds, queue, idle = [0.0] * mission.rules.total_rounds, deque[Any](), 0
    while not mission.finished:
        flown, began = (len(log.rounds), len(log.legs)), time.perf_counter()
        if plans and not queue:
            queue.extend(_ask_for_plan(policy, mission))
        action = queue.popleft() if plans else policy.act(observation, info, knowledge)
        seconds[flown[0]] += time.perf_counter() - began
        observation, _, _, _, info = env.step(action)
        if not log.legs or log.legs[-1].overridden:
            queue.clear()
        idle = idle + 1 if flown == (len(log.rounds), len(log.legs)) else 0
        if not mission.finished and (env.unwrapped.mission is not mission or idle > _MAX_IDLE_STEPS):
            raise InputError(
                "A wrapper reset the environment in mid-episode, or stopped stepping it. Leave that one out."
            )
    return seconds


def _ask_for_plan(policy: Any, mission: Mission) -> Any:
    """A planner's next waypoints as an (n, 3) array; the UAV's own cell at their head is left out."""
    knowledge = mission.knowledge
    if type(policy) in (Oracle, FreeOracle):
        needs_sectors = mission.rules.handover_cost and mission.rules.hysteresis_db
        return policy.plan_with_truth(
            knowledge, mission.world.scene.truth_with_sectors() if needs_sectors else mission.world.truth
        )
    answer = policy.plan(knowledge)
    cells = list(answer) if np.iterable(answer) else []
    if not cells or any(np.shape(cell) != (3,) for cell in cells):
        raise InputError(
            f"{type(policy).__name__}.plan() returned {reprlib.repr(answer)}. Return one or more (i, j, k) cells, "
            "such as [knowledge.goal]."
        )
    waypoints = np.asarray(cells)
    return waypoints[1:] if len(waypoints) > 1 and tuple(waypoints[0]) == knowledge.position else waypoints


def _rows(mission: Mission, outage_model: str) -> Iterator[Row]:
    cell_m, world = mission.belief.cell_m, mission.world
    for flown in mission.log.rounds:
        total = flown.total()
        yield total.columns(cell_m, outage_model) | {
            "map": world.scene.name,
            "real_m": None if world.scene.name is None else flight_of(flown).real_m,
            "exact_outage_m": total.exact_outage * cell_m,
            "handovers": None if world.truth.serving is None else total.handovers,
            "reward": total.reward(mission.rules.objective, outage_model, flown.mse_before - flown.mse),
            "mse": flown.mse,
            "mse_before": flown.mse_before,
            "nmse": flown.mse / (flown.span_db**2 or 1.0),
            "path": world.lattice.cells([flown.start, *(int(leg.end) for leg in flown.legs)]).tolist(),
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
