"""A grid's values in dB, and the cells whose values no link has."""

import numpy as np

from ckm_field.importers import labels
from ckm_field.importers.grids.stack import Stack
from ckm_field.importers.options import GridOptions, ImportOptions
from ckm_field.importers.quantities import quantity_notes, to_db
from ckm_gym import InputError
from ckm_gym.kit.basics import Bools, Floats
from ckm_gym.kit.maps import MAX_ABS_DB, Quantity

_NO_SIGNAL_SHARE = 0.05
_MOST_GAIN_DB = -30.0  # Nearly all of a map's gains lie below this.


def in_db(stack: Stack, quantity: Quantity, options: ImportOptions, grid_options: GridOptions) -> tuple[Floats, Bools]:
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
    if np.isfinite(values_db).any():
        unread |= _stray_gains(values_db, quantity, options, grid_options, warnings)
    silent = unread | (~np.isfinite(values_db) if stack.by_transmitter else np.isinf(values_db))
    blocked = np.asarray(silent.all(axis=0))
    if count := int((blocked & ~unread.any(axis=0)).sum()):
        warnings.append(f"{count:,} cells with no finite value in dB, or no path, are taken as blocked.")
    values_db = np.where(silent, np.nan, values_db)
    warnings += _check_values(values_db[~np.isnan(values_db)], quantity, options.quantity)
    warnings += _about_the_buildings(stack, grid_options)
    return values_db, blocked


def _about_the_buildings(stack: Stack, options: GridOptions) -> list[str]:
    """Warn of a mask that has the signal inside its buildings, and none outside."""
    if stack.buildings is None or not stack.buildings.any() or stack.buildings.all():
        return []
    has_signal = np.isfinite(stack.values) & (stack.values != 0)
    for values, of_transmitter in zip(stack.values, has_signal, strict=True):
        levels, counts = np.unique(values[of_transmitter], return_counts=True)
        if len(levels) > 1 and counts.max() > _NO_SIGNAL_SHARE * values.size:  # One level that stands for none.
            of_transmitter &= values != levels[counts.argmax()]
    is_heard = has_signal.any(axis=0)
    if is_heard[stack.buildings].mean() <= 2 * is_heard[~stack.buildings].mean():
        return []
    cure = "leave --invert-buildings out" if options.invert_buildings else "add --invert-buildings"
    return [f"The signal is inside the buildings, and not in the open. If the mask is the wrong way round, {cure}."]


def _stray_gains(
    values_db: Floats, quantity: Quantity, options: ImportOptions, grid_options: GridOptions, warnings: list[str]
) -> Bools:
    """[x, y, z]: where one of a few gains is above 1, which no link has. Ray tracers give such beside an antenna."""
    known_db = values_db[np.isfinite(values_db)]
    may_be_gains = grid_options.noise_dbm is not None or options.quantity == "linear"
    are_gains = may_be_gains and quantity in ("unknown", "path-loss") and np.mean(known_db > _MOST_GAIN_DB) < 0.01
    is_stray = np.asarray((values_db > 0).any(axis=0) & are_gains)
    if is_stray.any():
        warnings.append(f"{is_stray.sum():,} cells have a gain above 1, which no link has. They are taken as blocked.")
    return is_stray


def _check_values(values_db: Floats, quantity: Quantity, given: str) -> list[str]:
    if values_db.size == 0:
        raise InputError("No cell has a value. Check --key and --fill.")
    if (largest := values_db[np.abs(values_db).argmax()]) and abs(largest) > MAX_ABS_DB:
        raise InputError(f"{largest:g} is no value in dB. Name fill values with --fill, or use --quantity linear.")
    constant = [f"Every cell holds {values_db[0]:g} dB. Check --key."] if np.ptp(values_db) == 0 else []
    return constant + quantity_notes(values_db, quantity, given)
