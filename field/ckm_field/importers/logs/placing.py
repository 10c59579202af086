"""Where the samples lie: a crop, stray fixes and far-off sites, the projection, and the grid around them."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ckm_field.importers.records import Records
from ckm_gym import ChannelMap, InputError
from ckm_gym.kit.basics import Bools, Floats
from ckm_gym.kit.maps import check_cells, reached, to_metres

_STRAY_GAP_M = {"position": 500.0, "height": 200.0}
_STRAY_SHARE = 0.1
_SITE_GAP_M = 500.0
_MOST_SITES = 10
_ROWS_A_SITE = 3
_CELLS_M = (1, 2, 5, 10, 20, 25, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)
_LEAST_COVERED = 0.1
_MOST_CELLS = 400_000
_GPS_ERROR_M = 5.0


def points_of(logs: list[Records]) -> Floats:
    """x, y and height of every row."""
    points = np.concatenate([np.column_stack([log["x"], log["y"], log["height"]]) for log in logs])
    if len(points) == 0:
        raise InputError(
            "\n".join(
                ["No row is usable. Check the columns, the units and the area.", *(log.account() for log in logs)]
            )
        )
    return points


def crop(logs: list[Records], corners: tuple[float, float, float, float]) -> None:
    """The corners are in each log's own kind of coordinates."""
    low, high = np.sort(np.reshape(corners, (2, 2)), axis=0)
    for log in logs:
        pairs = np.column_stack([log["y"], log["x"]] if log.geographic else [log["x"], log["y"]])
        log.drop(
            ((pairs < low) | (pairs > high)).any(axis=1),
            f"outside --crop, read as {'LAT LON LAT LON' if log.geographic else 'X Y X Y'}",
        )


def _offsets_m(logs: list[Records]) -> Floats:
    points = points_of(logs)
    centre = np.quantile(points, 0.5, axis=0, method="lower")
    offsets = points - centre
    if len({log.geographic for log in logs}) > 1:
        offsets[:, :2] = 0  # Degrees and metres cannot be compared yet; the limit on cells still holds.
    elif logs[0].geographic:
        offsets[:, 0], offsets[:, 1] = to_metres((centre[1], centre[0]), points[:, 1], points[:, 0])
    return np.asarray(offsets)


def drop_strays(logs: list[Records], heights_logged: list[bool]) -> None:
    """Leave out the few fixes far from the rest, and refuse sites that lie far apart."""
    offsets = _offsets_m(logs)
    logged = np.repeat(heights_logged, [len(log) for log in logs])
    distances = {"position": np.hypot(offsets[:, 0], offsets[:, 1]), "height": np.abs(offsets[:, 2]) * logged}
    stray = np.any([_beyond_gap(distance, _STRAY_GAP_M[kind]) for kind, distance in distances.items()], axis=0)
    edges = np.cumsum([len(log) for log in logs])[:-1]
    for log, rows, away in zip(
        logs, np.split(stray, edges), np.split(np.maximum(*distances.values()), edges), strict=True
    ):
        if rows.any():
            log.warnings.append(
                f"{int(rows.sum()):,} stray fixes, up to {away[rows].max():,.0f} m away, are left out. See "
                "--keep-strays."
            )
        log.drop(rows, "a stray fix")
    _refuse_sites(points_of(logs)[:, :2], offsets[~stray, :2], logs[0].geographic)


def _beyond_gap(distance_m: Floats, least_gap_m: float) -> Bools:
    """The few samples beyond an empty ring around the rest: a long leg has no such ring, however long the hover."""
    ranked = np.sort(distance_m)
    bulk = max(len(ranked) - max(int(_STRAY_SHARE * len(ranked)), 1) - 1, 0)
    spacing_m = 8 * ranked[bulk] / np.sqrt(len(ranked))
    gaps = np.flatnonzero(np.diff(ranked[bulk:]) > np.maximum(max(least_gap_m, spacing_m), ranked[bulk:-1] / 2))
    return distance_m > (ranked[bulk + gaps[0]] if len(gaps) and len(ranked) > 3 else np.inf)


def _blocks(points_m: Floats, side_m: float) -> Floats:
    """Each point's square of the ground plan, as a complex number, which sorts quickly."""
    return np.asarray(np.floor(points_m[:, 0] / side_m) + 1j * np.floor(points_m[:, 1] / side_m))


def _refuse_sites(points: Floats, offsets_m: Floats, geographic: bool) -> None:
    blocks, block = np.unique(_blocks(offsets_m, _SITE_GAP_M), return_inverse=True)
    tree = KDTree(np.column_stack([blocks.real, blocks.imag]))
    count, label = connected_components(tree.sparse_distance_matrix(tree, 1.5))
    if not 1 < count <= min(_MOST_SITES, len(points) / _ROWS_A_SITE):
        return
    sites = [label[block] == site for site in range(count)]
    whole_m = float(np.hypot(*np.ptp(offsets_m, axis=0)))
    if sum(np.hypot(*np.ptp(offsets_m[rows], axis=0)) for rows in sites) < whole_m / 2:
        lines = []
        for rows in sorted(sites, key=np.sum):
            site_points, margin = (points[rows][:, ::-1], 1e-5) if geographic else (points[rows], 1)
            corners = " ".join(
                f"{value:.{6 if geographic else 1}f}"
                for value in (*site_points.min(axis=0) - margin, *site_points.max(axis=0) + margin)
            )
            lines.append(f"{int(rows.sum()):,} rows: --crop {corners}")
        raise InputError(
            "\n  ".join(
                [
                    f"The rows lie in {count} groups, up to {whole_m / 1000:.1f} km apart, so nearly all of one map "
                    "would be made up. Import one group at a time, or add --keep-strays:",
                    *lines,
                ]
            )
        )


