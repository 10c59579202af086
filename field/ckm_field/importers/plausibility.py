"""The last check of every imported map: whether such a place, and such values, can exist."""

import numpy as np

from ckm_gym import ChannelMap, InputError
from ckm_gym.kit.maps import QUANTITY_WORDS, describe_shape

_LOWEST_M = -1000.0
_HIGHEST_M = 30_000.0
_WIDEST_M = 200_000.0
_MOST_THIN = 25  # Times as long as wide, for a map at most two cells wide.
_MOST_TALL = 4  # Times as tall as wide, for a map of many layers.
_MANY_LAYERS = 8
# By quantity, the dB above which a value is beyond any link. Path loss is stored negated.
_MOST_DB = {"sinr": 90.0, "power": 60.0, "path-loss": 0.0}


def check_plausible(channel_map: ChannelMap) -> list[str]:
    """Refuse a map that cannot exist, and return warnings about one that hardly can."""
    return _about_the_extent(channel_map) + _about_the_heights(channel_map) + _about_the_values(channel_map)


def _about_the_extent(channel_map: ChannelMap) -> list[str]:
    narrow, wide = sorted(channel_map.shape[:2])
    layers = channel_map.shape[2]
    grid = f"The map is {describe_shape(channel_map.shape)} cells"
    is_whole = channel_map.real.mean() > 0.5  # A flight may well follow one line, or go straight up.
    warnings = []
    if wide * channel_map.cell_m > _WIDEST_M:
        warnings.append(
            f"{grid}, and {wide * channel_map.cell_m / 1000:,.0f} km wide. Check the units of the positions, or --cell."
        )
    if is_whole and narrow <= 2 and wide > _MOST_THIN * narrow:
        warnings.append(f"{grid}, which is a line and no area. Check that the file is no list of points.")
    if is_whole and layers >= _MANY_LAYERS and layers > _MOST_TALL * narrow:
        warnings.append(f"{grid}, far taller than it is wide. Check the order of the axes, or the heights' unit.")
    return warnings


def _about_the_heights(channel_map: ChannelMap) -> list[str]:
    free_layers = np.flatnonzero((~channel_map.blocked).any(axis=(0, 1))).tolist()
    heights_m = np.array([channel_map.height_m(layer) for layer in free_layers])
    if heights_m[0] < _LOWEST_M - channel_map.cell_m or heights_m[-1] > _HIGHEST_M + channel_map.cell_m:
        raise InputError(
            f"The map would reach from {heights_m[0]:,.0f} to {heights_m[-1]:,.0f} m in height, where nothing flies. "
            "Check the heights and their unit, the order of the axes, and --cell."
        )
    ground_m = channel_map.ground_level_m
    buried = 0 if ground_m is None else int((heights_m + channel_map.cell_m / 2 <= ground_m).sum())
    if not buried:
        return []
    return [
        f"{buried} layer(s) with free cells lie under the ground, down to {heights_m[0]:g} m. Check --datum and "
        "--ground-m. If the ground is not flat, plan with --terrain."
    ]


def _about_the_values(channel_map: ChannelMap) -> list[str]:
    most_db = _MOST_DB.get(channel_map.quantity, np.inf)
    values_db = channel_map.sinr_db[channel_map.real]
    if not (beyond_db := values_db[values_db > most_db]).size:
        return []
    return [
        f"In {beyond_db.size:,} cells the map holds up to {beyond_db.max():.0f} dB, which is beyond any link's "
        f"{QUANTITY_WORDS[channel_map.quantity]}. Check --quantity, --fill, --noise-dbm and --power-dbm."
    ]
