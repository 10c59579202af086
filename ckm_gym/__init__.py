"""Gymnasium environments for flying a cellular-connected UAV with a partly known channel knowledge map.

Importing this package registers them. The names in `__all__` are stable; modules below it are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gymnasium import register

from ckm_gym import fleet
from ckm_gym.envs.candidates import CandidateWaypoints
from ckm_gym.estimation.samples import Samples
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.named_tasks import TASKS as _TASKS
from ckm_gym.flight.named_tasks import gymnasium_id as _gymnasium_id
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.maps.file import load_map, save_map
from ckm_gym.support.errors import InputError

if TYPE_CHECKING:
    from ckm_field.places.building import build_map

__version__ = "0.5.0"
__all__ = [
    "CandidateWaypoints",
    "ChannelMap",
    "InputError",
    "Knowledge",
    "Samples",
    "build_map",
    "fleet",
    "load_map",
    "save_map",
]

register("CKMFlight-v0", "ckm_gym.envs.flight:FlightEnv")
register("CKMWaypoint-v0", "ckm_gym.envs.waypoint:WaypointEnv")
register("CKMWaypoint-v1", "ckm_gym.envs.waypoint:ExactWaypointEnv")
register("CKMContinuous-v0", "ckm_gym.envs.continuous:ContinuousEnv")
register("CKMFlightBatch-v0", vector_entry_point="ckm_gym.envs.batch:FlightBatch")
# Gymnasium's passive checker expects a scalar reward.
register("CKMFlightMO-v0", "ckm_gym.envs.flight:MultiObjectiveFlightEnv", disable_env_checker=True)
for _name in (name for name, task in _TASKS.items() if "uavs" not in task.settings):
    register(
        _gymnasium_id(_name),
        "ckm_gym.envs.flight:FlightEnv",
        vector_entry_point="ckm_gym.envs.batch:FlightBatch",
        kwargs={"task": _name},
    )


def __getattr__(name: str) -> Any:
    """The simulator is imported without the code that makes maps."""
    if name != "build_map":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("ckm_field.places.building").build_map