def project(logs: list[Records], anchor: tuple[float, float] | None) -> tuple[float, float] | None:
    """Turn degrees into metres, by default from the survey's south-west corner. Returns the anchor."""
    geographic = [log for log in logs if log.geographic]
    if geographic and anchor is None:
        longitude, latitude = points_of(geographic)[:, :2].T
        west = longitude[longitude > 0] if np.ptp(longitude) > 180 else longitude
        anchor = float(latitude.min()), float(west.min())
    for log in geographic:
        assert anchor is not None
        log.data["x"], log.data["y"] = to_metres(anchor, log["y"], log["x"])
    return anchor


def fitting_cell_m(points_m: Floats) -> float:
    """The smallest round size that is no finer than the samples' spacing, and leaves a tenth of the cells with data."""
    ground_m = points_m[:, :2] - points_m[:, :2].min(axis=0)
    extent_m = np.ptp(points_m, axis=0)
    spots = np.unique(_blocks(ground_m + 0.05, 0.1)) / 10
    tree = KDTree(np.column_stack([spots.real, spots.imag]), balanced_tree=False)
    spacing_m = (
        np.median(tree.query(tree.data[:: len(spots) // 2000 + 1], 2)[0][:, 1]) if len(spots) > 1 else _GPS_ERROR_M
    )
    for cell_m in _CELLS_M:
        shape = tuple(int(side) for side in extent_m / cell_m + 1.5)
        if cell_m >= max(0.9 * spacing_m, min(_GPS_ERROR_M, extent_m.max() / 10)) and math.prod(shape) <= _MOST_CELLS:
            cells = np.ravel_multi_index(tuple(((points_m - points_m.min(axis=0)) / cell_m + 0.5).astype(int).T), shape)
            if np.mean(np.bincount(cells, minlength=math.prod(shape)) > 0) >= _LEAST_COVERED:
                break
    return float(cell_m)


def grid_around(points_m: Floats, cell_m: float) -> ChannelMap:
    """The south-west sample and the median height are at cell centres, so regular spacings and levels stay centred."""
    origin_m = points_m.min(axis=0) - cell_m / 2
    heights_m = np.unique(points_m[:, 2])
    level_m = heights_m[len(heights_m) // 2]
    origin_m[2] = (
        level_m - cell_m * (np.floor((level_m - heights_m[0]) / cell_m + 0.5 + 1e-9) + 0.5) if heights_m.any() else 0
    )
    shape = [int(side) + 1 for side in np.floor((points_m.max(axis=0) - origin_m) / cell_m)]
    check_cells(
        shape, f"At --cell {cell_m:g} the survey", "Use a larger --cell or --crop, and check the positions' units."
    )
    return ChannelMap(np.zeros(shape), cell_m, tuple(origin_m))


def grown(channel_map: ChannelMap, points_m: Floats) -> ChannelMap:
    """The map with whole cells added until it holds the points.

    New cells are blocked under a blocked one, and where a known building reaches into them.
    """
    cells = channel_map.cells_at(points_m)
    pads = np.maximum([-cells.min(axis=0), cells.max(axis=0) + 1 - channel_map.shape], 0).T
    check_cells(list(channel_map.shape + pads.sum(axis=1)), "The grown map", "Use --crop, and check the positions.")
    blocked = np.pad(channel_map.blocked, pads)
    blocked[..., : pads[2, 0]] = blocked[..., pads[2, 0], None]
    origin_m = channel_map.origin_m - pads[:, 0] * channel_map.cell_m
    cell_m = channel_map.cell_m
    roof_m = None if channel_map.roof_m is None else np.pad(channel_map.roof_m, pads[:2])
    if roof_m is not None:
        z_m = origin_m[2] + (np.arange(blocked.shape[2]) + 0.5) * cell_m
        blocked |= reached(roof_m, z_m, cell_m) & (roof_m > 0)[..., None]
    return replace(
        channel_map,
        sinr_db=np.pad(channel_map.sinr_db, pads),
        origin_m=tuple(origin_m),
        blocked=blocked,
        surveyed=np.pad(channel_map.real, pads),
        measured=None if channel_map.measured is None else np.pad(channel_map.measured, pads),
        serving=None if channel_map.serving is None else np.pad(channel_map.serving, pads, constant_values=-1),
        sector_db=None,
        sector_power_db=None,
        sector_channel=None,
        roof_m=roof_m,
    )
