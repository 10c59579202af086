"""Thresholds that suit a map, and a warning about one that would mislead. Every command takes its advice from here."""

import numpy as np

from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.support.arrays import Floats
from ckm_gym.support.errors import InputError

_NEARLY_ALL = 0.95
_ADVISED_SHARE = 0.3


def threshold_for(channel_map: ChannelMap, outage_share: float) -> float:
    """The threshold that puts this share of the real cells in outage, or the nearest share that equal values allow."""
    values_db, counts = np.unique(_real_db(channel_map), return_counts=True)
    if len(values_db) == 0:
        raise InputError("outage_share counts a map's surveyed cells, and this one has none. Give threshold_db.")
    cuts_db = np.r_[values_db[0] - 1, (values_db[:-1] + values_db[1:]) / 2, values_db[-1] + 1]
    return float(cuts_db[np.abs(np.r_[0, counts.cumsum()] - outage_share * counts.sum()).argmin()])


def threshold_warnings(channel_map: ChannelMap, threshold_db: float) -> list[str]:
    """Say so if the threshold leaves a planner nothing to avoid, or nowhere to go, and name one that does not."""
    values_db = _real_db(channel_map)
    share = np.mean(values_db < threshold_db) if values_db.size else 0.5
    if 0 < share < _NEARLY_ALL:
        return []
    amount = f"nearly every cell ({share:.1%})" if share else "no cell"
    found = f"A threshold of {threshold_db:g} dB puts {amount} in outage. Values run from {values_db.min():.1f} to "
    for decimals in (1, 3):
        better_db = round(threshold_for(channel_map, _ADVISED_SHARE), decimals)
        if 0 < (share := np.mean(values_db < better_db)) < _NEARLY_ALL:
            return [f"{found}{values_db.max():.1f} dB; --threshold-db {better_db:g} would put {share:.0%} there."]
    return [f"{found}{values_db.max():.1f} dB, and most are equal."]


def _real_db(channel_map: ChannelMap) -> Floats:
    return channel_map.sinr_db[channel_map.real & np.isfinite(channel_map.sinr_db)]
