"""Stepping an environment with a policy, whatever its wrappers do."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ckm_baselines.policies.adapters import Pilot
from ckm_gym import InputError
from ckm_gym.kit.basics import clock
from ckm_gym.kit.simulation import Mission, draw_key
from ckm_gym.kit.tasks import Task

_MAX_IDLE_STEPS = 10_000


def fly_to_the_end(pilot: Pilot, env: Any, first: Any, timed: Callable[[float, float], None] = lambda *_: None) -> None:
    """`first` is what `reset` gave. After each step, `timed` gets the seconds of deciding and of stepping."""
    mission = env.unwrapped.mission
    observation, info = first
    idle = 0
    while not mission.finished:
        flown = _progress(mission)
        began = clock()
        action = pilot(observation, info)
        decided = clock()
        observation, _, _, _, info = env.step(action)
        timed(decided - began, clock() - decided)
        idle = idle + 1 if flown == _progress(mission) else 0
        if not mission.finished and (env.unwrapped.mission is not mission or idle > _MAX_IDLE_STEPS):
            raise InputError(
                "A wrapper reset the environment in mid-episode, or stopped stepping it. Leave that one out."
            )


def _progress(mission: Mission) -> tuple[int, int]:
    return len(mission.log), sum(mission.navigation.fleet.arrays.uavs["legs"].tolist())


def check_same_mission(mission: Mission, task: Task, seed: int) -> None:
    """The log holds outage by both models, so the one that the environment shows to its policy is free."""
    flown = mission.world.task.with_settings(outage_model=task.rules.outage_model)
    changed = task.differences(flown) or (
        ["seed"] if mission.world.key != draw_key(np.random.default_rng(seed)) else []
    )
    if changed:
        advice = (
            " For an estimator of its own, give the policy a `default_estimator`." if "estimator" in changed else ""
        )
        raise InputError(
            f"The environment from make_env flies another task: it ignores or alters {', '.join(changed)}. Pass on "
            f"every setting, as in gymnasium.make(id, **settings), and reset's seed; "
            f"only the observation is free.{advice}"
        )
