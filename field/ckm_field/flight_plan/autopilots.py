"""What a plan assumes of ArduCopter and of PX4's multicopters, each with the parameter that says so.

ArduCopter's defaults are those of 4.5 and 4.7. Version 4.7 gives parameters that were in centimetres new names.
"""

import math
from typing import NamedTuple

from ckm_gym.kit.tasks import Aircraft

# A waypoint counts as reached within this, so corners are cut: WPNAV_RADIUS 200 cm; NAV_ACC_RAD 2 in rc.mc_defaults.
WAYPOINT_RADIUS_M = 2.0
# At a waypoint that has a delay, the aircraft stops: it is no "fast waypoint" (ArduCopter's do_nav_wp).
HOLD_S = 1.0
# ArduCopter keeps altitudes in whole centimetres, and takes 0 for the present one (loc_from_cmd, in mode_auto.cpp).
LEAST_ALTITUDE_M = 0.02
# WPNAV_ACCEL 250 cm/s/s and WPNAV_ACCEL_Z 100.
ACCELERATION_M_S2 = 2.5
VERTICAL_ACCELERATION_M_S2 = 1.0
# WPNAV_SPEED_UP 250 cm/s and WPNAV_SPEED_DN 150. PX4's MPC_Z_V_AUTO_UP is 3, and its MPC_Z_V_AUTO_DN 1.5. The mission
# sets only the speed over the ground, so that one file serves both autopilots.
VERTICAL_SPEEDS = {"climb_m_s": 2.5, "descent_m_s": 1.5}
# The last of a landing is slow: under LAND_ALT_LOW 1000 cm, at LAND_SPEED 50 cm/s.
SLOW_LANDING_M = 10.0
LANDING_M_S = 0.5
# PX4 stores DM_KEY_FENCE_POINTS_MAX 64 fence items in all, which is fewer than ArduPilot's 70.
MOST_FENCE_POINTS = 64
# ArduPilot keeps this far from a fence: FENCE_MARGIN 2.
FENCE_MARGIN_M = 2.0
# The silence after which the link counts as lost: FS_GCS_TIMEOUT 5, and COM_DL_LOSS_T 10.
TIMEOUTS_S = {"ArduPilot's FS_GCS_TIMEOUT": 5.0, "PX4's COM_DL_LOSS_T": 10.0}
# RTL_ALT 1500 cm, and RTL_RETURN_ALT 30 in rc.mc_defaults. No lower return is ever advised.
ARDUCOPTER_RETURN_M = 15
PX4_RETURN_M = 30


class Check(NamedTuple):
    """A line of the pilot's checklist, with the values of each autopilot's parameters."""

    purpose: str
    arducopter: dict[str, float]
    px4: dict[str, float]
    renamed: dict[str, float] | None = None  # What ArduCopter has in their place from 4.7 on.

    def line(self) -> str:
        """The check in words."""
        renamed = f" (from 4.7, {_listed(self.renamed)})" if self.renamed else ""
        return f"{self.purpose}. ArduCopter: {_listed(self.arducopter)}{renamed}. PX4: {_listed(self.px4)}"


def _listed(parameters: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.6g}" for name, value in parameters.items())


def return_heights_m(clear_m: float) -> tuple[int, int]:
    """The return heights to advise for ArduCopter and for PX4, given the lowest one that is clear."""
    return max(math.ceil(clear_m), ARDUCOPTER_RETURN_M), max(math.ceil(clear_m), PX4_RETURN_M)


def checklist(clear_m: float | None, has_fence: bool, aircraft: Aircraft, acceleration_m_s2: float) -> list[Check]:
    """All the settings that a plan relies on. `clear_m` is the lowest clear return above take-off, if that is known."""
    # FS_GCS_ENABLE and NAV_DLL_ACT are 0 by default. FS_OPTIONS is 16, and with 2 added a mission goes on all the same.
    checks = [
        Check(
            "Return when the link is lost; by default it flies on",
            {"FS_GCS_ENABLE": 1, "FS_OPTIONS": 16},
            {"NAV_DLL_ACT": 2},
        ),
        Check(
            "Return to home: store no rally point, since it goes to a nearer one", {"RALLY_TOTAL": 0}, {"RTL_TYPE": 0}
        ),
    ]
    if clear_m is not None:
        arducopter_m, px4_m = return_heights_m(clear_m)
        height: dict[str, float] = {"RTL_ALT": 100 * arducopter_m}
        checks.append(
            Check("Return at least this high", height, {"RTL_RETURN_ALT": px4_m}, {"RTL_ALT_M": arducopter_m})
        )
    checks.append(Check("Climb to that height near home too", {"RTL_CONE_SLOPE": 0}, {"RTL_CONE_ANG": 0}))
    # FENCE_ENABLE is 0 by default. FENCE_TYPE is 7, which adds FENCE_RADIUS 300 and FENCE_ALT_MAX 100 to the areas.
    limits = "ArduCopter's own circle of 300 m and top of 100 m, which also caps the return"
    if has_fence:
        checks.append(
            Check(f"Switch the geofence on, without {limits}", {"FENCE_ENABLE": 1, "FENCE_TYPE": 4}, {"GF_ACTION": 2})
        )
    else:
        checks.append(Check(f"If a fence is on, leave out {limits}", {"FENCE_TYPE": 4}, {"GF_MAX_HOR_DIST": 0}))
    rates = aircraft.climb_m_s, aircraft.descent_m_s, acceleration_m_s2
    checks.append(
        Check(
            "Climb, descend and speed up as the time and the energy assume",
            dict(zip(("WPNAV_SPEED_UP", "WPNAV_SPEED_DN", "WPNAV_ACCEL"), (100 * rate for rate in rates), strict=True)),
            dict(zip(("MPC_Z_V_AUTO_UP", "MPC_Z_V_AUTO_DN", "MPC_ACC_HOR"), rates, strict=True)),
            dict(zip(("WP_SPD_UP", "WP_SPD_DN", "WP_ACC"), rates, strict=True)),
        )
    )
    return checks


def parameters_of(checks: list[Check]) -> dict[str, dict[str, float]]:
    """A checklist's values by autopilot, as `summary.json` holds them."""
    ardupilot: dict[str, float] = {}
    px4: dict[str, float] = {}
    for check in checks:
        ardupilot |= check.arducopter | (check.renamed or {})
        px4 |= check.px4
    return {"ardupilot": ardupilot, "px4": px4}
