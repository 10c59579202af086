"""The probability of outage under small-scale fading: Rician in line of sight, Rayleigh otherwise."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chndtrix

from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.support.arrays import Bools, Floats
from ckm_gym.support.compiling import kernel

DRAWS = 512
_NEGLIGIBLE = 0.01  # An interferer below this share of what the server can bear counts with its mean power.


@dataclass(frozen=True, eq=False)
class Reception:
    """Every sector's mean received power over the noise, by flat cell index."""

    power: Floats  # [sector, cell], float32.
    in_sight: Bools  # [site, cell]; a site's sectors are adjacent in `power`.
    strength: Floats  # [sector, cell], float32: what a handover compares. Empty where it is unknown.

    @classmethod
    def from_map(cls, channel_map: ChannelMap, with_strength: bool = False) -> "Reception":
        """Model a map that holds SINR alone: one line-of-sight link fades against steady interference."""
        power = 10 ** (np.clip(np.nan_to_num(channel_map.sinr_db), -300, 300).reshape(1, -1) / 10)
        strength: Floats = np.zeros((0, 0), np.float32)
        if with_strength and channel_map.sector_db is not None:
            strength = 10 ** (channel_map.sector_db.reshape(-1, power.size).astype(np.float32) / 10)
        return cls(power.astype(np.float32), np.ones(power.shape, bool), strength)


def attached_sinr_db(channel_map: ChannelMap, strength: Floats) -> Floats:
    """[sector, cell]: the SINR of a UAV that stays on a sector, against all the others on its channel.

    With s a sector's power over noise and interference without its channel's strongest, whose own s is t, that is
    s / (1 + t - s). Where no sector serves, it is the map's value.
    """
    assert channel_map.serving is not None
    serving = channel_map.serving.reshape(1, -1)
    best_db = np.nan_to_num(channel_map.sinr_db).reshape(-1)
    best = np.maximum(np.take_along_axis(strength, serving.clip(0), axis=0), 1e-30)
    sinr = strength * (10 ** (np.clip(best_db, -300, 300) / 10) / best)
    channels = np.zeros(len(sinr)) if channel_map.sector_channel is None else channel_map.sector_channel
    for channel in np.unique(channels):
        shared = sinr[channels == channel]
        sinr[channels == channel] = shared / (1 + (shared.max(axis=0) - shared))
    is_best = (serving < 0) | (serving == np.arange(len(sinr))[:, None])
    return np.asarray(np.where(is_best, best_db, 10 * np.log10(np.maximum(sinr, 1e-30))))


@lru_cache(maxsize=8)
def fading_gains(sectors: int, rician_k_db: float) -> Floats:
    """Unit-mean power gains [sector, Rayleigh or Rician, draw].

    A fixed Latin hypercube, so a cell's outage probability is a property of the map and not of the flight.
    """
    k = 10 ** (rician_k_db / 10)
    quantiles = (np.arange(DRAWS) + 0.5) / DRAWS
    gains = np.stack([-np.log1p(-quantiles), chndtrix(quantiles, 2, 2 * k) / (2 * (k + 1))])
    rng = np.random.default_rng(0)
    return np.ascontiguousarray([gains[:, rng.permutation(DRAWS)] for _ in range(sectors)], np.float32)


@kernel
def outage_probability(
    power: Floats,
    in_sight: Bools,
    gains: Floats,
    cell: int,
    threshold: float,
    shortfall: Floats,
    server: int = -1,
    loads: Floats | None = None,
) -> float:
    """The share of draws in which a sector's SINR is below the linear threshold; by default the strongest one's.

    `shortfall` is scratch: a float32 for each draw. `loads`, unless it is empty, scales each interferer.
    """
    per_site = len(power) // len(in_sight)
    if server < 0:
        server = 0
        for sector in range(len(power)):
            server = sector if power[sector, cell] > power[server, cell] else server
    steady = threshold
    for draw in range(DRAWS):
        shortfall[draw] = 0
    for sector in range(len(power)):
        weight = -power[sector, cell] if sector == server else np.float32(threshold) * power[sector, cell]
        if loads is not None:
            weight *= np.float32(loads[sector] if sector < len(loads) and sector != server else 1.0)
        if abs(weight) < _NEGLIGIBLE * power[server, cell]:
            steady += weight
            continue
        kind = np.uint64(in_sight[sector // per_site, cell])
        for draw in range(DRAWS):
            shortfall[draw] += weight * gains[sector, kind, draw]
    below = np.int32(0)
    limit = np.float32(-steady)
    for draw in range(DRAWS):
        below = np.int32(below + (shortfall[draw] > limit))
    return float(below) / DRAWS
