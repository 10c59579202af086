"""A plan as CSV, GeoJSON, a QGroundControl mission and a picture."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ckm_baselines.flight_plan.heights import CLEARANCE_M, ground_level_m
from ckm_baselines.flight_plan.planning import FlightPlan
from ckm_gym.charting import save_figure
from ckm_gym.drawing import (
    busiest_layer,
    draw_ends,
    draw_flight,
    draw_layer,
    sinr_bar,
    sinr_scale,
    value_label,
)
from ckm_gym.referee import to_degrees
from ckm_gym.toolkit import Ints, write_json, write_text

FORMAT_VERSION = (
    2  # Version 1 has heights as GeoJSON's third coordinate, and no `heights` or `warnings` in its summary.
)
# MAVLink's numbers.
_TAKE_OFF, _WAYPOINT, _FRAME_SEA_LEVEL, _FRAME_RELATIVE, _GENERIC_AUTOPILOT, _QUADROTOR = 22, 16, 0, 3, 0, 2
_MODE_RELATIVE, _MODE_SEA_LEVEL = 1, 2  # QGroundControl's.
_SPEED_M_PER_S = 10  # The paper's Table II; QGroundControl uses it for its time estimate only.
MAX_ITEMS = 500


def write_plan(
    plan: FlightPlan, folder: Path, threshold_db: float, doubts: list[str], provenance: dict[str, Any]
) -> tuple[list[str], list[str]]:
    """Returns the files' names, and all warnings. The geographic ones need an anchor."""
    believed, corners, documents = plan.believed, turning_points(plan.cells), dict[str, Any]()
    points_m = believed.centres_m(corners).round(3)
    table = pd.DataFrame(corners, columns=["i", "j", "k"]).assign(
        x_m=points_m[:, 0], y_m=points_m[:, 1], height_m=points_m[:, 2]
    )
    if believed.anchor_deg is None:
        doubts = [
            *doubts,
            "The map has no geographic reference, so there is no .geojson or .plan. Add --anchor LAT LON for them.",
        ]
    else:
        table["latitude"], table["longitude"] = np.round(
            to_degrees(believed.anchor_deg, points_m[:, 0], points_m[:, 1]), 8
        )
        documents["flight.geojson"] = _geojson(table, plan)
        documents["flight.plan"], about_mission = _mission(table, plan)
        doubts = doubts + about_mission
    heights: dict[str, Any] = {"above": plan.heights_above, "map_datum": believed.datum, "ground_m": believed.ground_m}
    heights |= {"lowest_m": points_m[:, 2].min(), "highest_m": points_m[:, 2].max()}
    heights |= {"floor_m": plan.band.floor_m, "ceiling_m": plan.band.ceiling_m}
    summary = {"format_version": FORMAT_VERSION, "predicted": plan.forecast, "heights": heights, "warnings": doubts}
    documents["summary.json"] = summary | provenance
    table = table.assign(format_version=FORMAT_VERSION, above_sea_level=int(believed.datum == "sea-level"))
    write_text(folder / "flight.csv", table.to_csv(index=False, lineterminator="\n"))
    for name, content in documents.items():
        write_json(folder / name, content)
    save_figure(plan_figure(plan, threshold_db), folder / "flight.png")
    return ["flight.csv", "flight.png", *documents], doubts


def turning_points(cells: Ints) -> Ints:
    """The path without the waypoints that lie on a straight stretch."""
    steps = np.diff(cells, axis=0)
    straight = ~np.cross(steps[:-1], steps[1:]).any(axis=1) & ((steps[:-1] * steps[1:]).sum(axis=1) > 0)
    return np.asarray(cells[np.r_[True, ~straight, True]])


