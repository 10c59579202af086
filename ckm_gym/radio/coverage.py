"""The one radio model: each sector's received power, and the best-server SINR (the paper's equations 1 to 4)."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ckm_gym.maps.channel_map import ChannelMap, sharing
from ckm_gym.maps.limits import MAX_HYSTERESIS_DB
from ckm_gym.radio.antenna import NEPERS_PER_DB, array_gain, null_gain, plane_gain
from ckm_gym.radio.fading import Reception
from ckm_gym.radio.network import Masts, Network
from ckm_gym.radio.pathloss import path_loss_db
from ckm_gym.radio.register import register_of
from ckm_gym.radio.roughness import AZIMUTH_STEPS, ELEVATION_STEPS, Ripple, ripple_of, shadowing_db
from ckm_gym.radio.sight import shadow_tops_m
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.compiling import ordering_kernel

_SLAB_VALUES = 12_000  # Sites times cells worked on at a time, so that the intermediate arrays stay in the CPU's cache.


class Factors(NamedTuple):
    """A sector's power over the noise is `peak common max(vertical horizontal, floor)`, times its ripple."""

    common: Floats  # [site, z, column]
    vertical: Floats  # [site, z, column]
    horizontal: Floats  # [sector, column]
    peak: Floats  # [sector]
    floor: float
    ripple: Floats  # [sector, azimuth, elevation]; empty in a smooth city, as are the next two.
    azimuth: Ints  # [site, column]
    elevation: Ints  # [site, z, column]


class _Tally(NamedTuple):
    """By [channel, cell]: the strongest sector's power, the sum of the others', and which it is."""

    strongest: Floats
    others: Floats
    sector: Floats


class Receiver:
    """Collects the power of one sector after another in every cell. Only sectors on one channel interfere."""

    def __init__(self, masts: Masts, shape: tuple[int, int, int]) -> None:
        self._shape = shape
        cells = math.prod(shape)
        self._channel = np.unique(masts.frequency_ghz, return_inverse=True)[1][masts.site]
        self.power = np.empty((len(masts.site), cells), np.float32)
        self._site = masts.site
        self._tally = _Tally(*np.zeros((3, self._channel.max() + 1, cells)))

    def add(self, first_cell: int, factors: Factors) -> None:
        """Take every sector's power for whole columns from a cell on."""
        _receive(factors, self._site, self._channel, first_cell, self.power, self._tally)

    def add_sector(self, sector: int, power: Floats) -> None:
        """Take one sector's power over the noise, by flat cell."""
        strongest, others, serving = (part[self._channel[sector]] for part in self._tally)
        self.power[sector] = power
        serving[power > strongest] = sector
        others += np.minimum(strongest, power)
        np.maximum(strongest, power, out=strongest)

    def best(self) -> tuple[Floats, Ints]:
        """[x, y, z]: the SINR in dB on the best channel, and the sector that serves there."""
        strongest, others, sector = self._tally
        sinr = strongest / (others + 1)
        if len(sinr) > 1:
            sector = np.take_along_axis(sector, sinr.argmax(axis=0)[None], axis=0)
        sinr_db = 10 * np.log10(np.maximum(sinr.max(axis=0), 1e-30))
        return sinr_db.reshape(self._shape), sector.astype(np.int64).reshape(self._shape)

    def strength(self) -> Floats:
        """[sector, cell]: what a handover compares. It is the power, over the interference if channels differ."""
        others = self._tally.others
        return self.power if len(others) == 1 else self.power / (others + 1).astype(np.float32)[self._channel]


