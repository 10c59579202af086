"""The time and the energy of a flight, for a rotary-wing aircraft. It is a mission's clock, too."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ckm_gym.support.arrays import Floats
from ckm_gym.support.compiling import helper
from ckm_gym.support.errors import InputError
from ckm_gym.support.settings import Settings, within


class Effort(NamedTuple):
    """What a flight takes."""

    time_s: float
    energy_j: float


@dataclass(frozen=True)
class Aircraft(Settings):
    """The power in level flight, and its defaults, are those of Zeng, Xu and Zhang (arXiv:1804.02238, equation 6)."""

    speed_m_s: float = within(10.0, 0.01, 100)  # Over the ground.
    climb_m_s: float = within(3.0, 0.01, 100)
    descent_m_s: float = within(2.0, 0.01, 100)
    turn_s: float = within(1.0, 0, 1000)  # Lost in a right-angle turn, at the power of hovering.
    weight_n: float = within(20.0, 0.001, 1e5)
    blade_power_w: float = within(79.86, 0, 1e6)
    induced_power_w: float = within(88.63, 0, 1e6)
    tip_speed_m_s: float = within(120.0, 1, 1000)
    induced_speed_m_s: float = within(4.03, 0.1, 100)
    drag_kg_m: float = within(0.6 * 1.225 * 0.05 * 0.503 / 2, 0, 100)  # d0 rho s A / 2.

    def power_w(self, speed_m_s: Any) -> Any:
        """The power that level flight at a speed takes."""
        return _power_w(self, speed_m_s)

    def level_energy_j(self, length_m: float) -> float:
        """The energy that a straight, level flight takes."""
        return float(leg_effort(self, length_m, 0.0, 0.0)[1])

    def effort(self, points_m: ArrayLike) -> Effort:
        """The time and energy of flying straight from each of (n, 3) points to the next."""
        time_s, energy_j = self.legs(points_m)
        return Effort(float(time_s.sum()), float(energy_j.sum()))

    def legs(self, points_m: ArrayLike) -> tuple[Floats, Floats]:
        """The time and the energy of each leg between (n, 3) points that has a length."""
        points = np.asarray(points_m, float)
        if points.ndim != 2 or points.shape[1] != 3:
            raise InputError(f"A flight is (n, 3) points in metres, not an array of shape {points.shape}.")
        legs = np.diff(points, axis=0)
        legs = legs[legs.any(axis=1)]
        headings = legs / np.linalg.norm(legs, axis=1, keepdims=True)
        bends = 1 - (np.vstack([headings[:1], headings[:-1]]) * headings).sum(axis=1)
        return leg_effort(self, np.hypot(*legs[:, :2].T), legs[:, 2], bends)


@helper
def _power_w(aircraft: Any, speed_m_s: Any) -> Any:
    half = speed_m_s**2 / (2 * aircraft.induced_speed_m_s**2)
    blades = aircraft.blade_power_w * (1 + 3 * speed_m_s**2 / aircraft.tip_speed_m_s**2)
    return blades + aircraft.induced_power_w * np.sqrt(np.sqrt(1 + half**2) - half) + aircraft.drag_kg_m * speed_m_s**3


@helper
def leg_effort(aircraft: Any, level_m: Any, up_m: Any, bend: Any) -> tuple[Any, Any]:
    """The seconds and joules of a straight leg, after a turn through the angle a, where `bend` is 1 - cos a.

    A leg takes as long as the slower of its level and its vertical part. Climbing adds the weight times the height,
    and descending gives nothing back.
    """
    vertical_s = np.maximum(up_m / aircraft.climb_m_s, -up_m / aircraft.descent_m_s)
    seconds = np.maximum(level_m / aircraft.speed_m_s, vertical_s)
    turning_s = aircraft.turn_s * bend
    flying_j = seconds * _power_w(aircraft, level_m / seconds) + aircraft.weight_n * np.maximum(up_m, 0.0)
    return seconds + turning_s, flying_j + turning_s * _power_w(aircraft, 0.0)
