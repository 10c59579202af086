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
from ckm_gym.support.arrays import Floats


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
    height_m = z_m[:, None, None]
    rise_m = height_m - scenario.mast_m
    best, total = np.zeros((2, len(z_m), len(x_m), len(y_m)))
    rng = np.random.default_rng(network.shadowing_seed)
    for site, (site_x, site_y) in enumerate(network.sites_m):
        mast_m = np.array([site_x, site_y, scenario.mast_m])
        visible = height_m > network.city.shadow_top_m(mast_m, x_m, y_m, scenario.floor_m)
        east_m, north_m = (x_m - site_x)[:, None], (y_m - site_y)[None, :]
        ground_m2 = east_m**2 + north_m**2
        loss_db = path_loss_db(
            np.sqrt(ground_m2 + rise_m**2), height_m, visible, scenario.frequency_ghz, scenario.mast_m
        )
        if scenario.shadowing_db:
            loss_db += scenario.shadowing_db * smooth_noise(loss_db.shape, scenario.shadowing_m / scenario.cell_m, rng)
        boresight_deg = network.bearing_deg[site] + np.arange(scenario.sectors) * 360 / scenario.sectors
        azimuth_deg = np.degrees(np.arctan2(north_m, east_m)) - boresight_deg[:, None, None, None]
        zenith_deg = np.degrees(np.arctan2(np.sqrt(ground_m2), rise_m))
        received = sector_gain(zenith_deg, azimuth_deg, network.tilt_deg[site], scenario)
        received *= np.exp(NEPERS_PER_DB * (scenario.power_dbm - scenario.noise_dbm - loss_db))
        np.maximum(best, received.max(axis=0), out=best)
        total += received.sum(axis=0)
        power[site], in_sight[site] = np.moveaxis(received, 1, -1), np.moveaxis(visible, 0, -1)
    sinr_db = np.moveaxis(10 * np.log10(np.maximum(best / (total - best + 1), 1e-30)), 0, -1)
    blocked = network.city.roof_m(x_m[:, None], y_m[None, :])[..., None] >= z_m
    links = Links(power.reshape(-1, blocked.size), in_sight.reshape(-1, blocked.size))
    return ChannelMap(sinr_db, scenario.cell_m, network.origin_m, blocked), links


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
