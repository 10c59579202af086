"""A real place's geometry, for flight plans. It is not stable."""

from ckm_gym.maps.channel_map import check_position
from ckm_gym.maps.geo import to_degrees, to_metres
from ckm_gym.places.terrain import Terrain
from ckm_gym.places.zones import Limit, Zone, read_zones
from ckm_gym.radio.footprints import Footprints
from ckm_gym.radio.sight import reached

__all__ = [
    "Footprints",
    "Limit",
    "Terrain",
    "Zone",
    "check_position",
    "reached",
    "read_zones",
    "to_degrees",
    "to_metres",
]
