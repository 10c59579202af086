"""One policy, one seed: a row for each round, with every score taken from the environment's `info`."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

from ckm_baselines.planners.lattice import Oracle
from ckm_gym.envs.base import MissionEnv
from ckm_gym.envs.waypoint import WaypointEnv
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.support.arrays import Floats
from ckm_gym.support.errors import InputError

PLANNER_ENV, AGENT_ENV = "ckm_gym:CKMWaypoint-v0", "ckm_gym:CKMFlight-v0"
Row = dict[str, Any]
_SUMMED = ("distance_m", "outage_m", "fading_outage_m", "measured", "overridden")


def run_episode(policy: Any, seed: int, env_kwargs: dict[str, Any]) -> list[Row]:
    """Fly an episode. Planners fly in `CKMWaypoint-v0`, where a lattice path scores as in `CKMFlight-v0`."""
    plans = hasattr(policy, "plan")
    if plans:
        env = gymnasium.make(PLANNER_ENV, **env_kwargs)
    elif hasattr(policy, "make_env"):
        env = policy.make_env(**env_kwargs)
    else:
        env = gymnasium.make(AGENT_ENV, **env_kwargs)
    with env:
        core = env.unwrapped
        assert isinstance(core, MissionEnv)
        observation, info = env.reset(seed=seed)
        if hasattr(policy, "reset"):
            policy.reset(seed)
        knowledge, rows, terminated = core.knowledge, [], False
        while not terminated:
            row: Row = dict.fromkeys(_SUMMED, 0) | {
                "seed": seed,
                "round": knowledge.round,
                "reward": 0.0,
                "plan_s": 0.0,
            }
            truth, before = core.truth, core.mission.mse
            path, queue, arrived = [knowledge.position], deque[Any](), False
            while not arrived:
                began = time.perf_counter()
                if plans and not queue:
                    queue.extend(_ask_for_plan(policy, knowledge, truth.sinr_db))
                action = queue.popleft() if plans else policy.act(observation, info, knowledge)
                row["plan_s"] += time.perf_counter() - began
                observation, reward, terminated, _, info = env.step(action)
                row["reward"] += float(reward)
                for key in _SUMMED:
                    row[key] += info[key]
                arrived = info["round_done"]
                path.append(knowledge.goal if arrived else knowledge.position)
                if info["overridden"]:
                    queue.clear()
            span_db = float(np.ptp(truth.sinr_db[truth.real])) if truth.real.any() else 0.0
            errors = {"mse": info["mse"], "mse_before": before, "nmse": info["mse"] / (span_db**2 or 1.0)}
            rows.append(row | errors | {"path": [list(cell) for cell in path]})
    return rows


def _ask_for_plan(policy: Any, knowledge: Knowledge, true_sinr_db: Floats) -> Any:
    """A planner's next waypoints as an (n, 3) array; the UAV's own cell at their head is left out."""
    if type(policy) is Oracle:
        return policy.plan_with_truth(knowledge, true_sinr_db)
    waypoints = np.asarray(list(policy.plan(knowledge)))
    if waypoints.ndim != 2 or waypoints.shape[1] != 3:
        raise InputError(f"plan() must return one or more (i, j, k) cells, not an array of shape {waypoints.shape}.")
    return waypoints[1:] if len(waypoints) > 1 and tuple(waypoints[0]) == knowledge.position else waypoints


def replay(paths: list[Any], seed: int, env_kwargs: dict[str, Any], render: bool = False) -> Iterator[WaypointEnv]:
    """Fly recorded paths again, yielding the environment after the reset and after each step."""
    env = WaypointEnv(**(env_kwargs | {"render_mode": "rgb_array" if render else None}))
    env.reset(seed=seed)
    yield env
    for path in paths:
        for cell in path[1:]:
            env.step(cell)
            yield env
