"""The time and the energy of a real flight, which brakes for its corners. The simulator's are in `Aircraft`."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ckm_field.flight_plan import autopilots
from ckm_field.flight_plan.itinerary import Itinerary
from ckm_gym.kit.basics import Bools, Floats, picked
from ckm_gym.kit.tasks import Aircraft, leg_effort

_GRAVITY_M_S2 = 9.81
_RAMP = (np.arange(16) + 0.5) / 16  # The shares of a change of speed at which the power is taken.


class Flown(NamedTuple):
    """`legs_s` is for the legs between waypoints, each with any stop at its end."""

    time_s: float
    energy_j: float
    legs_s: Floats


def following_the_weight(settings: Mapping[str, Any]) -> dict[str, Any]:
    """By momentum theory the induced power goes as the weight to the 1.5, and the induced speed as its root."""
    default = Aircraft()
    ratio = picked(Aircraft, settings).weight_n / default.weight_n
    scaled = {
        "induced_power_w": default.induced_power_w * ratio**1.5,
        "induced_speed_m_s": default.induced_speed_m_s * ratio**0.5,
    }
    return scaled | dict(settings)


def fly(itinerary: Itinerary, aircraft: Aircraft, acceleration_m_s2: float) -> Flown:
    """Time a flight from take-off to its ending. It never takes less than the simulator's model gives."""
    points_m = itinerary.path_m
    stops = itinerary.stops
    slow_m = 0.0
    first = int(itinerary.home_m is not None)
    stops = np.r_[np.ones(first, bool), stops, np.ones(len(points_m) - len(stops) - first, bool)]
    if itinerary.landing_m is not None:
        slow_m = min(max(points_m[-2, 2] - points_m[-1, 2], 0.0), autopilots.SLOW_LANDING_M)
        points_m[-1, 2] += slow_m
    legs_s, legs_j = _legs(points_m, stops, aircraft, acceleration_m_s2)
    legs_s[: len(itinerary.stops) + first - 1] += autopilots.HOLD_S * itinerary.stops[1 - first :]
    waiting_s = autopilots.HOLD_S * itinerary.stops.sum()
    slow_s = slow_m / autopilots.LANDING_M_S
    least = aircraft.effort(itinerary.path_m)
    energy_j = legs_j.sum() + (waiting_s + slow_s) * aircraft.power_w(0.0)
    between_s = legs_s[first : first + len(itinerary.stops) - 1]
    return Flown(max(float(legs_s.sum() + slow_s), least.time_s), max(float(energy_j), least.energy_j), between_s)


def _legs(points_m: Floats, stops: Bools, aircraft: Aircraft, acceleration_m_s2: float) -> tuple[Floats, Floats]:
    """Each leg speeds up, cruises and brakes. Speeding up costs the kinetic energy, and braking gives none back."""
    legs_m = np.diff(points_m, axis=0)
    legs_m[~legs_m.any(axis=1), 2] = -1e-9
    length_m = np.linalg.norm(legs_m, axis=1)
    level_m = np.hypot(*legs_m[:, :2].T)
    up_m = legs_m[:, 2]
    top = length_m / leg_effort(aircraft, level_m, up_m, 0.0)[0]
    rate = length_m / np.maximum(level_m / acceleration_m_s2, np.abs(up_m) / autopilots.VERTICAL_ACCELERATION_M_S2)
    speeds = _corner_speeds(legs_m / length_m[:, None], top, stops, acceleration_m_s2)
    for n in range(len(length_m)):
        speeds[n + 1] = min(speeds[n + 1], np.sqrt(speeds[n] ** 2 + 2 * rate[n] * length_m[n]))
    for n in reversed(range(len(length_m))):
        speeds[n] = min(speeds[n], np.sqrt(speeds[n + 1] ** 2 + 2 * rate[n] * length_m[n]))
    enters = speeds[:-1]
    leaves = speeds[1:]
    peak = np.minimum(top, np.sqrt(rate * length_m + (enters**2 + leaves**2) / 2))
    seconds = (length_m - (2 * peak**2 - enters**2 - leaves**2) / (2 * rate)).clip(0) / peak
    joules = seconds * aircraft.power_w(peak * level_m / length_m) + aircraft.weight_n * up_m.clip(0)
    joules += aircraft.weight_n / _GRAVITY_M_S2 * (peak**2 - enters**2) / 2
    tilted_w = aircraft.induced_power_w * ((1 + (rate * level_m / length_m / _GRAVITY_M_S2) ** 2) ** 0.75 - 1)
    for end in (enters, leaves):
        ramp_s = (peak - end) / rate
        level_speeds = (end + _RAMP[:, None] * (peak - end)) * level_m / length_m
        seconds = seconds + ramp_s
        joules = joules + ramp_s * (aircraft.power_w(level_speeds).mean(axis=0) + tilted_w)
    return seconds, joules


def _corner_speeds(headings: Floats, top: Floats, stops: Bools, acceleration_m_s2: float) -> Floats:
    """The speed in each corner: that of an arc within the waypoint's radius, and none at a right angle or sharper."""
    cosines = np.array([before @ after for before, after in pairwise(headings)]).clip(0, 1)
    arc_m = autopilots.WAYPOINT_RADIUS_M / np.tan(np.arccos(cosines) / 2).clip(1e-9)
    speeds = np.minimum(cosines * np.minimum(top[:-1], top[1:]), np.sqrt(acceleration_m_s2 * arc_m))
    return np.where(stops, 0.0, np.r_[0, speeds, 0])
