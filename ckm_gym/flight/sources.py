"""Where true maps come from. Each source answers one question: given this episode's streams, what is the map?"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from ckm_gym.flight.gaps import with_drawn_gaps
from ckm_gym.flight.rules import Rules
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.maps.collection import NamedMap, Outline, outline_of
from ckm_gym.radio.coverage import true_map, with_sectors
from ckm_gym.radio.fading import Reception
from ckm_gym.radio.network import Network, age, draw_network
from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.arrays import Floats, Ints
from ckm_gym.support.errors import InputError
from ckm_gym.support.machine import USABLE_SHARE, memory_bytes

_KEPT_KEY = 0x6B657074
_BYTES_A_CELL = 17  # Its SINR, its sector, and whether it is blocked.
_BYTES_A_LINK = 4
_BYTES_OF_BUILDINGS_A_KM2 = 18_000


class Scene(NamedTuple):
    """A true map and what lies behind it. Only a user's map has a name, and only a simulated city a network."""

    truth: ChannelMap
    reception: Reception
    name: str | None = None
    network: Network | None = None

    @property
    def outline(self) -> Outline:
        """What the rules have to fit."""
        has_powers = self.network is not None or self.truth.has_powers
        return Outline(self.truth.shape, self.truth.serving is not None, has_powers)

    def aged(self, rng: np.random.Generator) -> "Scene":
        """The scene of the next epoch. A user's map keeps its values."""
        return self if self.network is None else _city(age(self.network, rng))

    def links(self) -> tuple[Floats, Ints]:
        """Each sector's power over the noise by [sector, cell], and its channel."""
        if self.network is not None:
            return self.reception.power, np.zeros(len(self.reception.power), np.int64)
        power_db = self.truth.sector_power_db
        channel = self.truth.sector_channel
        assert power_db is not None
        power = 10 ** (np.nan_to_num(power_db.reshape(len(power_db), -1), nan=-300).clip(-300) / np.float32(10))
        return power, np.zeros(len(power), np.int64) if channel is None else channel

    def truth_with_sectors(self) -> ChannelMap:
        """The true map, with each sector's strength where that is known."""
        return self.truth if self.network is None else with_sectors(self.truth, self.reception.strength)


class Source(Protocol):
    """Simulated cities, some maps, or a user's function."""

    @property
    def outlines(self) -> dict[str, Outline]:
        """The outlines of its maps by name, as far as they are known beforehand."""

    def draw(self, rules: Rules, rng: np.random.Generator, gaps_rng: np.random.Generator) -> Scene:
        """The scene of one episode."""


@dataclass(frozen=True)
class Cities:
    """A new simulated city for each episode; or in the train split, one of so many `cities` that are kept."""

    scenario: Scenario

    @property
    def outlines(self) -> dict[str, Outline]:
        """All cities share one outline."""
        return {"city": Outline(self.scenario.shape, has_sectors=True, has_powers=True)}

    def draw(self, rules: Rules, rng: np.random.Generator, gaps_rng: np.random.Generator) -> Scene:
        """Build a city, unless it is kept. The first N cities are the same for any `cities` from N up."""
        if rules.cities is None or rules.split != "train":
            return self._built(rules, rng)
        index = int(rng.integers(rules.cities))
        kept = _kept_cities(self.scenario, rules.legacy_models)
        if index not in kept:
            kept[index] = self._built(rules, np.random.default_rng([_KEPT_KEY, index]))
        return kept[index]

    def check_room(self, cities: int) -> None:
        """Refuse to keep more cities than the memory holds."""
        scenario = self.scenario
        bytes_a_cell = _BYTES_A_CELL + scenario.most_sites * (1 + _BYTES_A_LINK * scenario.sectors)
        city_bytes = (
            bytes_a_cell * math.prod(scenario.shape) + _BYTES_OF_BUILDINGS_A_KM2 * (scenario.span_m / 1000) ** 2
        )
        if cities and cities * city_bytes > (room := USABLE_SHARE * memory_bytes()):
            raise InputError(
                f"cities={cities:,} would take {cities * city_bytes / 1e9:,.0f} GB, at up to {city_bytes / 1e6:.1f} MB "
                f"each. Keep at most {int(room / city_bytes):,} here, or leave it out."
            )

    def _built(self, rules: Rules, rng: np.random.Generator) -> Scene:
        return _city(replace(draw_network(self.scenario, rng), has_legacy_shadowing=rules.legacy_models))


@lru_cache(maxsize=1)
def _kept_cities(scenario: Scenario, has_legacy_shadowing: bool) -> dict[int, Scene]:
    """By index. All the environments of a process share them, until one asks for another scenario."""
    return {}


@dataclass(frozen=True)
class Maps:
    """One of some maps, each as likely as another."""

    maps: tuple[NamedMap, ...]

    @property
    def outlines(self) -> dict[str, Outline]:
        """Each map's outline."""
        return {named.name: named.outline for named in self.maps}

    def draw(self, rules: Rules, rng: np.random.Generator, gaps_rng: np.random.Generator) -> Scene:
        """Pick a map."""
        chosen = self.maps[rng.integers(len(self.maps))]
        return _scene_of(chosen.load(), chosen.name, rules, gaps_rng)


@dataclass(frozen=True)
class MapFunction:
    """A user's function, which draws from the generator that it is given and from nothing else."""

    function: Callable[[np.random.Generator], ChannelMap]

    @property
    def name(self) -> str:
        """What reports call its maps."""
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    @property
    def outlines(self) -> dict[str, Outline]:
        """The outline of one trial map."""
        return {self.name: outline_of(self._call(np.random.default_rng(0)), f"The map from {self.name}")}

    def draw(self, rules: Rules, rng: np.random.Generator, gaps_rng: np.random.Generator) -> Scene:
        """Call the function."""
        channel_map = replace(self._call(rng))
        outline_of(channel_map, f"The map from {self.name}")
        return _scene_of(channel_map, self.name, rules, gaps_rng)

    def _call(self, rng: np.random.Generator) -> ChannelMap:
        channel_map = self.function(rng)
        if not isinstance(channel_map, ChannelMap):
            raise InputError(
                f"The map function {self.name} returned {type(channel_map).__name__}. Return a ChannelMap."
            )
        return channel_map


def _city(network: Network) -> Scene:
    return Scene(*true_map(network), network=network)


def _scene_of(channel_map: ChannelMap, name: str, rules: Rules, gaps_rng: np.random.Generator) -> Scene:
    truth = with_drawn_gaps(channel_map, gaps_rng) if rules.gaps == "drawn" else channel_map
    return Scene(truth, Reception.from_map(truth, rules.hysteresis_db > 0), name)
