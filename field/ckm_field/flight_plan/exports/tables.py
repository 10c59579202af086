"""`flight.csv` and `flight.geojson`."""

from typing import Any

import numpy as np

from ckm_field.flight_plan.exports import FORMAT_VERSION
from ckm_field.flight_plan.mission import WAYPOINT, AutopilotMission
from ckm_field.flight_plan.planning import FlightPlan


def rows_of(plan: FlightPlan, mission: AutopilotMission) -> list[dict[str, Any]]:
    """A row for each waypoint. `height_m` is the map's, and `altitude_m` what the aircraft is told."""
    grid = plan.believed
    route_m = plan.itinerary.route_m
    cells = grid.cells_at(route_m).clip(0, np.subtract(grid.shape, 1)).tolist()
    items = [item for item in mission.items if item.command == WAYPOINT]
    return [
        dict(zip(("i", "j", "k", "x_m", "y_m", "height_m"), [*cell, *point], strict=True))
        | ({"latitude": item.latitude, "longitude": item.longitude} if grid.anchor_deg else {})
        | {
            "format_version": FORMAT_VERSION,
            "above_sea_level": int(grid.datum == "sea-level"),
            "altitude_m": item.altitude_m,
        }
        for cell, point, item in zip(cells, (route_m.round(3) + 0.0).tolist(), items, strict=True)
    ]


def geojson_of(rows: list[dict[str, Any]], forecast: dict[str, Any], above: str) -> dict[str, Any]:
    """RFC 7946's third coordinate is a height above the ellipsoid, which ours never are."""
    line = {"type": "LineString", "coordinates": [[row["longitude"], row["latitude"]] for row in rows]}
    heights = {"heights_m": [row["altitude_m"] for row in rows], "heights_above": above}
    properties = forecast | heights | {"format_version": FORMAT_VERSION}
    return {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": line, "properties": properties}]}
