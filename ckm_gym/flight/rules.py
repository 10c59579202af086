"""The settings of a mission, apart from the map that it is flown on."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal

from ckm_gym.flight.aircraft import Aircraft
from ckm_gym.flight.objective import Objective
from ckm_gym.kriging.estimators import DEFAULT_NEIGHBOURS
from ckm_gym.maps.limits import MAX_ABS_DB, MAX_HYSTERESIS_DB
from ckm_gym.support.settings import Settings, field_names, within


@dataclass(frozen=True)
class Rules(Settings):
    """The defaults are the `small` scenario's; docs/reference/environments.md explains each field."""

    rounds: int = within(10, 1, 10_000)
    start: tuple[int, int, int] | None = None
    goal: tuple[int, int, int] | None = None
    endurance: float = within(1.5, 1, 100)

    threshold_db: float = within(0.0, -MAX_ABS_DB, MAX_ABS_DB)
    outage_share: float | None = within(None, 0, 1)
    mu1: float = within(8.0, 0, 1e12)
    mu2: float = within(-3.0, -1e12, 0)
    mse_weight: float = within(0.0, 0, 1e12)
    reward_fading: bool = False
    rician_k_db: float = within(15.0, -30, 40)

    gaps: Literal["drawn", "interpolated"] = "drawn"
    missing: float = within(0.5, 0, 1)
    patch_m: float = within(60.0, 0, above=True)
    measurement_noise_db: float = within(0.0, 0, 100)
    estimator: Any = "local"
    neighbours: int = within(DEFAULT_NEIGHBOURS, 1, 1024)

    epochs: int = within(1, 1, 100)
    max_age: int | None = within(None, 0)

    outage_model: Literal["spherical", "exact"] = "spherical"
    same_start: bool = False
    layers: tuple[int, int] | None = within(None, 0)
    hysteresis_db: float = within(0.0, 0, MAX_HYSTERESIS_DB)
    handover_cost: float = within(0.0, 0, 1e12)
    long_outage_cost: float = within(0.0, 0, 1e12)
    tolerated_outage_m: float = within(40.0, 0)

    uavs: int = within(1, 1, 256)
    depot: bool = True
    conflict_cost: float = within(8.0, 0, 1e12)
    team_reward: bool = False

    aircraft: Aircraft = field(default_factory=Aircraft)  # Its fields are settings of their own.

    @classmethod
    def of(cls, settings: dict[str, Any]) -> "Rules":
        """From flat settings. Those that are no rule are passed over."""
        aircraft = Aircraft(**{name: settings[name] for name in field_names(Aircraft) & settings.keys()})
        own = (field_names(cls) - {"aircraft"}) & settings.keys()
        return cls(**{name: settings[name] for name in own}, aircraft=aircraft)

    def as_settings(self) -> dict[str, Any]:
        """The flat settings that give these rules."""
        own = {spec.name: getattr(self, spec.name) for spec in fields(self) if spec.name != "aircraft"}
        del own["outage_share" if self.outage_share is None else "threshold_db"]
        return own | vars(self.aircraft)

    @property
    def total_rounds(self) -> int:
        """Rounds in an episode."""
        return self.rounds * self.epochs

    @cached_property
    def objective(self) -> Objective:
        """The weights, and the reward that they give."""
        return Objective(
            self.mu1,
            self.mu2,
            self.mse_weight,
            self.reward_fading,
            self.handover_cost,
            self.long_outage_cost,
            self.conflict_cost,
        )

    def reward(self, length: Any, outage: Any, fresh: Any) -> Any:
        """The objective's reward for T and O in cell lengths, and M."""
        return self.objective.reward(length, outage, fresh)


RULE_SETTINGS = field_names(Rules) - {"aircraft"} | field_names(Aircraft)