def plan_figure(plan: FlightPlan, threshold_db: float) -> Figure:
    """The flight over the believed map and over the measured cells, and its height profile."""
    believed, points_m = plan.believed, plan.points_m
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
    sinr_bar(figure, image, value_label(believed), ax=[axes["believed map"], axes["measured cells"]], shrink=0.8)
    _draw_profile(axes["side"], plan)
    handles = [handle for name in ("believed map", "side") for handle in axes[name].get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(plan.describe())
    return figure


def _draw_profile(axes: Axes, plan: FlightPlan) -> None:
    points_m, band, ground_m = plan.points_m, plan.band, ground_level_m(plan.believed)
    flown_m = np.r_[0, np.linalg.norm(np.diff(points_m[:, :2], axis=0), axis=1).cumsum()]
    axes.axhspan(band.floor_m, band.ceiling_m, facecolor="#dbe9f4", edgecolor="#56B4E9", label="allowed band")
    axes.plot(flown_m, points_m[:, 2], color="black")
    if ground_m is not None:
        axes.axhline(ground_m, color="#8c510a", linewidth=3, label="ground")
    axes.use_sticky_edges = False
    axes.set(xlabel="distance over the ground (m)", ylabel=f"m above {plan.heights_above}")


def _geojson(table: pd.DataFrame, plan: FlightPlan) -> dict[str, Any]:
    """RFC 7946's third coordinate is a height above the ellipsoid, which ours never are."""
    line = {"type": "LineString", "coordinates": table[["longitude", "latitude"]].to_numpy().tolist()}
    heights = {"heights_m": table["height_m"].tolist(), "heights_above": plan.heights_above}
    properties = plan.forecast | heights | {"format_version": FORMAT_VERSION}
    return {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": line, "properties": properties}]}


def _mission(table: pd.DataFrame, plan: FlightPlan) -> tuple[dict[str, Any], list[str]]:
    """Take off at the start and fly the waypoints. Where and how to land is left to the pilot."""
    points, doubts = table[["latitude", "longitude", "height_m"]].to_numpy(copy=True), []
    sea_level, ground_m = plan.believed.datum == "sea-level", ground_level_m(plan.believed)
    least_m = -np.inf if ground_m is None else min(ground_m + CLEARANCE_M, plan.band.floor_m)
    if points[-1, 2] < least_m - 1e-3:
        doubts.append(f"The mission ends hovering {CLEARANCE_M:g} m above the ground at the goal. Land by hand.")
    points[[0, -1], 2] = np.maximum(points[[0, -1], 2], round(least_m, 3))
    mode = _MODE_SEA_LEVEL if sea_level else _MODE_RELATIVE
    items = [
        {
            "type": "SimpleItem",
            "command": _WAYPOINT if index else _TAKE_OFF,
            "frame": _FRAME_SEA_LEVEL if sea_level else _FRAME_RELATIVE,
            "params": [0, 0, 0, None, *point],
            "autoContinue": True,
            "doJumpId": index + 1,
            "Altitude": point[2],
            "AltitudeMode": mode,
            "AMSLAltAboveTerrain": None,
        }
        for index, point in enumerate(points[[0, *range(len(points))]].tolist())
    ]
    if len(items) > MAX_ITEMS:
        doubts.append(
            f"The mission has {len(items):,} items, and many autopilots hold only {MAX_ITEMS}. Use --mu2 0, a lower "
            "--endurance or larger cells, or split the flight."
        )
    if (home_m := plan.believed.ground_m) is None:
        home_m = float(points[:, 2].min()) if sea_level else 0.0
        doubts.append(
            f"flight.plan needs the home position's height above sea level, which is unknown, and holds {home_m:g} m. "
            "The aircraft sets its own when it arms; for a true profile in QGroundControl, give --ground-m."
        )
    mission = {
        "version": 2,
        "firmwareType": _GENERIC_AUTOPILOT,
        "vehicleType": _QUADROTOR,
        "globalPlanAltitudeMode": mode,
        "cruiseSpeed": _SPEED_M_PER_S,
        "hoverSpeed": _SPEED_M_PER_S,
        "plannedHomePosition": [*points[0, :2].tolist(), home_m],
        "items": items,
    }
    fences = {"geoFence": {"version": 2, "circles": [], "polygons": []}, "rallyPoints": {"version": 2, "points": []}}
    return {"fileType": "Plan", "version": 1, "groundStation": "ckm-gym", "mission": mission} | fences, doubts
