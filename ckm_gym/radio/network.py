"""A network of masts among buildings, and the statistical city as one source of both."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ckm_gym.radio.city import City, draw_city, rebuild
from ckm_gym.radio.scenario import Scenario
from ckm_gym.radio.sight import Buildings
from ckm_gym.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Masts:
    """Sectors, grouped into sites: those of one position, height, tilt and frequency. A frequency is a channel."""

    sites_m: Floats  # [site, 3]
    tilt_deg: Floats  # [site]
    frequency_ghz: Floats  # [site]
    site: Ints  # [sector], rising.
    bearing_deg: Floats  # [sector]: boresight, anticlockwise from east.
    power_dbm: Floats  # [sector]


@dataclass(frozen=True, eq=False)
class Network:
    """All that decides a true map. `scenario` gives the grid, the antenna pattern, the noise and the shadowing."""

    scenario: Scenario
    buildings: Buildings
    masts: Masts
    origin_m: tuple[float, float, float]
    shadowing_seed: int

    def axes_m(self) -> list[Floats]:
        """The cells' centres along x, y and z."""
        sides = zip(self.origin_m, self.scenario.shape, strict=True)
        return [origin + (np.arange(side) + 0.5) * self.scenario.cell_m for origin, side in sides]


def draw_network(scenario: Scenario, rng: np.random.Generator) -> Network:
    """Draw the city, the masts and the grid's window onto them."""
    city = draw_city(scenario, rng)
    x_m, y_m = (rng.uniform(0, scenario.span_m - side * scenario.cell_m) for side in scenario.shape[:2])
    masts = draw_masts(scenario, rng)
    origin_m = (x_m, y_m, scenario.floor_m)
    seed = int(rng.integers(2**63))
    return Network(scenario, city.without_buildings_at(masts.sites_m[:, :2]), masts, origin_m, seed)


def draw_masts(scenario: Scenario, rng: np.random.Generator) -> Masts:
    """The scenario's layout of sites over its square city."""
    each = np.ones(scenario.sites)
    sites_m = np.column_stack([_site_shares(scenario, rng) * scenario.span_m, scenario.mast_m * each])
    drawn_deg = rng.uniform(0, 360, scenario.sites)  # In every layout, so that the later draws are alike.
    first_deg = drawn_deg if scenario.layout == "random" else np.zeros(scenario.sites)
    bearing_deg = (first_deg[:, None] + np.arange(scenario.sectors) * 360 / scenario.sectors).reshape(-1)
    site = np.arange(scenario.sites).repeat(scenario.sectors)
    power_dbm = np.full(len(site), scenario.power_dbm)
    return Masts(sites_m, scenario.tilt_deg * each, scenario.frequency_ghz * each, site, bearing_deg, power_dbm)


def age(network: Network, rng: np.random.Generator) -> Network:
    """A statistical city an epoch later: some buildings are new, and each site is re-tilted around the nominal tilt."""
    scenario = network.scenario
    masts = network.masts
    assert isinstance(network.buildings, City)
    city = rebuild(network.buildings, scenario, rng).without_buildings_at(masts.sites_m[:, :2])
    masts = replace(masts, tilt_deg=rng.normal(scenario.tilt_deg, scenario.retilt_deg, scenario.sites))
    return replace(network, buildings=city, masts=masts)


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
