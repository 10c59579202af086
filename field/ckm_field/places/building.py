"""`ckm_gym.build_map`: buildings and masts, through the one radio model or a ray tracer, to a map."""

import os
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ckm_field.importers.records import Records
from ckm_field.importers.survey import Imported
from ckm_field.places import obstacles
from ckm_field.places.masts import masts_from_arrays, read_masts, sectors_of, standing_masts
from ckm_field.places.obstacles import HORIZON_M
from ckm_field.places.options import FootprintOptions, MastOptions, PlaceOptions
from ckm_field.places.outlines import read_footprints
from ckm_gym import ChannelMap, InputError
from ckm_gym.kit.basics import Floats, Ints, field_names, reject_unknown
from ckm_gym.kit.maps import (
    MAX_LINK_CELLS,
    Masts,
    Network,
    Scenario,
    check_position,
    describe_shape,
    draw_masts,
    draw_roughness,
    reached,
    register_of,
    to_metres,
    true_map,
    with_powers,
    with_sectors,
)
from ckm_gym.kit.simulation import Cities
from ckm_gym.kit.tasks import Task

_ABOVE_ROOF_M = 3.0
_MOST_ROWS_SHOWN = 60
_COVERED = 0.9
_KEPT_REACH_M = 1000.0  # A map keeps the footprints this near to its grid, in case it grows.
_BYTES_A_CHANNEL = 6  # In units of a sector's: the receiver keeps three doubles for each.


def build_map(
    footprints: Any = None,
    heights_m: Any = None,
    masts: Any = None,
    *,
    centre_deg: tuple[float, float] | None = None,
    seed: int = 0,
    **settings: Any,
) -> ChannelMap:
    """The SINR map of a real place. Positions are in metres east and north of the middle of the grid.

    Args:
        footprints: For each building an (n, 2) array of corners or a Shapely polygon; or the path of a file.
        heights_m: The buildings' heights, unless they are in a file.
        masts: Columns by name, or rows with the first few in order: x_m, y_m, height_m, azimuth_deg (clockwise from
            north), tilt_deg, power_dbm and frequency_ghz. NaN takes the scenario's. Or the path of a table.
        centre_deg: Latitude and longitude of the middle, which georeferences the map.
        seed: For shadowing, a random layout of masts, and ray tracing.
        **settings: `scenario` and its settings, such as `shape`, `cell_m` and `floor_m`; and the flags of
            `ckm-map build`, such as `tracer`, `crs` and `where`.
    """
    groups = [
        {name: settings.pop(name) for name in field_names(cls) & settings.keys()}
        for cls in (PlaceOptions, FootprintOptions, MastOptions)
    ]
    given = {"footprints": footprints, "masts": masts}
    files = {name: Path(value) for name, value in given.items() if isinstance(value, str | os.PathLike)}
    groups[0] |= files | {"centre": centre_deg}
    arrays = {name: value for name, value in given.items() if name not in files and value is not None} | {
        "heights_m": heights_m
    }
    return build_place(
        PlaceOptions(**groups[0]), FootprintOptions(**groups[1]), MastOptions(**groups[2]), settings, seed, arrays
    ).channel_map


