"""A plan as CSV, GeoJSON, a QGroundControl mission and a picture."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ckm_baselines.flight_plan.planning import FlightPlan
from ckm_gym.maps.geo import to_degrees
from ckm_gym.maps.plotting import busiest_layer, draw_ends, draw_flight, draw_layer, save_figure, sinr_bar, sinr_scale
from ckm_gym.support.arrays import Ints
from ckm_gym.support.files import write_json, write_text

FORMAT_VERSION = 1
# MAVLink's numbers.
_TAKE_OFF, _WAYPOINT, _FRAME_SEA_LEVEL, _FRAME_RELATIVE, _GENERIC_AUTOPILOT, _QUADROTOR = 22, 16, 0, 3, 0, 2
_SPEED_M_PER_S = 10  # The paper's Table II; QGroundControl uses it for its time estimate only.


def write_plan(
    plan: FlightPlan, folder: Path, threshold_db: float, sea_level: bool, provenance: dict[str, Any]
) -> list[str]:
    """Returns the files' names. The geographic ones need the map's anchor."""
    believed, corners = plan.believed, turning_points(plan.cells)
    points_m = believed.centres_m(corners).round(3)
    table = pd.DataFrame(corners, columns=["i", "j", "k"]).assign(
        x_m=points_m[:, 0], y_m=points_m[:, 1], height_m=points_m[:, 2]
    )
    documents = {"summary.json": {"format_version": FORMAT_VERSION, "predicted": plan.forecast} | provenance}
    if believed.anchor_deg is not None:
        table["latitude"], table["longitude"] = np.round(
            to_degrees(believed.anchor_deg, points_m[:, 0], points_m[:, 1]), 8
        )
        documents["flight.geojson"] = _geojson(table, plan.forecast, sea_level)
        documents["flight.plan"] = _mission(table, sea_level)
    write_text(
        folder / "flight.csv", table.assign(format_version=FORMAT_VERSION).to_csv(index=False, lineterminator="\n")
    )
    for name, content in documents.items():
        write_json(folder / name, content)
    save_figure(plan_figure(plan, threshold_db), folder / "flight.png")
    return ["flight.csv", "flight.png", *documents]


def turning_points(cells: Ints) -> Ints:
    """The path without the waypoints that lie on a straight stretch."""
    steps = np.diff(cells, axis=0)
    straight = ~np.cross(steps[:-1], steps[1:]).any(axis=1) & ((steps[:-1] * steps[1:]).sum(axis=1) > 0)
    return np.asarray(cells[np.r_[True, ~straight, True]])


def plan_figure(plan: FlightPlan, threshold_db: float) -> Figure:
    """The flight over the believed map and over the measured cells, and its height profile."""
    believed, points_m = plan.believed, plan.believed.centres_m(plan.cells)
    layer = busiest_layer(plan.cells)
    figure = Figure(figsize=(10, 6.8), layout="constrained")
    axes = figure.subplot_mosaic([["believed map", "measured cells"], ["side", "side"]], height_ratios=[3.2, 1])
    scale = sinr_scale(believed.sinr_db[~believed.blocked], threshold_db)
    for title, values_db in (
        ("believed map", believed.sinr_db),
        ("measured cells", np.where(believed.known, believed.sinr_db, np.nan)),
    ):
        image = draw_layer(axes[title], believed, values_db, layer, scale)
        draw_flight(axes[title], points_m, label="flight")
        draw_ends(axes[title], points_m[0], points_m[-1])
        axes[title].set_title(f"{title} at {believed.height_m(layer):.0f} m")
    sinr_bar(figure, image, ax=[axes["believed map"], axes["measured cells"]], shrink=0.8)
    figure.legend(*axes["believed map"].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    axes["side"].plot(
        np.r_[0, np.linalg.norm(np.diff(points_m, axis=0), axis=1).cumsum()], points_m[:, 2], color="black"
    )
    axes["side"].set(xlabel="distance flown (m)", ylabel="height (m)")
    figure.suptitle(plan.describe())
    return figure


def _geojson(table: pd.DataFrame, forecast: dict[str, float], sea_level: bool) -> dict[str, Any]:
    line = {"type": "LineString", "coordinates": table[["longitude", "latitude", "height_m"]].to_numpy().tolist()}
    properties = forecast | {
        "heights_above": "sea level" if sea_level else "take-off",
        "format_version": FORMAT_VERSION,
    }
    return {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": line, "properties": properties}]}


def _mission(table: pd.DataFrame, sea_level: bool) -> dict[str, Any]:
    """Take off at the start and fly the waypoints. Where and how to land is left to the pilot."""
    points = table[["latitude", "longitude", "height_m"]].to_numpy().tolist()
    items = [
        {
            "type": "SimpleItem",
            "command": _WAYPOINT if index else _TAKE_OFF,
            "frame": _FRAME_SEA_LEVEL if sea_level else _FRAME_RELATIVE,
            "params": [0, 0, 0, None, *point],
            "autoContinue": True,
            "doJumpId": index + 1,
            "Altitude": point[2],
            "AltitudeMode": 2 if sea_level else 1,
            "AMSLAltAboveTerrain": None,
        }
        for index, point in enumerate([points[0], *points])
    ]
    mission = {
        "version": 2,
        "firmwareType": _GENERIC_AUTOPILOT,
        "vehicleType": _QUADROTOR,
        "cruiseSpeed": _SPEED_M_PER_S,
        "hoverSpeed": _SPEED_M_PER_S,
        "plannedHomePosition": [*points[0][:2], 0],
        "items": items,
    }
    fences = {"geoFence": {"version": 2, "circles": [], "polygons": []}, "rallyPoints": {"version": 2, "points": []}}
    return {"fileType": "Plan", "version": 1, "groundStation": "ckm-gym", "mission": mission} | fences
