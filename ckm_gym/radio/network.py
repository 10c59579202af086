"""A network of masts among buildings, and the statistical city as one source of both."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ckm_gym.radio.city import City, draw_city, rebuild
from ckm_gym.radio.scenario import Scenario
from ckm_gym.radio.sight import Buildings
from ckm_gym.support.arrays import Floats, Ints

# How an irregular network departs from the scenario. A scatter is a standard deviation, and a span is drawn evenly.
_RING_RADIUS = 0.45  # Of the city's side. Among low buildings a tighter ring puts half of the cells in outage.
_SITE_SCATTER = 0.06  # Of the city's side: 120 m in `metro`.
_HEIGHT_SPAN_M = (-5.0, 10.0)
_TILT_SPAN_DEG = (-5.0, 3.0)
_BEARING_SCATTER_DEG = 10.0
_POWER_SCATTER_DB = 2.0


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
    shadowing_seed: int  # It decides the ripple, and the register's errors, too.
    roughness: float = 0.0
    has_legacy_shadowing: bool = False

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
    city = city.without_buildings_at(masts.sites_m[:, :2])
    return Network(scenario, city, masts, origin_m, seed, draw_roughness(scenario, rng))


def draw_roughness(scenario: Scenario, rng: np.random.Generator) -> float:
    """One city's roughness. Only a mixed one takes a number from the generator."""
    return float(rng.uniform(0, 1) if scenario.roughness == "mixed" else scenario.roughness)


def draw_masts(scenario: Scenario, rng: np.random.Generator) -> Masts:
    """The scenario's layout of sites over its square city."""
    if scenario.layout == "irregular":
        return _irregular_masts(scenario, rng)
    each = np.ones(scenario.sites)
    sites_m = np.column_stack([_site_shares(scenario, rng) * scenario.span_m, scenario.mast_m * each])
    drawn_deg = rng.uniform(0, 360, scenario.sites)  # In every layout, so that the later draws are alike.
    first_deg = drawn_deg if scenario.layout == "random" else np.zeros(scenario.sites)
    bearing_deg = (first_deg[:, None] + np.arange(scenario.sectors) * 360 / scenario.sectors).reshape(-1)
    site = np.arange(scenario.sites).repeat(scenario.sectors)
    power_dbm = np.full(len(site), scenario.power_dbm)
    return Masts(sites_m, scenario.tilt_deg * each, scenario.frequency_ghz * each, site, bearing_deg, power_dbm)


def age(network: Network, rng: np.random.Generator) -> Network:
    """A statistical city an epoch later: some buildings are new, and each site is re-tilted around its nominal tilt."""
    scenario = network.scenario
    masts = network.masts
    assert isinstance(network.buildings, City)
    city = rebuild(network.buildings, scenario, rng).without_buildings_at(masts.sites_m[:, :2])
    nominal_deg = masts.tilt_deg if scenario.layout == "irregular" else scenario.tilt_deg
    masts = replace(masts, tilt_deg=rng.normal(nominal_deg, scenario.retilt_deg, len(masts.tilt_deg)))
    return replace(network, buildings=city, masts=masts)


def _irregular_masts(scenario: Scenario, rng: np.random.Generator) -> Masts:
    """A ring of any size and bearing, in which every site and every sector departs from the scenario's values."""
    count = int(rng.integers(max(scenario.sites - 2, 1), scenario.most_sites + 1))
    shares = rng.normal(0.5 + _RING_RADIUS * _ring(count, rng.uniform(0, 2 * np.pi)), _SITE_SCATTER)
    heights_m = np.maximum(scenario.mast_m + rng.uniform(*_HEIGHT_SPAN_M, count), 2)
    site = np.arange(count).repeat(scenario.sectors)
    even_deg = rng.uniform(0, 360, (count, 1)) + np.arange(scenario.sectors) * 360 / scenario.sectors
    return Masts(
        sites_m=np.column_stack([shares.clip(0, 1) * scenario.span_m, heights_m]),
        tilt_deg=scenario.tilt_deg + rng.uniform(*_TILT_SPAN_DEG, count),
        frequency_ghz=np.full(count, scenario.frequency_ghz),
        site=site,
        bearing_deg=rng.normal(even_deg.reshape(-1), _BEARING_SCATTER_DEG) % 360,
        power_dbm=rng.normal(scenario.power_dbm, _POWER_SCATTER_DB, len(site)),
    )


def _ring(count: int, turn: float = 0.0) -> Floats:
    """One site at the origin, and the others on the unit circle."""
    angle = turn + np.linspace(0, 2 * np.pi, count - 1, endpoint=False)
    return np.vstack([[0, 0], np.stack([np.cos(angle), np.sin(angle)], axis=1)])


def _site_shares(scenario: Scenario, rng: np.random.Generator) -> Floats:
    """Site positions as shares of the city's span."""
    count = scenario.sites
    if scenario.layout == "random":
        return rng.uniform(0.05, 0.95, (count, 2))
    if scenario.layout == "grid":
        side = math.ceil(math.sqrt(count))
        return np.asarray((np.stack(np.divmod(np.arange(count), side), axis=1) + 0.5) / side)
    return 0.5 + _ring(count) / 3
