"""From gridded files to a map: orient, mark blocked cells, convert to dB, and resample to cubes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ckm_field.importers import labels
from ckm_field.importers.grids import deepmimo
from ckm_field.importers.grids.resampling import resample
from ckm_field.importers.grids.stack import Stack, read_stack
from ckm_field.importers.options import GridOptions, ImportOptions
from ckm_field.importers.quantities import quantity_named, quantity_notes, to_db
from ckm_field.importers.records import naming
from ckm_field.importers.survey import Imported, completed
from ckm_gym import ChannelMap, InputError, load_map
from ckm_gym.kit.basics import Bools, Floats
from ckm_gym.kit.maps import MAX_ABS_DB, Quantity, array_shapes, describe_shape, with_powers, with_sectors

_USUAL_POWER_DBM = 44.0  # Sionna RT's default.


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
        deepmimo.refuse_lone_file(paths[0])
        stack = read_stack(paths, options, grid_options)
    quantity = quantity_named(stack.name, options.quantity)
    quantity = quantity_named(paths[0].stem, options.quantity) if quantity == "unknown" else quantity
    values_db, blocked = _in_db(stack, quantity, options, grid_options)
    edges, cell_m = _edges(stack, options, grid_options)
    resampled = [resample(own_db, blocked, edges, cell_m) for own_db in values_db]
    grid = replace(resampled[0][1], anchor_deg=options.anchor, quantity=quantity, masts=stack.masts)
    grid = grid.with_heights(options.given_datum, options.ground_m)
    shares = ", ".join(f"{share:.1%}" for share in blocked.mean(axis=(0, 1))[:12])
    stack.account.insert(
        0,
        f"Read {describe_shape(blocked.shape)} values from {len(paths)} file(s); blocked, from the lowest layer up: "
        f"{shares}",
    )
    if stack.by_transmitter or grid_options.noise_dbm is not None or grid_options.power_dbm:
        imported = _served(np.array([own_db for own_db, _ in resampled]), grid, grid_options, stack.account)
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


def _in_db(stack: Stack, quantity: Quantity, options: ImportOptions, grid_options: GridOptions) -> tuple[Floats, Bools]:
    """[transmitter, x, y, z], with NaN for no value; and the blocked cells, which no transmitter reaches."""
    values = stack.values
    warnings = stack.warnings
    unread = labels.filled(values, options.fill_values, warnings)
    unread |= False if stack.buildings is None else stack.buildings
    levels_are_db = tuple(grid_options.value_range or ()) == (0, stack.top_level)
    if stack.top_level is not None and grid_options.value_range is not None and not levels_are_db:
        low, high = grid_options.value_range
        if (black := ((values == 0) & ~unread).mean()) and stack.buildings is None:
            warnings.append(
                f"{black:.0%} of the cells are black, and are read as {low:g} dB. If they are buildings, add "
                "--buildings or --fill 0."
            )
        values = low + (high - low) * values / stack.top_level
        stack.account.append(f"Levels from 0 to {stack.top_level} stand for {low:g} to {high:g}")
    else:
        form = "path-loss" if (quantity, options.quantity) == ("path-loss", "db") else options.quantity
        unread |= labels.labelled(np.where(unread, np.nan, values), form, warnings)
    values_db = to_db(np.where(unread, np.nan, values), quantity, options.quantity)
    silent = unread | (~np.isfinite(values_db) if stack.by_transmitter else np.isinf(values_db))
    blocked = np.asarray(silent.all(axis=0))
    if count := int((blocked & ~unread.any(axis=0)).sum()):
        warnings.append(f"{count:,} cells with no finite value in dB, or no path, are taken as blocked.")
    values_db = np.where(silent, np.nan, values_db)
    warnings += _check_values(values_db[~np.isnan(values_db)], quantity, options.quantity)
    return values_db, blocked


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
    return [*edges, _layer_edges(stack.heights_m, shape[2], thickness_m)], cell_m


def _served(gains_db: Floats, grid: ChannelMap, options: GridOptions, account: list[str]) -> ChannelMap:
    """Each cell is served by its strongest transmitter. With a noise level, the others interfere."""
    count = len(gains_db)
    noise_dbm = options.noise_dbm
    if len(options.power_dbm) not in (0, 1, count) or (options.power_dbm and noise_dbm is None):
        raise InputError(
            f"--power-dbm takes one value, or one for each of {count} transmitters, and needs --noise-dbm."
        )
    if noise_dbm is not None and grid.quantity in ("sinr", "outage-probability"):
        raise InputError(
            "--noise-dbm turns gains into SINR, and these values allow for the noise already. Leave it out."
        )
    if noise_dbm is not None:
        power_dbm = options.power_dbm or (_USUAL_POWER_DBM,)
        gains_db = gains_db + np.reshape(power_dbm, (-1, 1, 1, 1)) - noise_dbm
    reached = ~np.isnan(gains_db).all(axis=0) & ~grid.blocked
    power = np.nan_to_num(10 ** (gains_db.clip(-300, 300) / 10))
    best = power.max(axis=0)
    serving = np.where(reached, power.argmax(axis=0), -1)
    grid = replace(grid, blocked=~reached, serving=serving)
    by_cell = power.reshape(count, -1)
    if noise_dbm is None:
        account.append(f"The map holds the best of {count} transmitter(s). For SINR and for `load`, add --noise-dbm.")
    else:
        best = best / (np.sort(power, axis=0)[:-1].sum(axis=0) + 1)
        grid = with_powers(replace(grid, quantity="sinr"), by_cell)
        sent = ", ".join(f"{level_dbm:g}" for level_dbm in power_dbm)
        account.append(
            f"The map holds the SINR of {count} transmitter(s) of {sent} dBm on one channel. See --power-dbm."
        )
    return completed(10 * np.log10(np.where(reached, best, np.nan)), with_sectors(grid, by_cell))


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
    uncut = ("masts", "sector_channel", "footprints", "assumed_footprints")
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
        kept = ("anchor_deg", "datum", "ground_m", "quantity", "masts", "assumptions")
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


def _check_values(values_db: Floats, quantity: Quantity, given: str) -> list[str]:
    if values_db.size == 0:
        raise InputError("No cell has a value. Check --key and --fill.")
    if (largest := values_db[np.abs(values_db).argmax()]) and abs(largest) > MAX_ABS_DB:
        raise InputError(f"{largest:g} is no value in dB. Name fill values with --fill, or use --quantity linear.")
    constant = [f"Every cell holds {values_db[0]:g} dB. Check --key."] if np.ptp(values_db) == 0 else []
    return constant + quantity_notes(values_db, quantity, given)


def _layer_edges(heights_m: list[float], layers: int, thickness_m: float) -> Floats:
    """A layer reaches halfway to the next."""
    if len(heights_m) > 1:
        padded = np.pad(heights_m, 1, "reflect", reflect_type="odd")
        return np.asarray((padded[:-1] + padded[1:]) / 2)
    return (heights_m[0] - thickness_m / 2 if heights_m else 0.0) + thickness_m * np.arange(layers + 1.0)
