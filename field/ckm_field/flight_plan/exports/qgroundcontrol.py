"""`flight.plan`, for QGroundControl."""

from typing import Any

import numpy as np

from ckm_field.flight_plan.fence import Fence
from ckm_field.flight_plan.mission import FRAME_NONE, FRAME_SEA_LEVEL, AutopilotMission
from ckm_gym.kit.maps import to_degrees

_GENERIC_AUTOPILOT = 0
_QUADROTOR = 2
_MODE_RELATIVE = 1
_MODE_SEA_LEVEL = 2


def plan_of(mission: AutopilotMission, fence: Fence, anchor_deg: tuple[float, float]) -> dict[str, Any]:
    """The whole file."""
    first = mission.items[0]
    mode = _MODE_SEA_LEVEL if first.frame == FRAME_SEA_LEVEL else _MODE_RELATIVE
    items = [
        {
            "type": "SimpleItem",
            "command": item.command,
            "frame": item.frame,
            "params": [*item.parameters, item.latitude, item.longitude, item.altitude_m],
            "autoContinue": True,
            "doJumpId": number,
        }
        | (
            {}
            if item.frame == FRAME_NONE
            else {"Altitude": item.altitude_m, "AltitudeMode": mode, "AMSLAltAboveTerrain": None}
        )
        for number, item in enumerate(mission.items, 1)
    ]
    flown = {
        "version": 2,
        "firmwareType": _GENERIC_AUTOPILOT,
        "vehicleType": _QUADROTOR,
        "globalPlanAltitudeMode": mode,
        "cruiseSpeed": mission.speed_m_s,
        "hoverSpeed": mission.speed_m_s,
        "plannedHomePosition": [first.latitude, first.longitude, mission.home_m],
        "items": items,
    }
    rally = {"version": 2, "points": []}
    return {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "ckm-gym",
        "mission": flown,
        "geoFence": _fence_of(fence, anchor_deg),
        "rallyPoints": rally,
    }


def _fence_of(fence: Fence, anchor_deg: tuple[float, float]) -> dict[str, Any]:
    def in_degrees(points_m: Any) -> Any:
        return np.column_stack(to_degrees(anchor_deg, *np.transpose(points_m))).round(8).tolist()

    circles = [{"circle": {"center": in_degrees([circle[:2]])[0], "radius": circle[2]}} for circle in fence.circles]
    polygons = [{"polygon": in_degrees(corners)} for corners in fence.polygons]
    kept_out = {"inclusion": False, "version": 1}
    return {
        "version": 2,
        "circles": [shape | kept_out for shape in circles],
        "polygons": [shape | kept_out for shape in polygons],
    }
