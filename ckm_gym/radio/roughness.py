"""What real links have beyond their path loss: shadowing, and ripple in each antenna's pattern."""

import math
from typing import NamedTuple

import numpy as np

from ckm_gym.radio.antenna import NEPERS_PER_DB
from ckm_gym.radio.network import Network
from ckm_gym.radio.noise import normal_fields, smooth_noise
from ckm_gym.support.arrays import Bools, Floats

# At a roughness of 1, shadowing has the deviations of TR 36.777, Table B-3 (UMa-AV).
_IN_SIGHT_DB = 4.64
_IN_SIGHT_DECAY_A_METRE = 0.0066
_OUT_OF_SIGHT_DB = 6.0
# Two equal fields with these sigmas have nearly the correlation exp(-d / 50 m) of TR 38.901, Table 7.5-6.
SHADOWING_SIGMAS_M = (12.5, 42.5)
RIPPLE_DB = 2.0
_WAVES = 8
_MOST_CYCLES = 8  # Of a wave, in a turn of the azimuth.
_MOST_CYCLES_UP = 16  # In a turn of the elevation.
AZIMUTH_STEPS = 120  # In a turn.
ELEVATION_STEPS = 45  # In a right angle.


class Ripple(NamedTuple):
    """Each antenna's further gain by direction. A smooth city has an empty table."""

    gain: Floats = np.zeros((0, 0, 0), np.float32)  # [sector, step of azimuth, step of elevation]
    lowest_step: int = 0  # Of elevation.


def shadowing_db(network: Network, in_sight: Bools) -> Floats | None:
    """[site, z, column]: the further loss from `shadowing_db` and from `roughness`; None if there is none."""
    scenario = network.scenario
    nx, ny, nz = scenario.shape
    sites = len(in_sight)
    parts = []
    if scenario.shadowing_db:
        rng = np.random.default_rng(network.shadowing_seed)
        sigma_cells = scenario.shadowing_m / scenario.cell_m
        if network.has_legacy_shadowing:
            fields = np.array([smooth_noise((nz, nx, ny), sigma_cells, rng) for _ in range(sites)])
        else:
            fields = normal_fields(sites, (nz, nx, ny), sigma_cells, rng)
        parts.append(scenario.shadowing_db * fields.reshape(in_sight.shape))
    if network.roughness:
        rng = np.random.default_rng([network.shadowing_seed, 1])
        short, long = (normal_fields(sites, (nz, nx, ny), m / scenario.cell_m, rng) for m in SHADOWING_SIGMAS_M)
        in_sight_db = _IN_SIGHT_DB * np.exp(-_IN_SIGHT_DECAY_A_METRE * network.axes_m()[2][:, None])
        deviation_db = np.where(in_sight, in_sight_db.astype(np.float32), np.float32(_OUT_OF_SIGHT_DB))
        parts.append(network.roughness / math.sqrt(2) * deviation_db * (short + long).reshape(in_sight.shape))
    return sum(parts[1:], parts[0]) if parts else None


def ripple_of(network: Network) -> Ripple:
    """Draw each antenna's ripple, as a sum of waves in azimuth and elevation."""
    if not network.roughness:
        return Ripple()
    rng = np.random.default_rng([network.shadowing_seed, 2])
    shape = len(network.masts.site), 1, _WAVES
    cycles = rng.integers(-_MOST_CYCLES, _MOST_CYCLES + 1, shape)
    cycles_up = rng.uniform(0, _MOST_CYCLES_UP, shape)
    phases = rng.uniform(0, 2 * np.pi, shape)

    looks_down = network.masts.sites_m[:, 2].max() > network.origin_m[2]
    lowest_step = -ELEVATION_STEPS if looks_down else 0
    azimuth = np.arange(AZIMUTH_STEPS)[:, None] * (2 * np.pi / AZIMUTH_STEPS)
    elevation = np.arange(lowest_step, ELEVATION_STEPS + 1)[:, None] * (np.pi / 2 / ELEVATION_STEPS)
    around = (cycles * azimuth + phases).astype(np.float32)
    up = (cycles_up * elevation).astype(np.float32).swapaxes(1, 2)
    nepers_a_wave = np.float32(NEPERS_PER_DB * network.roughness * RIPPLE_DB * math.sqrt(2 / _WAVES))
    # One product of matrices sums the waves, since cos(a + b) = cos(a) cos(b) - sin(a) sin(b).
    by_azimuth = nepers_a_wave * np.concatenate([np.cos(around), -np.sin(around)], axis=2)
    by_elevation = np.concatenate([np.cos(up), np.sin(up)], axis=1)
    nepers = by_azimuth @ by_elevation
    return Ripple(np.exp(nepers, out=nepers), lowest_step)
