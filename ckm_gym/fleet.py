"""Several UAVs that share one map, as a PettingZoo environment. `parallel_env` is stable."""

from typing import Any

from ckm_gym.envs.fleet import FleetEnv

__all__ = ["parallel_env"]


def parallel_env(uavs: int = 4, **settings: Any) -> FleetEnv:
    """A `ParallelEnv` whose agents `uav_0`, `uav_1`... make lattice moves in lockstep.

    Args:
        uavs: The size of the fleet.
        **settings: Those of `CKMFlight-v0`, and `depot`, `conflict_cost` and `team_reward`.
    """
    return FleetEnv(uavs=uavs, **settings)
