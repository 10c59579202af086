"""Where a flight is to be: the map, the ground and the zones, with all that was assumed in reading them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ckm_field.flight_plan.fence import WHOLE_M
from ckm_field.flight_plan.ground import Ground
from ckm_field.flight_plan.heights import HeightFlags
from ckm_field.flight_plan.volumes import REACH_M, Volumes, box_of, volumes_of
from ckm_field.importers.records import naming
from ckm_field.places.terrain import Terrain
from ckm_field.places.zones import Zone, read_zones
from ckm_gym import ChannelMap, InputError, load_map

_DISAGREE_M = 30.0


@dataclass(frozen=True, eq=False)
class Site:
    """The `assumptions` are the map's and those about the other files. Some of them are `warnings` too."""

    grid: ChannelMap
    ground: Ground
    zones: list[Zone]
    volumes: Volumes
    heights: HeightFlags
    clearance_m: float
    assumptions: list[str]
    warnings: list[str]


def read_site(
    path: Path,
    terrain: Sequence[Path],
    zones: Sequence[Path],
    anchor_deg: tuple[float, float] | None,
    heights: HeightFlags,
    clearance_m: float,
) -> Site:
    """Read a map file, tiles of terrain, and files of zones."""
    stored = load_map(path)
    with naming(path):
        grid = heights.applied_to(stored).anchored_at(anchor_deg)
        if grid.anchor_deg is None and (terrain or zones):
            raise InputError("--terrain and --zones need to know where the map is. Add --anchor LAT LON.")
        if grid.datum == "unknown" and terrain:
            raise InputError("--terrain needs to know what its heights are above. Add --datum ground or --sea-level.")
    notes = list(stored.assumptions or ())
    ground = Ground(grid.datum == "sea-level", grid.ground_m)
    found = list[Zone]()
    warnings = list((grid.assumptions or ())[len(notes) :])
    if stored.assumptions is None and stored.roof_m is not None:
        warnings.append(f"{path.name} does not record which of its heights were assumed. Build it again to see them.")
    if terrain and grid.anchor_deg:
        tiles = Terrain(terrain, grid.anchor_deg, box_of(grid, REACH_M + clearance_m))
        ground = replace(ground, terrain=tiles)
        notes = notes + tiles.notes
        warnings = warnings + tiles.warnings
        warnings += _against_the_map(ground, grid, tiles.name)
    for file in dict.fromkeys(zones):
        assert grid.anchor_deg is not None
        read = read_zones(file, grid.anchor_deg, box_of(grid, WHOLE_M + clearance_m))
        found = found + read.zones
        notes = notes + read.notes
        warnings = warnings + read.warnings
    with naming(path):
        volumes, unplaced = volumes_of(grid, ground, found, clearance_m)
    warnings += unplaced
    return Site(grid, ground, found, volumes, heights, clearance_m, notes + warnings, warnings)


def _against_the_map(ground: Ground, grid: ChannelMap, name: str) -> list[str]:
    if grid.ground_m is None:
        return []
    lowest_m, highest_m = ground.range_by_column(grid)
    if lowest_m.min() - _DISAGREE_M <= grid.ground_m <= highest_m.max() + _DISAGREE_M:
        return []
    return [
        f"{name} has the ground at {lowest_m.min():.0f} to {highest_m.max():.0f} m, and the map at {grid.ground_m:g} "
        "m. The terrain counts; check its unit."
    ]
