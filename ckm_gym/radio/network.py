"""Masts in a city, and the best-server SINR that they give (the paper's equations 1 to 4)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.radio.antenna import NEPERS_PER_DB, sector_gain
from ckm_gym.radio.city import City, draw_city, rebuild
from ckm_gym.radio.fading import Links
from ckm_gym.radio.noise import smooth_noise
from ckm_gym.radio.pathloss import path_loss_db
from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.arrays import Bools, Floats

_SLAB_CELLS = 30_000  # Cells worked on at a time, so that the intermediate arrays stay in the CPU's cache.


@dataclass(frozen=True, eq=False)
class Network:
    """One realisation of a scenario."""

    scenario: Scenario
    city: City
    sites_m: Floats  # [site, 2]
    bearing_deg: Floats  # [site]: boresight of the first sector, anticlockwise from east.
    tilt_deg: Floats  # [site]
    origin_m: tuple[float, float, float]
    shadowing_seed: int


def draw_network(scenario: Scenario, rng: np.random.Generator) -> Network:
    """Draw the city, the masts and the grid's window onto them."""
    city = draw_city(scenario, rng)
    x_m, y_m = (rng.uniform(0, scenario.span_m - side * scenario.cell_m) for side in scenario.shape[:2])
    sites_m = _site_shares(scenario, rng) * scenario.span_m
    bearing_deg = rng.uniform(0, 360, scenario.sites) * (scenario.layout == "random")
    tilt_deg = np.full(scenario.sites, scenario.tilt_deg)
    origin_m, seed = (x_m, y_m, scenario.floor_m), int(rng.integers(2**63))
    return Network(scenario, city.without_buildings_at(sites_m), sites_m, bearing_deg, tilt_deg, origin_m, seed)


def age(network: Network, rng: np.random.Generator) -> Network:
    """The network an epoch later: some buildings are new, and every site is re-tilted around the nominal tilt."""
    scenario = network.scenario
    city = rebuild(network.city, scenario, rng).without_buildings_at(network.sites_m)
    return replace(network, city=city, tilt_deg=rng.normal(scenario.tilt_deg, scenario.retilt_deg, scenario.sites))


def true_map(network: Network) -> tuple[ChannelMap, Links]:
    """The large-scale SINR of every cell, and the link powers behind it."""
    scenario = network.scenario
    x_m, y_m, z_m = (
        origin + (np.arange(side) + 0.5) * scenario.cell_m
        for origin, side in zip(network.origin_m, scenario.shape, strict=True)
    )
    power = np.empty((scenario.sites, scenario.sectors, *scenario.shape), np.float32)
    in_sight = np.empty((scenario.sites, *scenario.shape), bool)
    # Work is laid out [z, x, y], so that NumPy's inner loops run along the long axes.
    best, total = np.zeros((2, len(z_m), len(x_m), len(y_m)))
    rng = np.random.default_rng(network.shadowing_seed)
    rows = math.ceil(_SLAB_CELLS / (len(y_m) * len(z_m)))
    for site, site_m in enumerate(network.sites_m):
        mast_m = np.append(site_m, scenario.mast_m)
        visible = z_m[:, None, None] > network.city.shadow_top_m(mast_m, x_m, y_m, scenario.floor_m)
        in_sight[site] = np.moveaxis(visible, 0, -1)
        shadow_db: Floats = np.zeros((1, len(x_m), 1))
        if scenario.shadowing_db:
            shadow_db = scenario.shadowing_db * smooth_noise(best.shape, scenario.shadowing_m / scenario.cell_m, rng)
        for first in range(0, len(x_m), rows):
            slab = np.s_[:, first : first + rows]
            received = _received(network, site, (x_m[slab[1]], y_m, z_m), visible[slab], shadow_db[slab])
            np.maximum(best[slab], received.max(axis=0), out=best[slab])
            total[slab] += received.sum(axis=0)
            power[site][slab] = np.moveaxis(received, 1, -1)
    sinr_db = np.moveaxis(10 * np.log10(np.maximum(best / (total - best + 1), 1e-30)), 0, -1)
    blocked = network.city.roof_m(x_m[:, None], y_m[None, :])[..., None] >= z_m
    links = Links(power.reshape(-1, blocked.size), in_sight.reshape(-1, blocked.size))
    return ChannelMap(sinr_db, scenario.cell_m, network.origin_m, blocked), links


def _received(network: Network, site: int, axes_m: tuple[Floats, ...], visible: Bools, shadow_db: Floats) -> Floats:
    """[sector, z, x, y]: one site's power over the noise, at the cell centres along the axes x, y and z."""
    scenario, (site_x, site_y) = network.scenario, network.sites_m[site]
    east_m, north_m, height_m = (axes_m[0] - site_x)[:, None], axes_m[1] - site_y, axes_m[2][:, None, None]
    ground_m2, rise_m = east_m**2 + north_m**2, height_m - scenario.mast_m
    loss_db = path_loss_db(np.sqrt(ground_m2 + rise_m**2), height_m, visible, scenario.frequency_ghz, scenario.mast_m)
    loss_db += shadow_db
    boresight_deg = network.bearing_deg[site] + np.arange(scenario.sectors) * 360 / scenario.sectors
    azimuth_deg = np.degrees(np.arctan2(north_m, east_m)) - boresight_deg[:, None, None, None]
    zenith_deg = np.degrees(np.arctan2(np.sqrt(ground_m2), rise_m))
    received = sector_gain(zenith_deg, azimuth_deg, network.tilt_deg[site], scenario)
    received *= np.exp(NEPERS_PER_DB * (scenario.power_dbm - scenario.noise_dbm - loss_db))
    return received


def _site_shares(scenario: Scenario, rng: np.random.Generator) -> Floats:
    """Site positions as shares of the city's span."""
    count = scenario.sites
    if scenario.layout == "random":
        return rng.uniform(0.05, 0.95, (count, 2))
    if scenario.layout == "grid":
        side = math.ceil(math.sqrt(count))
        return np.asarray((np.stack(np.divmod(np.arange(count), side), axis=1) + 0.5) / side)
    angle = np.linspace(0, 2 * np.pi, count - 1, endpoint=False)
    return np.asarray(0.5 + np.vstack([[0, 0], np.stack([np.cos(angle), np.sin(angle)], axis=1) / 3]))
