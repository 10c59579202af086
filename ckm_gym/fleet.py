"""Several UAVs that share one map, as a PettingZoo environment. `parallel_env` is stable."""

from typing import Any

from ckm_gym.envs.fleet import FleetEnv
from ckm_gym.flight.task import Task

__all__ = ["parallel_env"]


def parallel_env(uavs: int | None = None, **settings: Any) -> FleetEnv:
    """A `ParallelEnv` whose agents `uav_0`, `uav_1`... make lattice moves in lockstep.

    Args:
        uavs: The size of the fleet: by default the scenario's, or else 4.
        **settings: Those of `CKMFlight-v0`, and `depot`, `conflict_cost` and `team_reward`. With `task="fleet"` it
            is that task of the suite, in its training split unless `split` names another.
    """
    if uavs is not None:
        settings["uavs"] = uavs
    return FleetEnv(Task.for_env(**settings).with_defaults(uavs=4))
