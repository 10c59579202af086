"""What a plan assumes of ArduCopter and of PX4's multicopters, each with the parameter or the source that says so."""

import math

# A waypoint counts as reached within this, so corners are cut: WPNAV_RADIUS 200 cm; NAV_ACC_RAD 2 in rc.mc_defaults.
WAYPOINT_RADIUS_M = 2.0
# At a waypoint that has a delay, the aircraft stops: it is no "fast waypoint" (ArduCopter's do_nav_wp).
HOLD_S = 1.0
# ArduCopter keeps altitudes in whole centimetres, and takes 0 for the present one (loc_from_cmd, in mode_auto.cpp).
LEAST_ALTITUDE_M = 0.02
# WPNAV_ACCEL 250 cm/s/s and WPNAV_ACCEL_Z 100.
ACCELERATION_M_S2 = 2.5
VERTICAL_ACCELERATION_M_S2 = 1.0
# The last of a landing is slow: under LAND_ALT_LOW 1000 cm, at LAND_SPEED 50 cm/s.
SLOW_LANDING_M = 10.0
LANDING_M_S = 0.5
# PX4 stores DM_KEY_FENCE_POINTS_MAX 64 fence items in all, which is fewer than ArduPilot's 70.
MOST_FENCE_POINTS = 64
# ArduPilot keeps this far from a fence: FENCE_MARGIN 2.
FENCE_MARGIN_M = 2.0
# The silence after which the link counts as lost: FS_GCS_TIMEOUT 5, and COM_DL_LOSS_T 10.
TIMEOUTS_S = {"ArduPilot's FS_GCS_TIMEOUT": 5.0, "PX4's COM_DL_LOSS_T": 10.0}


def return_parameters(height_m: float) -> dict[str, dict[str, int]]:
    """For a return at a height above take-off. Near to home both would stay lower, unless their cone is switched off.

    ArduCopter's RTL_ALT is in centimetres; from version 4.7 on it is RTL_ALT_M, in metres.
    """
    metres = math.ceil(height_m)
    return {
        "ardupilot": {"RTL_ALT": 100 * metres, "RTL_ALT_M": metres, "RTL_CONE_SLOPE": 0},
        "px4": {"RTL_RETURN_ALT": metres, "RTL_CONE_ANG": 0},
    }
