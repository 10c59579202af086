"""From a register of masts to the SINR that a cell would have under each pattern of sites in sight.

Bit k of a pattern says whether the cell's k-th site is in sight.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ckm_gym.radio.antenna import NEPERS_PER_DB, array_gain, null_gain, plane_gain
from ckm_gym.radio.pathloss import path_loss_db
from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.arrays import Floats, Ints
from ckm_gym.support.compiling import ordering_kernel

_USUAL = Scenario()
_MOST_SITES = 7  # Of a cell. Its weaker ones count with a share of their power in sight.
_WEAK_SITES_SHARE = 0.3
_MOST_VALUES = 2**26  # Cells times patterns. A larger map gives each cell fewer sites.
_SLAB_VALUES = 30_000  # Sectors times cells that are worked on at a time.
_GAIN_WITHOUT_AZIMUTH = 0.2  # The element's mean over a turn.


class Register(NamedTuple):
    """The sectors that have a position, with the usual values for whatever else they lack."""

    sites_m: Floats  # [site, 3]
    row: Ints  # [sector]: its row of `Samples.masts`.
    site: Ints
    channel: Ints
    bearing: Floats  # In radians, anticlockwise from east; NaN if unknown.
    tilt_deg: Floats
    power_db: Floats  # Over the noise.
    frequency_ghz: Floats

    @classmethod
    def of(cls, masts: Any) -> "Register | None":
        """Read `Samples.masts`. None if no sector has a position."""
        row = np.zeros(0, np.int64) if masts is None else np.flatnonzero(np.isfinite(masts["x_m"] + masts["y_m"]))
        if not len(row):
            return None

        def column(name: str, usual: float, low: float, high: float) -> Floats:
            return np.asarray(np.nan_to_num(masts[name][row], nan=usual).clip(low, high))

        places_m = np.column_stack([masts["x_m"][row], masts["y_m"][row], column("height_m", _USUAL.mast_m, 2, 1e4)])
        sites_m, site = np.unique(places_m, axis=0, return_inverse=True)
        frequency_ghz = column("frequency_ghz", _USUAL.frequency_ghz, 0.01, 1000)
        return cls(
            sites_m=sites_m,
            row=row,
            site=site.reshape(-1),
            channel=np.unique(frequency_ghz, return_inverse=True)[1],
            bearing=np.radians(90 - masts["azimuth_deg"][row]),
            tilt_deg=column("tilt_deg", _USUAL.tilt_deg, -90, 90),
            power_db=column("power_dbm", _USUAL.power_dbm, -100, 100) - _USUAL.noise_dbm,
            frequency_ghz=frequency_ghz,
        )


class Patterns(NamedTuple):
    """Some cells, each with its strongest sites."""

    site: Ints  # [cell, k]
    azimuth: Floats  # [cell, k]: in radians, as that site sees the cell.
    elevation: Floats
    sinr_db: Floats  # [cell, pattern]
    serving: Ints  # [cell, pattern]: a row of `Samples.masts`.


class _Links(NamedTuple):
    power: Floats  # [cell, sector]: in sight, over the noise.
    hidden_gain: Floats  # [cell, site]: the share of that which is left out of sight.
    azimuth: Floats  # [cell, site]
    elevation: Floats


class _Tally(NamedTuple):
    """The strongest sector's power, all sectors' power, and which is the strongest."""

    strongest: Floats
    total: Floats
    sector: Floats


def patterns_of(register: Register, antenna: Scenario, points_m: Floats) -> Patterns:
    """Work out the patterns at (n, 3) points, for antennas as a scenario has them."""
    count = len(points_m)
    sites = min(len(register.sites_m), _MOST_SITES, max(int(math.log2(_MOST_VALUES / count)), 1))
    patterns = Patterns(
        site=np.empty((count, sites), np.int64),
        azimuth=np.empty((count, sites), np.float32),
        elevation=np.empty((count, sites), np.float32),
        sinr_db=np.zeros((count, 2**sites), np.float32),
        serving=np.zeros((count, 2**sites), np.int16 if register.row[-1] < 2**15 else np.int32),
    )
    of_site = (register.site[:, None] == np.arange(len(register.sites_m))).astype(float)
    by_site = _Tally(*np.empty((3, len(register.sites_m) * (register.channel.max() + 1))))
    by_pattern = _Tally(*np.empty((3, 2**sites)))
    width = max(_SLAB_VALUES // len(register.row), 16)
    for first in range(0, count, width):
        slab = Patterns._make(part[first : first + width] for part in patterns)
        links = _links(register, antenna, points_m[first : first + width])
        ranked = np.argsort(-links.power @ of_site, axis=1, kind="stable")
        slab.site[:] = ranked[:, :sites]
        slab.azimuth[:] = np.take_along_axis(links.azimuth, slab.site, axis=1)
        slab.elevation[:] = np.take_along_axis(links.elevation, slab.site, axis=1)
        _fill(register, links, ranked, by_site, by_pattern, slab)
        slab.sinr_db[:] = 10 * np.log10(slab.sinr_db + np.float32(1e-10))
    return patterns


def _links(register: Register, antenna: Scenario, points_m: Floats) -> _Links:
    east_m, north_m, rise_m = (points_m[:, None, axis] - register.sites_m[:, axis] for axis in range(3))
    distance_m = np.sqrt(east_m**2 + north_m**2 + rise_m**2 + 1e-6)
    azimuth = np.arctan2(north_m, east_m)
    sine = rise_m / distance_m
    elevation = np.arcsin(sine)
    usual_ghz = np.array(_USUAL.frequency_ghz)
    in_sight_db, hidden_db = (
        path_loss_db(distance_m, points_m[:, 2:], np.array(is_seen), usual_ghz, register.sites_m[:, 2])
        for is_seen in (True, False)
    )

    site = register.site
    off = azimuth[:, site] - register.bearing
    off -= 2 * np.pi * np.rint(off / (2 * np.pi))
    horizontal = np.nan_to_num(plane_gain(off, antenna), nan=_GAIN_WITHOUT_AZIMUTH)
    element = np.maximum(horizontal * plane_gain(elevation, antenna)[:, site], null_gain(antenna))
    array = array_gain(sine[:, site], register.tilt_deg, antenna)
    peak = 10 ** (register.power_db / 10) * (usual_ghz / register.frequency_ghz) ** 2
    power = peak * element * array * np.exp(-NEPERS_PER_DB * in_sight_db)[:, site]
    return _Links(power, np.exp(NEPERS_PER_DB * (in_sight_db - hidden_db)), azimuth, elevation)


@ordering_kernel
def _fill(register: Register, links: _Links, ranked: Ints, by_site: _Tally, by_pattern: _Tally, out: Patterns) -> None:
    """Write each pattern's SINR on its best channel, as a ratio, and the sector that gives it."""
    sites = len(register.sites_m)
    strongest, total, serving = by_pattern
    for cell in range(len(ranked)):
        by_site.strongest[:] = 0.0
        by_site.total[:] = 0.0
        by_site.sector[:] = 0.0
        for sector in range(len(register.site)):
            at = register.channel[sector] * sites + register.site[sector]
            power = links.power[cell, sector]
            by_site.total[at] += power
            if power > by_site.strongest[at]:
                by_site.strongest[at] = power
                by_site.sector[at] = register.row[sector]

        for first in range(0, len(by_site.total), sites):
            strongest[0] = 0.0
            total[0] = 0.0
            serving[0] = 0.0
            for site in ranked[cell, out.site.shape[1] :]:
                total[0] += _WEAK_SITES_SHARE * by_site.total[first + site]
            count = 1
            for site in out.site[cell]:  # Each site doubles the patterns: first in sight, and then hidden.
                for offset, gain in ((count, 1.0), (0, links.hidden_gain[cell, site])):
                    best = gain * by_site.strongest[first + site]
                    whole = gain * by_site.total[first + site]
                    best_sector = by_site.sector[first + site]
                    for pattern in range(count):
                        new = np.uint64(offset + pattern)
                        serving[new] = serving[pattern] + (best > strongest[pattern]) * (best_sector - serving[pattern])
                        strongest[new] = max(best, strongest[pattern])
                        total[new] = total[pattern] + whole
                count *= 2
            for pattern in range(count):
                sinr = strongest[pattern] / (total[pattern] - strongest[pattern] + 1)
                if sinr > out.sinr_db[cell, pattern]:
                    out.sinr_db[cell, pattern] = sinr
                    out.serving[cell, pattern] = serving[pattern]
