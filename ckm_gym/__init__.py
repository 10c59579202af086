"""Gymnasium environments for flying a cellular-connected UAV with a partly known channel knowledge map.

Importing this package registers them. The names in `__all__` are stable; modules below it are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ckm_gym import fleet
from ckm_gym.envs.candidates import CandidateWaypoints
from ckm_gym.envs.registration import register_environments as _register_environments
from ckm_gym.estimation.samples import Samples
from ckm_gym.flight.knowledge import Knowledge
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

_register_environments()


def __getattr__(name: str) -> Any:
    """The simulator is imported without the code that makes maps."""
    if name != "build_map":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("ckm_field.places.building").build_map