def build_place(
    place: PlaceOptions,
    building_options: FootprintOptions,
    mast_options: MastOptions,
    settings: dict[str, Any],
    seed: int,
    arrays: Mapping[str, Any],
) -> Imported:
    """The map, with the account of what was used, dropped and assumed."""
    reject_unknown(settings, field_names(Scenario) | {"scenario"}, "setting of a place")
    if place.scene and (place.footprints or place.centre or "footprints" in arrays):
        raise InputError(
            "--scene has buildings of its own and no geographic reference. Leave --footprints and --centre out."
        )
    tracing = import_module("ckm_field.places.tracing") if place.scene or place.tracer == "sionna" else None
    if place.diffraction and not tracing:
        raise InputError("--diffraction is for ray tracing. Add --tracer sionna, or leave it out.")
    cities = Task(settings).place.source
    assert isinstance(cities, Cities)
    scenario = cities.scenario
    outlines = read_footprints(place.footprints, building_options, mast_options.crs) if place.footprints else None
    rows = (
        read_masts(place.masts, mast_options)
        if place.masts
        else masts_from_arrays(arrays["masts"])
        if "masts" in arrays
        else None
    )
    centre = place.centre or _middle(outlines, rows)
    if centre:
        check_position(*centre)
    account, warnings = ([outlines.account], [*outlines.warnings]) if outlines else ([], [])
    notes = [*outlines.notes] if outlines else []  # Assumptions that the map keeps too, though they need no warning.
    solid = obstacles.from_outlines(outlines, centre) if outlines and centre else obstacles.from_arrays(arrays)
    buildings: Any = solid.footprints(solid.is_building)
    middle_m = np.zeros(2)
    if tracing and place.scene:
        buildings = tracing.BundledScene(place.scene)
        given_city = {name: settings[name] for name in ("sites", "city_m") if name in settings}
        scenario = replace(scenario, **({"sites": 5, "city_m": buildings.span_m} | given_city))
        asked = scenario.shape
        scenario, middle_m = buildings.fit(scenario)
        if scenario.shape != asked:
            warnings.append(f"The grid is cut to {describe_shape(scenario.shape)} cells, so that it lies on the scene.")
    standing = standing_masts(place.masts, mast_options) if place.masts else rows and _as_standing(rows)
    rng = np.random.default_rng(seed)
    sector_row = None
    if rows is None or standing is None:
        masts = _laid_out(scenario, middle_m, rng, account)
        notes.append("No file of masts was given, so the map's masts are made up, and it lacks the real ones.")
    else:
        masts, sector_row = _placed(rows, centre, scenario, account, warnings)
        if not place.scene:
            solid, assumed = obstacles.with_masts(solid, standing, rows, centre)
            warnings += assumed
    _check_size(masts, scenario)
    west_m, south_m = (middle_m - np.multiply(scenario.shape[:2], scenario.cell_m / 2)).tolist()
    origin_m = west_m, south_m, scenario.floor_m
    raised = _above_roofs(masts, buildings, account)
    network = Network(scenario, buildings, raised, origin_m, int(rng.integers(2**63)), draw_roughness(scenario, rng))
    # Poles stand in no cell's way, and so change no SINR: flight plans keep their distance from the footprints.
    blocking: Any = (
        buildings if place.scene else solid.footprints(np.s_[: len(outlines.shapes)] if outlines else solid.is_building)
    )
    roof_m = blocking.tallest_m(*network.axes_m()[:2], scenario.cell_m)
    if not roof_m.any():
        warnings.append(
            f"No building{f' of {outlines.path.name}' if outlines else ''} stands under the grid, so nothing is "
            "blocked. For real flights, give --footprints and check --centre."
        )
    elif outlines and len(buildings.polygons) and (share := buildings.share_within_outline(origin_m)) < _COVERED:
        warnings.append(
            f"{outlines.path.name}: the footprints' outline holds only {share:.0%} of the grid. The rest is taken as "
            "open ground, though it may be built on."
        )
    if tracing and settings.get("roughness"):
        raise InputError("Ray tracing has no roughness of its own to add. Leave that out.")
    if tracing:
        truth, strength, noise = tracing.traced_map(network, roof_m, place.rays, seed, place.diffraction)
        account.append(noise)
    else:
        truth, links = true_map(network)
        truth = with_powers(truth, links.power)
        strength = links.strength
    drawn = np.column_stack([network.masts.sites_m[masts.site], (90 - masts.bearing_deg) % 360])
    truth = replace(truth, blocked=truth.blocked | reached(roof_m, network.axes_m()[2], scenario.cell_m))
    if not place.scene:
        box_m = (west_m, south_m, -west_m, -south_m)
        kept, doubted = (
            outlines.near(box_m, _KEPT_REACH_M) for outlines in (solid.footprints(), solid.footprints(solid.is_assumed))
        )
        truth = replace(truth, footprints=kept.as_rows(), assumed_footprints=doubted.as_rows())
    channels = np.unique(masts.frequency_ghz, return_inverse=True)[1][masts.site]
    truth = replace(
        with_sectors(truth, strength), anchor_deg=centre, masts=drawn, roof_m=roof_m, sector_channel=channels
    )
    account.append(
        f"Network: {len(masts.site):,} sectors on {len(np.unique(masts.frequency_ghz)):,} channel(s), against noise of "
        f"{scenario.noise_dbm:g} dBm"
    )
    register = register_of(network, is_exact=sector_row is not None)  # A user's own table is the record.
    truth = replace(truth, mast_register=register, sector_row=sector_row, assumptions=(*warnings, *notes))
    return Imported(truth, account + _about_the_order(sector_row), warnings)


