"""The environments' ids."""

from gymnasium import register, registry

from ckm_gym.flight.named_tasks import TASKS

_FLIGHT = "ckm_gym.envs.flight:FlightEnv"
_BATCH = "ckm_gym.envs.batch:FlightBatch"


def register_environments() -> None:
    """Register the general ids, and one for each named task of a single UAV."""
    register("CKMFlight-v0", _FLIGHT)
    register("CKMWaypoint-v0", "ckm_gym.envs.waypoint:WaypointEnv")
    register("CKMWaypoint-v1", "ckm_gym.envs.waypoint:ExactWaypointEnv")
    register("CKMContinuous-v0", "ckm_gym.envs.continuous:ContinuousEnv")
    register("CKMFlightBatch-v0", vector_entry_point=_BATCH)
    # Gymnasium's passive checker expects a scalar reward.
    register("CKMFlightMO-v0", "ckm_gym.envs.flight:MultiObjectiveFlightEnv", disable_env_checker=True)
    for name, task in TASKS.items():
        if "uavs" not in task.settings and task.gymnasium_id not in registry:
            register(task.gymnasium_id, _FLIGHT, vector_entry_point=_BATCH, kwargs={"task": name})
            if task.version and task.ability in TASKS:
                # Gymnasium would send an id with no version here, and call v0 out of date. It looks only at this field.
                registry[task.gymnasium_id].version = None
