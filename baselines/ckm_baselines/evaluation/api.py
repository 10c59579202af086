"""`ckm_baselines.evaluate`."""

import os
from collections.abc import Iterable
from numbers import Integral
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from ckm_baselines.evaluation.episode import run_episode
from ckm_baselines.policies import check_policy, parse_policy
from ckm_gym.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def evaluate(policy: Any, seeds: Iterable[int] = range(10), **env_kwargs: Any) -> "pd.DataFrame":
    """Fly a policy for one episode a seed, in this process, and return a row for each round.

    Args:
        policy: A name with optional settings ("spp,mu2=-1"), a run folder, "module:Class", or an object with
            `plan(knowledge)` or `act(observation, info, knowledge)`.
        seeds: A seed gives the same city, mask and starts to every policy.
        **env_kwargs: As for `gymnasium.make`.
    """
    from ckm_baselines.evaluation.rounds import to_frame

    seeds = list(seeds) if isinstance(seeds, Iterable) else []
    if not seeds or not all(isinstance(seed, Integral) and int(seed) >= 0 for seed in seeds):
        raise InputError("seeds must be a list of one or more whole numbers from 0 up, such as range(100).")
    if isinstance(policy, str | os.PathLike):
        runs = [(spec.label, spec.build()) for spec in parse_policy(os.fspath(policy))]
    else:
        runs = [(str(getattr(policy, "name", type(policy).__name__)), check_policy(policy))]
    with threadpool_limits(1, "blas"):
        return to_frame(
            [
                row | {"policy": label, "run": run}
                for run, (label, flyer) in enumerate(runs)
                for seed in seeds
                for row in run_episode(flyer, int(seed), env_kwargs)
            ]
        )
