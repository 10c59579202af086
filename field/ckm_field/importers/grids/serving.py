"""From each transmitter's gain or power to the serving one, and to SINR."""

from dataclasses import replace

import numpy as np

from ckm_field.importers.grids.stack import Stack
from ckm_field.importers.options import GridOptions, ImportOptions
from ckm_field.importers.survey import completed
from ckm_gym import ChannelMap, InputError
from ckm_gym.kit.basics import Bools, Floats
from ckm_gym.kit.maps import Quantity, with_powers, with_sectors

_USUAL_POWER_DBM = 44.0  # Sionna RT's default.


def as_power(values_db: Floats, blocked: Bools, is_by_transmitter: bool) -> Floats:
    """Turn dB into power. A transmitter that is not heard in a free cell has the power 0 there."""
    power = 10 ** (values_db.clip(-300, 300) / 10)
    return np.where(blocked, np.nan, np.nan_to_num(power)) if is_by_transmitter else power


def served(power: Floats, grid: ChannelMap, options: ImportOptions, radio: GridOptions, stack: Stack) -> ChannelMap:
    """Each cell is served by its strongest transmitter. With a noise level, the others interfere."""
    count = len(power)
    if len(radio.power_dbm) not in (0, 1, count) or (radio.power_dbm and radio.noise_dbm is None):
        raise InputError(
            f"--power-dbm takes one value, or one for each of {count} transmitters, and needs --noise-dbm."
        )
    if radio.noise_dbm is not None and grid.quantity in ("sinr", "outage-probability"):
        raise InputError(
            "--noise-dbm turns gains into SINR, and these values allow for the noise already. Leave it out."
        )
    power = np.nan_to_num(power)
    if radio.noise_dbm is not None:
        to_dbm = _decibels_to_dbm(count, grid.quantity, options, radio, stack)
        power *= 10 ** ((np.reshape(to_dbm, (-1, 1, 1, 1)) - radio.noise_dbm) / 10)
    best = power.max(axis=0)
    reached = (best > 0) & ~grid.blocked
    grid = replace(grid, blocked=~reached, serving=np.where(reached, power.argmax(axis=0), -1))
    by_cell = power.reshape(count, -1)
    if radio.noise_dbm is None:
        stack.account.append(
            f"The map holds the best of {count} transmitter(s). For SINR and for `load`, add --noise-dbm."
        )
    else:
        best = best / (np.sort(power, axis=0)[:-1].sum(axis=0) + 1)
        grid = with_powers(replace(grid, quantity="sinr"), by_cell)
    return completed(10 * np.log10(np.where(reached, best, np.nan)), with_sectors(grid, by_cell))


def _decibels_to_dbm(
    count: int, quantity: Quantity, options: ImportOptions, radio: GridOptions, stack: Stack
) -> tuple[float, ...]:
    """What turns the file's values into received power: the transmitters' power, unless they hold that already."""
    if quantity == "power" and not radio.power_dbm:
        is_linear = options.quantity == "linear"
        stack.account.append(f"The map holds the SINR of {count} transmitter(s) on one channel.")
        stack.warnings.append(
            f"By their name the values are received power, so they are read as {'watts' if is_linear else 'dBm'}, and "
            f"no transmit power is added. If they are gains, add --power-dbm {_USUAL_POWER_DBM:g}."
        )
        return (30.0 if is_linear else 0.0,)
    power_dbm = radio.power_dbm or (_USUAL_POWER_DBM,)
    sent = ", ".join(f"{level_dbm:g}" for level_dbm in power_dbm)
    stack.account.append(
        f"The map holds the SINR of {count} transmitter(s) of {sent} dBm on one channel. See --power-dbm."
    )
    if quantity == "power":
        stack.warnings.append(
            "By their name the values are received power, but --power-dbm is added to them as to gains. If they are "
            "no gains, leave it out."
        )
    return power_dbm