def true_map(network: Network) -> tuple[ChannelMap, Reception]:
    """The large-scale SINR of every cell, and the link powers behind it."""
    scenario = network.scenario
    masts = network.masts
    x_m, y_m, z_m = network.axes_m()
    sites = len(masts.sites_m)
    columns = len(x_m) * len(y_m)
    tops_m = shadow_tops_m(network.buildings, masts.sites_m, x_m, y_m, scenario.cell_m, network.origin_m[2])
    # Work is laid out [site, z, column], so that NumPy's inner loops run along the long axis.
    visible = z_m[:, None] > tops_m.reshape(sites, 1, columns)
    shadow_db = shadowing_db(network, visible)
    ripple = ripple_of(network)
    ground_m = np.array([x_m.repeat(len(y_m)), np.tile(y_m, len(x_m))])
    receiver = Receiver(masts, scenario.shape)
    width = max(_SLAB_VALUES // (sites * len(z_m)), 256)
    for first in range(0, columns, width):
        slab = np.s_[..., first : first + width]
        slab_db = None if shadow_db is None else shadow_db[slab]
        factors = _factors(network, ground_m[slab], z_m, visible[slab], slab_db, ripple)
        receiver.add(first * len(z_m), factors)
    sinr_db, serving = receiver.best()
    blocked = network.buildings.blocked(x_m, y_m, z_m, scenario.cell_m)
    truth = ChannelMap(
        sinr_db,
        scenario.cell_m,
        network.origin_m,
        blocked,
        datum="ground",
        quantity="sinr",
        serving=serving,
        mast_register=register_of(network),
    )
    in_sight = np.stack(list(visible.swapaxes(0, 1)), axis=-1).reshape(sites, -1)
    return truth, Reception(receiver.power, in_sight, receiver.strength())


def with_sectors(channel_map: ChannelMap, strength: Floats) -> ChannelMap:
    """The map with `sector_db`. Sectors too weak for any hysteresis to hold get one value, which compresses well."""
    assert channel_map.serving is not None
    best = np.take_along_axis(strength, channel_map.serving.reshape(1, -1).clip(0), axis=0)
    least = np.float32(10 ** (-(MAX_HYSTERESIS_DB + 1) / 10))
    relative_db = 10 * np.log10(np.clip(strength / np.maximum(best, np.float32(1e-30)), least, 1))
    return replace(channel_map, sector_db=relative_db.reshape(-1, *channel_map.shape))


def with_powers(channel_map: ChannelMap, power: Floats) -> ChannelMap:
    """The map with `sector_power_db`, from [sector, cell]."""
    power_db = 10 * np.log10(np.maximum(power, np.float32(1e-30)))
    return sharing(channel_map, sector_power_db=power_db.reshape(-1, *channel_map.shape))


def _factors(
    network: Network, ground_m: Floats, z_m: Floats, visible: Bools, shadow_db: Floats | None, ripple: Ripple
) -> Factors:
    """What `Receiver.add` takes, for the columns at `ground_m` [2, column]."""
    scenario = network.scenario
    masts = network.masts
    east_m = ground_m[0] - masts.sites_m[:, :1]
    north_m = ground_m[1] - masts.sites_m[:, 1:2]
    mast_m = masts.sites_m[:, 2, None, None]
    height_m = z_m[:, None]
    rise_m = height_m - mast_m
    distance_m = np.sqrt((east_m**2 + north_m**2 + 1e-200)[:, None] + rise_m**2)
    loss_db = path_loss_db(distance_m, height_m, visible, masts.frequency_ghz[:, None, None], mast_m)
    if shadow_db is not None:
        loss_db += shadow_db
    sine = rise_m / distance_m
    common = np.exp(-NEPERS_PER_DB * loss_db) * array_gain(sine, masts.tilt_deg[:, None, None], scenario)
    bearing = np.arctan2(north_m, east_m)
    off = bearing[masts.site] - np.radians(masts.bearing_deg[:, None])
    off -= 2 * np.pi * np.rint(off / (2 * np.pi))
    peak = 10 ** ((masts.power_dbm - scenario.noise_dbm) / 10)
    elevation = np.arcsin(sine)
    steps_around = np.zeros((0, 0), np.int32)
    steps_up = np.zeros((0, 0, 0), np.int32)
    if ripple.gain.size:
        steps_around = np.rint(bearing * (AZIMUTH_STEPS / (2 * np.pi))).astype(np.int32) % AZIMUTH_STEPS
        steps_up = (elevation * (ELEVATION_STEPS / (np.pi / 2)) + (0.5 - ripple.lowest_step)).astype(np.int32)
    return Factors(
        common=common,
        vertical=plane_gain(elevation, scenario),
        horizontal=plane_gain(off, scenario),
        peak=peak,
        floor=null_gain(scenario),
        ripple=ripple.gain,
        azimuth=steps_around,
        elevation=steps_up,
    )


@ordering_kernel
def _receive(factors: Factors, site: Ints, channel: Ints, first_cell: int, power: Floats, tally: _Tally) -> None:
    _, layers, columns = factors.common.shape
    for sector in range(len(site)):
        s = np.uint64(site[sector])
        c = np.uint64(channel[sector])
        peak = factors.peak[sector]
        for column in range(columns):
            for z in range(layers):
                cell = np.uint64(first_cell + column * layers + z)
                pattern = max(factors.vertical[s, z, column] * factors.horizontal[sector, column], factors.floor)
                if factors.ripple.size:
                    around = np.uint32(factors.azimuth[s, column])
                    pattern *= factors.ripple[sector, around, np.uint32(factors.elevation[s, z, column])]
                value = peak * factors.common[s, z, column] * pattern
                strongest = tally.strongest[c, cell]
                power[sector, cell] = value
                tally.sector[c, cell] += (value > strongest) * (sector - tally.sector[c, cell])
                tally.strongest[c, cell] = max(strongest, value)
                tally.others[c, cell] += min(strongest, value)
