"""What a flight is worth."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Objective:
    """The weights of each part of the reward; `fading` charges outage under fading."""

    mu1: float
    mu2: float
    mse_weight: float = 0.0
    fading: bool = False
    handover_cost: float = 0.0
    long_outage_cost: float = 0.0
    conflict_cost: float = 0.0

    def reward(
        self, length: Any, outage: Any, fresh: Any, mse_fall: Any = 0.0, handovers: Any = 0.0, long_outage: Any = 0.0
    ) -> Any:
        """-(T + mu1 O + mu2 D M) / D and the further parts, for lengths in cells. All rewards come from here."""
        link = self.handover_cost * handovers + self.long_outage_cost * long_outage
        return -(length + self.mu1 * outage + self.mu2 * fresh + link) + self.mse_weight * mse_fall

    @property
    def prices(self) -> tuple[float, float, float]:
        """The cost of a unit of length, of outage, and of a fresh cell, for compiled code: the reward is linear."""
        return -self.reward(1.0, 0.0, 0.0), -self.reward(0.0, 1.0, 0.0), -self.reward(0.0, 0.0, 1.0)

    @property
    def link_prices(self) -> tuple[float, float]:
        """The cost of a handover, and of a unit of outage past the tolerated length."""
        return -self.reward(0.0, 0.0, 0.0, handovers=1.0), -self.reward(0.0, 0.0, 0.0, long_outage=1.0)

    @property
    def prices_link(self) -> bool:
        """Whether either has a cost."""
        return any(self.link_prices)

    @property
    def unit(self) -> float:
        """A factor that brings the reward for T, O and M of any lattice step into [-1, 1]."""
        per_length, per_outage, per_fresh = self.prices
        return 1 / (per_length + max(per_outage, -per_fresh))
