"""Values that stand for "building" or "no data" among readings."""

from collections.abc import Sequence

import numpy as np

from ckm_gym.kit.basics import Bools, Floats, Ints
from ckm_gym.kit.maps import MAX_ABS_DB

_BEYOND_ANY_LINK_DB = 200.0
_APART_DB = 20.0  # No readings leave such a gap before a few outermost values.
MOST_LABELS = 4
_PLATEAU_SHARE = 0.02


def filled(values: Floats, marks: Sequence[float], warnings: list[str]) -> Bools:
    """The cells that hold a value of `--fill`."""
    found = np.zeros(values.shape, bool)
    for mark in marks:
        cells = np.isclose(values, mark, rtol=1e-6, atol=0, equal_nan=True)
        found |= cells
        if not cells.any():
            warnings.append(f"No cell holds the --fill value {mark:g}.")
    return found


def labelled(values: Floats, form: str, warnings: list[str]) -> Bools:
    """The cells whose value no link has. `form` is that of `--quantity`."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if not len(levels) or form == "outage-probability":
        return np.zeros(values.shape, bool)
    is_label = _labels_of_linear(levels, counts) if form == "linear" else _labels_of_db(levels, counts, form)
    for level, count in zip(levels[is_label], counts[is_label], strict=True):
        warnings.append(f"{level:g} is taken as a fill value, and its {count:,} cells as blocked. See --fill.")
    for end in {0, len(levels) - 1} if form != "linear" else ():
        if not is_label[end] and counts[end] > max(_PLATEAU_SHARE * values.size, 10):
            warnings.append(
                f"{counts[end] / values.size:.0%} of the cells hold exactly {levels[end]:g}. If that means no value, "
                f"add --fill {levels[end]:g}."
            )
    return np.isin(values, levels[is_label])


def _labels_of_db(levels: Floats, counts: Ints, form: str) -> Bools:
    is_label = (levels == 0) & (form == "path-loss") & (levels * levels[0] >= 0).all()
    plausible = levels[np.abs(levels) < _BEYOND_ANY_LINK_DB]
    for side in (-1, 1):
        far = side * levels >= _BEYOND_ANY_LINK_DB
        if len(plausible) and 0 < far.sum() <= MOST_LABELS:
            is_apart = (side * levels[far]).min() - (side * plausible).max() >= _APART_DB
            is_label |= far & is_apart & ((counts > 1) | (np.abs(levels) <= MAX_ABS_DB))
        end = 0 if side < 0 else -1
        is_label[end] |= far[end] and counts[end] > 1 and (side < 0 or form == "path-loss" or levels[end] > 300)
    rest = np.flatnonzero(~is_label)
    # Among gains or powers, a repeated 0 or 1 far above all others.
    if len(rest) > 10 and levels[rest[-1]] >= 0 and counts[rest[-1]] > 1 and levels[rest[-2]] < -2 * _APART_DB:
        is_label[rest[-1]] = True
    return np.asarray(is_label)


def _labels_of_linear(levels: Floats, counts: Ints) -> Bools:
    """Among gains, a repeated value of 1 or more that is 40 dB above all the others."""
    is_label = (levels >= 1) & (counts > 1)
    rest = levels[~is_label]
    return np.asarray(is_label & (is_label.sum() <= MOST_LABELS and len(rest) > 10 and rest.max() < 1e-4))
