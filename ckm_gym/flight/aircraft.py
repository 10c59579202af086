"""The time and the energy of a flight, for a rotary-wing aircraft. Reports and flight plans share it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ckm_gym.support.errors import InputError
from ckm_gym.support.settings import Settings, within


class Effort(NamedTuple):
    """What a flight takes."""

    time_s: float
    energy_j: float


@dataclass(frozen=True)
class Aircraft(Settings):
    """The power in level flight, and its defaults, are those of Zeng, Xu and Zhang (arXiv:1804.02238, equation 6)."""

    speed_m_s: float = within(10.0, 0, 100, above=True)  # Over the ground.
    climb_m_s: float = within(3.0, 0, 100, above=True)
    descent_m_s: float = within(2.0, 0, 100, above=True)
    turn_s: float = within(1.0, 0, 1000)  # Lost in a right-angle turn, at the power of hovering.
    weight_n: float = within(20.0, 0, 1e5, above=True)
    blade_power_w: float = within(79.86, 0, 1e6)
    induced_power_w: float = within(88.63, 0, 1e6)
    tip_speed_m_s: float = within(120.0, 0, 1000, above=True)
    induced_speed_m_s: float = within(4.03, 0, 100, above=True)
    drag_kg_m: float = within(0.6 * 1.225 * 0.05 * 0.503 / 2, 0, 100)  # d0 rho s A / 2.

    def power_w(self, speed_m_s: Any) -> Any:
        """In level flight at a speed."""
        half = speed_m_s**2 / (2 * self.induced_speed_m_s**2)
        blades = self.blade_power_w * (1 + 3 * speed_m_s**2 / self.tip_speed_m_s**2)
        return blades + self.induced_power_w * np.sqrt(np.sqrt(1 + half**2) - half) + self.drag_kg_m * speed_m_s**3

    def effort(self, points_m: ArrayLike) -> Effort:
        """Of flying straight from each of (n, 3) points to the next.

        A leg takes as long as the slower of its level and its vertical part. Climbing adds the weight times the height,
        and descending gives nothing back. A turn through the angle a takes `turn_s` (1 - cos a).
        """
        points = np.asarray(points_m, float)
        if points.ndim != 2 or points.shape[1] != 3:
            raise InputError(f"A flight is (n, 3) points in metres, not an array of shape {points.shape}.")
        legs = np.diff(points, axis=0)
        legs = legs[legs.any(axis=1)]
        east_m, north_m, up_m = legs.T
        level_m = np.hypot(east_m, north_m)
        seconds = np.maximum(level_m / self.speed_m_s, np.maximum(up_m / self.climb_m_s, -up_m / self.descent_m_s))
        headings = legs / np.hypot(level_m, up_m)[:, None]
        turning_s = self.turn_s * np.sum(1 - (headings[:-1] * headings[1:]).sum(axis=1))
        flying_j = seconds @ self.power_w(level_m / seconds) + self.weight_n * up_m.clip(0).sum()
        return Effort(float(seconds.sum() + turning_s), float(flying_j + turning_s * self.power_w(0.0)))
