"""From gridded files to a map: orient, mark blocked cells, convert to dB, and resample to cubes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ckm_field.importers.grids import deepmimo
from ckm_field.importers.grids.resampling import resample
from ckm_field.importers.grids.serving import as_power, served
from ckm_field.importers.grids.stack import Stack, read_stack
from ckm_field.importers.grids.values import in_db
from ckm_field.importers.options import GridOptions, ImportOptions
from ckm_field.importers.quantities import quantity_named
from ckm_field.importers.records import naming
from ckm_field.importers.survey import Imported, completed
from ckm_gym import ChannelMap, InputError, load_map
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.maps import array_shapes, describe_shape


def import_grids(paths: Sequence[Path], options: ImportOptions, grid_options: GridOptions) -> Imported:
    """Import one 2D or 3D file, a 2D file for each layer, a DeepMIMO scenario, or a map to complete or resample."""
    if (
        len(paths) == 1
        and paths[0].suffix.lower() == ".npz"
        and {"format_version", "sinr_db"} <= array_shapes(paths[0]).keys()
    ):
        if grid_options != GridOptions() or options.height_m or options.fill or options.quantity != "db":
            raise InputError(
                f"{paths[0]} is a map file already, so only --cell, --crop, --anchor, --datum and --ground-m apply. "
                "Leave the other flags out."
            )
        return _from_map_file(paths[0], options)
    if paths[0].is_dir():
        stack = _scenario(paths, options, grid_options)
        options = replace(options, quantity="linear")
    else:
        stack = read_stack(paths, options, grid_options)
    quantity = quantity_named(stack.name, options.quantity)
    if quantity == "unknown" and not paths[0].is_dir():
        quantity = quantity_named(paths[0].stem, options.quantity)
    values_db, blocked = in_db(stack, quantity, options, grid_options)
    edges, cell_m = _edges(stack, options, grid_options)
    is_served = stack.by_transmitter or grid_options.noise_dbm is not None or bool(grid_options.power_dbm)
    # A transmitter's power is averaged as power, and is 0 where it is not heard. Other values are averaged in dB.
    values = as_power(values_db, blocked, stack.by_transmitter) if is_served else values_db
    resampled = [resample(of_transmitter, blocked, edges, cell_m) for of_transmitter in values]
    grid = replace(resampled[0][1], anchor_deg=options.anchor, quantity=quantity, masts=stack.masts)
    if stack.masts is not None:  # A file of gains gives only where the transmitters stand.
        grid = replace(grid, mast_register=np.pad(stack.masts[:, :3], [(0, 0), (0, 4)], constant_values=np.nan))
    grid = grid.with_heights(options.given_datum, options.ground_m)
    shares = ", ".join(f"{share:.1%}" for share in blocked.mean(axis=(0, 1))[:12])
    stack.account.insert(
        0,
        f"Read {describe_shape(blocked.shape)} values from {len(paths)} file(s); blocked, from the lowest layer up: "
        f"{shares}",
    )
    if is_served:
        imported = served(np.array([power for power, _ in resampled]), grid, options, grid_options, stack)
    else:
        imported = completed(resampled[0][0], grid)
    return Imported(_cropped(imported, options), stack.account, stack.warnings)


def _scenario(paths: Sequence[Path], options: ImportOptions, grid_options: GridOptions) -> Stack:
    taken = GridOptions(grid_options.key, noise_dbm=grid_options.noise_dbm, power_dbm=grid_options.power_dbm)
    if len(paths) > 1 or grid_options != taken or options.quantity != "db" or options.fill:
        raise InputError(
            f"{paths[0]} is a DeepMIMO scenario, which says what its values are and where. Give it alone, without "
            "--quantity, --fill or flags for its axes and spacing."
        )
    stack = deepmimo.read_scenario(paths[0], grid_options.key, options.cell)
    if len(options.height_m) not in (0, 1, len(stack.heights_m)) or sorted(set(options.height_m)) != [
        *options.height_m
    ]:
        raise InputError(f"--height-m takes the lowest layer's height, or {len(stack.heights_m)} rising heights.")
    stack.heights_m = list(options.height_m) or stack.heights_m
    return stack


def _edges(stack: Stack, options: ImportOptions, grid_options: GridOptions) -> tuple[list[Floats], float]:
    """The edges of the file's cells along each axis, and the side of the map's cells."""
    stated = grid_options.source_cell or stack.spacing_m
    shape = stack.values.shape[1:]
    if (cell_m := options.cell or max(stated[:2], default=None)) is None:
        raise InputError(
            "A grid does not say how far apart its values are. Give --cell, and --source-cell if the two differ."
        )
    if len(stated) > 3:
        raise InputError("--source-cell takes one, two or three numbers: the spacing along x, y and z.")
    if not stated:
        stack.warnings.append(
            f"The file's cells are taken to be {cell_m:g} m wide. If they are not, give --source-cell."
        )
    if options.cell is None:
        stack.account.append(f"Cells of {cell_m:g} m were chosen, as in the file. See --cell.")
    spacing = stated or (cell_m,)
    steps = (spacing[0], spacing[min(1, len(spacing) - 1)])
    origin_m = np.add(stack.origin_m, grid_options.origin_m)
    edges = [start + step * np.arange(side + 1) for start, step, side in zip(origin_m, steps, shape, strict=False)]
    thickness_m = spacing[2] if len(spacing) == 3 else cell_m if shape[2] == 1 else spacing[0]
    layer_edges = _layer_edges(stack.heights_m, shape[2], thickness_m)
    ground_m = options.ground_m if options.given_datum == "sea-level" else 0.0
    # The lowest layer reaches as far down as up, but no cube may have its centre under the ground.
    if ground_m is not None and layer_edges[0] + cell_m / 2 < ground_m <= min(stack.heights_m, default=0):
        layer_edges[0] = ground_m
    return [*edges, layer_edges], cell_m


def _cropped(channel_map: ChannelMap, options: ImportOptions) -> ChannelMap:
    """The columns whose centres lie between the corners."""
    if options.crop is None:
        return channel_map
    places = (np.sort(np.reshape(options.crop, (2, 2)), axis=0) - channel_map.origin_m[:2]) / channel_map.cell_m - 0.5
    low, high = np.clip([np.ceil(places[0]), np.floor(places[1]) + 1], 0, channel_map.shape[:2]).astype(int)
    if (low >= high).any():
        raise InputError(
            f"--crop holds no cell of the grid, which spans {channel_map.describe_extent()}. Give X Y X Y in metres."
        )
    window = np.s_[low[0] : high[0], low[1] : high[1]]
    arrays = {name: value for name, value in vars(channel_map).items() if isinstance(value, np.ndarray)}
    uncut = ("masts", "mast_register", "sector_channel", "sector_row", "footprints", "assumed_footprints")
    arrays = {name: value for name, value in arrays.items() if name not in uncut}
    cut: dict[str, Any] = {
        name: value[:, *window] if name in ("sector_db", "sector_power_db") else value[window]
        for name, value in arrays.items()
    }
    return replace(channel_map, origin_m=tuple(channel_map.origin_m + np.r_[low, 0] * channel_map.cell_m), **cut)


def _from_map_file(path: Path, options: ImportOptions) -> Imported:
    stored = load_map(path)
    with naming(path):
        source = stored.with_heights(options.given_datum, options.ground_m).anchored_at(options.anchor)
    values_db = np.where(source.real, source.sinr_db, np.nan)
    grid = source
    if options.cell not in (None, source.cell_m):
        if source.roof_m is not None:
            raise InputError(
                f"{path} is a built place, and resampling could open cells that a building reaches into. Build it "
                f"again with --cell {options.cell:g}."
            )
        edges = [
            start + source.cell_m * np.arange(side + 1)
            for start, side in zip(source.origin_m, source.shape, strict=True)
        ]
        values_db, grid = resample(values_db, source.blocked, edges, options.cell or 0.0)
        kept = ("anchor_deg", "datum", "ground_m", "quantity", "masts", "mast_register", "assumptions")
        grid = replace(grid, **{name: getattr(source, name) for name in kept})
    result = replace(completed(values_db, grid), measured=grid.measured)
    lost = [
        name for name in ("measured", "serving") if getattr(source, name) is not None and getattr(grid, name) is None
    ]
    warnings = [f"Resampling leaves `{name}` out." for name in lost]
    warnings += [note for note in source.assumptions or () if note not in (stored.assumptions or ())]
    return Imported(
        _cropped(result, options), [f"Read the map file {path.name}: {describe_shape(source.shape)} cells"], warnings
    )


def _layer_edges(heights_m: list[float], layers: int, thickness_m: float) -> Floats:
    """A layer reaches halfway to the next."""
    if len(heights_m) > 1:
        padded = np.pad(heights_m, 1, "reflect", reflect_type="odd")
        return np.asarray((padded[:-1] + padded[1:]) / 2)
    return (heights_m[0] - thickness_m / 2 if heights_m else 0.0) + thickness_m * np.arange(layers + 1.0)
