"""The settings of a mission, apart from the map that it is flown on."""

from dataclasses import dataclass
from typing import Any, Literal

from ckm_gym.kriging.estimators import DEFAULT_NEIGHBOURS
from ckm_gym.maps.limits import MAX_ABS_DB
from ckm_gym.support.settings import Settings, within


@dataclass(frozen=True)
class Rules(Settings):
    """The defaults are the `small` scenario's; docs/environments.md explains each field."""

    rounds: int = within(10, 1, 10_000)
    start: tuple[int, int, int] | None = None
    goal: tuple[int, int, int] | None = None
    endurance: float = within(1.5, 1, 100)

    threshold_db: float = within(0.0, -MAX_ABS_DB, MAX_ABS_DB)
    mu1: float = within(8.0, 0, 1e12)
    mu2: float = within(-3.0, -1e12, 0)
    mse_weight: float = within(0.0, 0, 1e12)
    reward_fading: bool = False
    rician_k_db: float = within(15.0, -30, 40)

    missing: float = within(0.5, 0, 1)
    patch_m: float = within(60.0, 0, above=True)
    measurement_noise_db: float = within(0.0, 0, 100)
    estimator: Literal["local", "pykrige"] = "local"
    neighbours: int = within(DEFAULT_NEIGHBOURS, 1, 1024)

    epochs: int = within(1, 1, 100)
    max_age: int | None = within(None, 0)

    @property
    def total_rounds(self) -> int:
        """Rounds in an episode."""
        return self.rounds * self.epochs

    def reward(self, length: Any, outage: Any, fresh: Any) -> Any:
        """-(T + mu1 O + mu2 D M) / D, for T and O in cell lengths: the one place where the parts are weighted."""
        return -(length + self.mu1 * outage + self.mu2 * fresh)