def _middle(outlines: Any, rows: Records | None) -> tuple[float, float] | None:
    if outlines is not None:
        longitude, latitude = np.median(shapely.get_coordinates(shapely.centroid(outlines.shapes)), axis=0)
        return round(float(latitude), 6), round(float(longitude), 6)
    return (
        (round(float(np.median(rows["y"])), 6), round(float(np.median(rows["x"])), 6))
        if rows and rows.geographic
        else None
    )


def _as_standing(rows: Records) -> Records:
    """The masts that `build_map` was given, before the radio model fills in what they lack."""
    return replace(rows, data={"height": np.full(len(rows), np.nan)} | deepcopy(rows.data), warnings=[])


def _laid_out(scenario: Scenario, middle_m: Floats, rng: np.random.Generator, account: list[str]) -> Masts:
    masts = draw_masts(scenario, rng)
    account.append(
        f"Masts: assumed, {len(masts.sites_m)} sites in the layout '{scenario.layout}' over {scenario.span_m:,.0f} m. "
        "See --masts."
    )
    return replace(masts, sites_m=masts.sites_m + np.r_[middle_m - scenario.span_m / 2, 0])


def _placed(
    rows: Records, centre: tuple[float, float] | None, scenario: Scenario, account: list[str], warnings: list[str]
) -> tuple[Masts, Ints]:
    if rows.geographic:
        if centre is None:
            raise InputError(
                "The masts are in degrees, and the scene has no geographic reference. Give x and y in metres."
            )
        rows.data["x"], rows.data["y"] = to_metres(centre, rows["y"], rows["x"])
    away_m = np.hypot(rows["x"], rows["y"])
    if away_m.min() > HORIZON_M:
        cure = (
            "Give latitude, then longitude, and check --crs."
            if rows.geographic
            else "If x and y are not metres from there, name their coordinate system, as in --crs EPSG:2154."
        )
        raise InputError(
            f"{rows.path}: the nearest mast, in row {rows['row'][away_m.argmin()]:,}, is {away_m.min() / 1000:,.0f} km "
            f"from the centre. {cure}"
        )
    rows.drop(away_m > HORIZON_M, f"over {HORIZON_M / 1000:g} km away")
    masts, sector_row = sectors_of(rows, scenario)
    outside = (np.multiply(scenario.shape[:2], scenario.cell_m / 2) < np.abs([rows["x"], rows["y"]]).T).any(axis=1)
    rows.notes.append(f"{int(outside.sum()):,} stand outside the grid, and count all the same")
    account.append(rows.account())
    warnings += [f"{rows.path.name}: {warning}" for warning in rows.warnings]
    return masts, sector_row


def _about_the_order(sector_row: Ints | None) -> list[str]:
    """Say which row each sector is, if the sectors are not simply the table's rows."""
    if sector_row is None or (np.diff(sector_row) == 1).all():
        return []
    more = ", ..." if len(sector_row) > _MOST_ROWS_SHOWN else ""
    return [
        "Sectors are numbered by position, and not by row. From sector 0 on, they are the rows "
        f"{', '.join(map(str, sector_row[:_MOST_ROWS_SHOWN]))}{more} of the masts, which the map keeps as "
        "`sector_row`. Give loads in that order."
    ]


def _check_size(masts: Masts, scenario: Scenario) -> None:
    cells = int(np.prod(scenario.shape))
    sectors = len(masts.site)
    if cells * (sectors + _BYTES_A_CHANNEL * (len(np.unique(masts.frequency_ghz)) - 1)) > MAX_LINK_CELLS:
        raise InputError(
            f"{sectors:,} sectors are too many for {cells:,} cells. Pick an operator or a band with --where, or use "
            "fewer cells."
        )


def _above_roofs(masts: Masts, buildings: Any, account: list[str]) -> Masts:
    """A mast inside a building stands on its roof: records often give its height from there."""
    roofs_m = buildings.roof_m(masts.sites_m[:, 0], masts.sites_m[:, 1])
    sites_m = masts.sites_m.copy()
    if (buried := sites_m[:, 2] <= roofs_m).any():
        sites_m[buried, 2] = roofs_m[buried] + _ABOVE_ROOF_M
        account.append(
            f"{int(buried[masts.site].sum()):,} sectors were inside a building, and are raised to {_ABOVE_ROOF_M:g} m "
            "above its roof"
        )
    return replace(masts, sites_m=sites_m)
