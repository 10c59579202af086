"""`flight.waypoints`, for Mission Planner."""

from ckm_field.flight_plan.mission import FRAME_SEA_LEVEL, WAYPOINT, AutopilotMission


def waypoints_of(mission: AutopilotMission) -> str:
    """MAVLink's plain text format, whose first item is the home position."""
    home = mission.items[0]._replace(command=WAYPOINT, frame=FRAME_SEA_LEVEL, altitude_m=mission.home_m)
    lines = ["QGC WPL 110"]
    for number, item in enumerate([home, *mission.items]):
        parameters = (f"{value or 0:g}" for value in item.parameters)
        place = f"{item.latitude:.9f}", f"{item.longitude:.9f}", f"{item.altitude_m:.3f}"
        lines.append("\t".join(map(str, (number, int(number == 0), item.frame, item.command, *parameters, *place, 1))))
    return "\n".join(lines) + "\n"
