"""The settings of a mission, apart from the map that it is flown on. docs/reference/environments.md explains each."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal

from ckm_gym.estimation.belief import Estimation
from ckm_gym.flight.aircraft import Aircraft
from ckm_gym.flight.objective import Objective
from ckm_gym.maps.limits import MAX_HYSTERESIS_DB
from ckm_gym.support.errors import InputError
from ckm_gym.support.settings import Settings, field_names, picked, within

_LEAST_POWER_W = 0.001


@dataclass(frozen=True)
class Flights(Settings):
    """How many rounds there are, where they lead, and how long they may be."""

    rounds: int = within(10, 1, 10_000)
    epochs: int = within(1, 1, 100)
    start: tuple[int, int, int] | None = None
    goal: tuple[int, int, int] | None = None
    same_start: bool = False
    endurance: float = within(1.5, 1, 100)
    layers: tuple[int, int] | None = within(None, 0)
    turnaround_s: float = within(120.0, 0, 1e6)

    @property
    def total_rounds(self) -> int:
        """Rounds in an episode."""
        return self.rounds * self.epochs


@dataclass(frozen=True)
class Channel(Settings):
    """How the truth follows from a map."""

    outage_share: float | None = within(None, 0, 1)
    gaps: Literal["drawn", "interpolated"] = "drawn"
    rician_k_db: float = within(15.0, -30, 40)
    hysteresis_db: float = within(0.0, 0, MAX_HYSTERESIS_DB)
    simulate_noise: bool = True
    place_seed: int | None = within(None, 0)
    split: Literal["train", "validation", "test"] = "test"
    cities: int | None = within(None, 1)  # That the train split draws from.
    legacy_models: bool = False  # Shadowing and load traces as release 0.4 had them, so that its results verify.


@dataclass(frozen=True)
class Coverage(Settings):
    """Which cells are unknown at reset, and when readings are forgotten."""

    missing: float = within(0.5, 0, 1)
    patch_m: float = within(60.0, 0, above=True)
    max_age: int | None = within(None, 0)


@dataclass(frozen=True)
class Fleet(Settings):
    """The UAVs that share the map."""

    uavs: int = within(1, 1, 256)
    depot: bool = True
    team_reward: bool = False


@dataclass(frozen=True)
class Rules(Fleet, Coverage, Estimation, Channel, Objective, Flights):
    """All the groups. It inherits them, so that `rules.mu1` and `dataclasses.replace(rules, mu1=4)` work."""

    aircraft: Aircraft = field(default_factory=Aircraft)  # Its fields are settings of their own.

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cost == "energy" and self.aircraft.power_w(self.aircraft.speed_m_s) < _LEAST_POWER_W:
            raise InputError(
                f"cost='energy' needs an aircraft that takes at least {_LEAST_POWER_W:g} W. Raise blade_power_w or "
                "induced_power_w."
            )

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Rules":
        """Make the rules from flat settings, passing over those that are no rule."""
        return picked(cls, {**settings, "aircraft": picked(Aircraft, settings)})

    def as_settings(self) -> dict[str, Any]:
        """The flat settings that give these rules."""
        settings = {spec.name: getattr(self, spec.name) for spec in fields(self) if spec.name != "aircraft"}
        del settings["outage_share" if self.outage_share is None else "threshold_db"]
        return settings | vars(self.aircraft)

    @property
    def simulated_noise_db(self) -> float:
        """The error that is added to readings. A map of real ones has its error already."""
        return self.measurement_noise_db if self.simulate_noise else 0.0

    @cached_property
    def objective(self) -> Objective:
        """The settings of the objective alone."""
        return picked(Objective, vars(self))


@dataclass(frozen=True)
class Presentation(Settings):
    """How a mission is shown, to a policy and to a person. None of it changes a flight's score."""

    observation: Literal["compact", "sensed", "guided", "team", "local", "global", "raw"] = "compact"
    shown_weights: tuple[float, float] | None = within(None, -1e12, 1e12)  # In the place of mu1 and mu2.
    view_radius: int = within(7, 1, 200)
    team_share: float = within(0.55, 0, 1)
    farsighted: bool = False
    mask_in_observation: bool | Literal["pettingzoo", "rllib"] = False
    render_mode: Literal["rgb_array", "human", "ansi"] | None = None

    @property
    def is_raw(self) -> bool:
        """Whether nothing that is shown rests on an estimate."""
        return self.observation == "raw"


RULE_SETTINGS = field_names(Rules) - {"aircraft"} | field_names(Aircraft)
