"""Warnings about maps that are valid but would mislead."""

import numpy as np

from ckm_gym.maps.channel_map import ChannelMap

_NEARLY_ALL = 0.95


def threshold_warnings(channel_map: ChannelMap, threshold_db: float) -> list[str]:
    """Say so if the threshold leaves a planner nothing to avoid, or nowhere to go."""
    values_db = channel_map.sinr_db[channel_map.real & np.isfinite(channel_map.sinr_db)]
    share = np.mean(values_db < threshold_db) if values_db.size else 0.5
    if 0 < share < _NEARLY_ALL:
        return []
    amount = f"nearly every cell ({share:.1%})" if share else "no cell"
    return [
        f"A threshold of {threshold_db:g} dB puts {amount} in outage. Values run from {values_db.min():.1f} to "
        f"{values_db.max():.1f} dB; --threshold-db {np.quantile(values_db, 0.3):.1f} would put about 30% there."
    ]
