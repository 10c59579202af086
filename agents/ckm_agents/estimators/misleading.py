"""Registers of masts that mislead, so that a network learns when to disregard one."""

from typing import Any

import numpy as np

_KINDS = {"absent": 0.3, "reflected": 0.3, "stale": 0.25, "misplaced": 0.15}


def misleading_register(masts: Any, rng: np.random.Generator) -> Any:
    """A spoiled copy of a register, or None."""
    kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
    if masts is None or kind == "absent":
        return None
    masts = masts.copy()
    count = len(masts)
    if kind == "reflected":  # The ground throws the main lobe upwards, so the lobes are not where the tilt puts them.
        masts["tilt_deg"] *= rng.uniform(-1.5, 0.5)
    if kind == "stale":
        masts["tilt_deg"] += rng.normal(0, 3, count)
        masts["azimuth_deg"] += rng.normal(0, 25, count)
        masts["power_dbm"] += rng.normal(0, 4, count)
    if kind == "misplaced":
        masts["x_m"] += rng.normal(0, 150)
        masts["y_m"] += rng.normal(0, 150)
    return masts
