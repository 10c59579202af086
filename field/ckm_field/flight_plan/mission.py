"""An itinerary as MAVLink's mission items, which both ground stations' files hold."""

from typing import NamedTuple

import numpy as np

from ckm_field.flight_plan.autopilots import HOLD_S, LEAST_ALTITUDE_M
from ckm_field.flight_plan.ground import Ground
from ckm_field.flight_plan.itinerary import Itinerary
from ckm_gym.kit.maps import to_degrees

WAYPOINT = 16
LAND = 21
TAKE_OFF = 22
CHANGE_SPEED = 178
FRAME_SEA_LEVEL = 0
FRAME_NONE = 2
FRAME_RELATIVE = 3
NOWHERE_DEG = (0.0, 0.0)  # The anchor under which a map without one is checked.


class Item(NamedTuple):
    """One command, with its first four parameters and its place."""

    command: int
    frame: int
    parameters: tuple[float | None, ...]
    latitude: float = 0.0
    longitude: float = 0.0
    altitude_m: float = 0.0


class AutopilotMission(NamedTuple):
    """The items, and the altitude of the home position, which is under the first of them."""

    items: list[Item]
    home_m: float
    speed_m_s: float


def mission_of(itinerary: Itinerary, ground: Ground, anchor_deg: tuple[float, float]) -> AutopilotMission:
    """Take off at the start, set the speed, fly the waypoints, and land if the ending says so."""
    x_m, y_m, altitudes_m = itinerary.waypoints_m.T
    home_m = float(altitudes_m.min()) if itinerary.home_m is None else itinerary.home_m
    frame, zero_m = (FRAME_SEA_LEVEL, 0.0) if ground.is_sea_level else (FRAME_RELATIVE, home_m)
    told_m = (altitudes_m - zero_m).round(3)
    told_m[np.abs(told_m) < LEAST_ALTITUDE_M] = LEAST_ALTITUDE_M
    places = np.column_stack([*np.round(to_degrees(anchor_deg, x_m, y_m), 9), told_m]).tolist()
    any_heading = (0, 0, 0, None)
    holds_s = np.where(itinerary.stops, HOLD_S, 0).tolist()
    items = [
        Item(TAKE_OFF, frame, any_heading, *places[0]),
        Item(CHANGE_SPEED, FRAME_NONE, (1, itinerary.speed_m_s, -1, 0)),  # 1 is over the ground.
        *(
            Item(WAYPOINT, frame, (hold_s, *any_heading[1:]), *place)
            for hold_s, place in zip(holds_s, places, strict=True)
        ),
    ]
    if itinerary.ending != "hover":
        landing_m = home_m if itinerary.landing_m is None else itinerary.landing_m
        items.append(items[-1]._replace(command=LAND, parameters=any_heading, altitude_m=round(landing_m - zero_m, 3)))
    return AutopilotMission(items, round(home_m, 3), itinerary.speed_m_s)
