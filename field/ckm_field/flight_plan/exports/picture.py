"""`flight.png`: the flight from above, and from the side."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from ckm_field.flight_plan.inspection import Track
from ckm_field.flight_plan.planning import FlightPlan
from ckm_field.flight_plan.volumes import BUILDING, MAST, ZONE, box_of
from ckm_field.places.zones import Zone
from ckm_gym.kit.plotting import (
    MAST_COLOUR,
    busiest_layer,
    draw_ends,
    draw_flight,
    draw_layer,
    in_paper_style,
    sinr_bar,
    sinr_scale,
    value_label,
)

_ROOF: dict[str, Any] = {"facecolor": "#8c8c8c", "edgecolor": "black", "linewidth": 0.3}
_CLOSED: dict[str, Any] = {"facecolor": "none", "edgecolor": "#c00000", "hatch": "///", "linewidth": 1}
_INFORMS: dict[str, Any] = {"facecolor": "none", "edgecolor": "#0072B2", "linestyle": ":", "linewidth": 1}
_PROFILE_POINTS = 1500


class _Areas(NamedTuple):
    label: str
    outlines: list[Path]
    style: dict[str, Any]


@in_paper_style
def picture_of(plan: FlightPlan, track: Track, zones: Sequence[Zone], threshold_db: float, title: str) -> Figure:
    """The estimated map, the obstacles, and the profile."""
    believed = plan.believed
    route_m = plan.itinerary.route_m
    layer = busiest_layer(believed.cells_at(route_m).clip(0, np.subtract(believed.shape, 1)))
    figure = Figure(figsize=(9, 6.8), layout="constrained")
    axes = figure.subplot_mosaic([["estimated map", "measured cells"], ["side", "side"]], height_ratios=[2.6, 1])
    scale = sinr_scale(believed.sinr_db[~believed.blocked], threshold_db)
    shown = {"estimated map": believed.sinr_db, "measured cells": np.where(believed.known, believed.sinr_db, np.nan)}
    areas = _areas_of(plan, zones)
    for name, values_db in shown.items():
        image = draw_layer(axes[name], believed, values_db, layer, scale)
        axes[name].autoscale(False)
        _draw_obstacles(axes[name], plan, areas)
        draw_flight(axes[name], route_m, label="flight")
        draw_ends(axes[name], route_m[0], plan.goal_m)
        axes[name].set_title(f"{name} at {believed.height_m(layer):.0f} m")
    sinr_bar(figure, image, value_label(believed), ax=[axes[name] for name in shown], shrink=0.8)
    _draw_profile(axes["side"], plan, track)
    handles = [handle for name in ("estimated map", "side") for handle in axes[name].get_legend_handles_labels()[0]]
    keys = [Patch(label=group.label, **group.style) for group in areas]
    figure.legend(handles=[*handles, *keys], loc="outside lower center", ncols=5)
    figure.suptitle(title)
    return figure


def _areas_of(plan: FlightPlan, zones: Sequence[Zone]) -> list[_Areas]:
    """Roofs and zones, in the groups that have something to show."""
    volumes = plan.airspace.volumes
    window = shapely.box(*box_of(plan.believed, 50))
    closed = [zone.shape.intersection(window) for zone in zones if not zone.only_informs]
    informing = [zone.shape.intersection(window) for zone in zones if zone.only_informs]
    groups = [
        _Areas("roofs", outlines_of(volumes.shapes[volumes.kinds == BUILDING]), _ROOF | {"alpha": 0.6}),
        _Areas("zones", outlines_of(closed), _CLOSED),
        _Areas("zones that inform", outlines_of(informing), _INFORMS),
    ]
    return [group for group in groups if group.outlines]


def outlines_of(shapes: Any) -> list[Path]:
    """A path for each polygon, with its holes. Shapely's own patches, made one by one, take seconds for a city."""
    parts = shapely.get_parts(np.array(shapes, object))
    polygons = shapely.orient_polygons(parts[shapely.area(parts) > 0])
    if not len(polygons):
        return []
    rings = shapely.get_rings(polygons)
    corners = shapely.get_coordinates(rings)
    counts = shapely.get_num_coordinates(rings)
    codes = np.full(len(corners), Path.LINETO)
    codes[counts.cumsum() - counts] = Path.MOVETO
    cuts = shapely.get_num_coordinates(polygons).cumsum()[:-1]
    return list(map(Path, np.split(corners, cuts), np.split(codes, cuts)))


def _draw_obstacles(axes: Axes, plan: FlightPlan, areas: list[_Areas]) -> None:
    volumes = plan.airspace.volumes
    for group in areas:
        axes.add_collection(PathCollection(group.outlines, **group.style), autolim=False)
    if len(masts := volumes.shapes[volumes.kinds == MAST]):
        axes.plot(
            *shapely.get_coordinates(masts).T,
            "^",
            color=MAST_COLOUR,
            markeredgecolor="white",
            markersize=8,
            label="masts",
        )


def _draw_profile(axes: Axes, plan: FlightPlan, track: Track) -> None:
    ground = plan.airspace.ground
    band = plan.airspace.band
    volumes = plan.airspace.volumes
    track = Track._make(values[~track.is_cut] for values in track)
    along_m = np.r_[0, np.hypot(np.diff(track.x_m), np.diff(track.y_m)).cumsum()]
    lowest_m = -np.inf if ground.is_located else plan.itinerary.waypoints_m[:, 2].min()
    axes.plot(along_m, np.maximum(track.altitude_m, lowest_m), color="black")
    some = np.unique(np.searchsorted(along_m, np.linspace(0, along_m[-1], _PROFILE_POINTS)).clip(max=len(along_m) - 1))
    along_m = along_m[some]
    ground_m = track.ground_m[some]
    zero_m = np.where(ground.is_sea_level, 0, ground_m)
    floor_m = np.maximum(zero_m + band.floor_m, ground_m + band.least_above_m)
    ceiling_m = np.minimum(zero_m + band.ceiling_m, ground_m + band.most_above_m)
    axes.fill_between(along_m, floor_m, np.maximum(ceiling_m, floor_m), color="#dbe9f4", label="allowed band")
    axes.plot(along_m, ceiling_m, color="#0072B2", linestyle="--", label="ceiling")
    if ground.is_located:
        axes.plot(along_m, ground_m, color="#8c510a", linewidth=2.5, label="ground")
    low_m, high_m = axes.set_ylim(axes.get_ylim())
    point, volume = shapely.STRtree(volumes.shapes).query(
        shapely.points(track.x_m[some], track.y_m[some]), "intersects"
    )
    for index in np.unique(volume[volumes.bottom_m[volume] < high_m]):
        bottom_m = volumes.bottom_m[index] + np.where(volumes.bottom_is_sea[index], 0, ground_m)
        top_m = volumes.top_m[index] + np.where(volumes.top_is_sea[index], 0, ground_m)
        limits_m = np.clip([np.maximum(bottom_m, ground_m if ground.is_located else low_m), top_m], low_m, high_m)
        is_over = np.isin(np.arange(len(some)), point[volume == index])
        style = _CLOSED if volumes.kinds[index] == ZONE else _ROOF
        axes.fill_between(along_m, limits_m[0], limits_m[1], where=is_over, **style)
    above = "sea level" if ground.has_elevation or ground.is_sea_level else "the ground"
    axes.set(xlabel="distance over the ground (m)", ylabel=f"m above {above}")
