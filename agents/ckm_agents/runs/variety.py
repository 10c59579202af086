"""The broad family of cities that `varied` runs train on, so that they learn radio and not one network."""

from typing import Any

import numpy as np


def varied_settings(rng: np.random.Generator) -> dict[str, Any]:
    """Environment settings for one mission. The `grid` layout is left out, to be tested on unseen."""
    settings: dict[str, Any] = {}
    if rng.random() < 0.4:
        return settings
    settings["buildings"] = "mixed"
    if rng.random() < 0.8:
        settings |= {"layout": "random", "sites": int(rng.integers(4, 12)), "city_m": float(rng.uniform(1200, 2400))}
    if rng.random() < 0.5:
        settings |= {
            "tilt_deg": float(rng.uniform(4, 14)),
            "mast_m": float(rng.uniform(20, 45)),
            "floor_m": float(rng.uniform(30, 130)),
            "threshold_db": float(rng.uniform(-3, 4)),
        }
    if rng.random() < 0.35:
        settings |= {"shadowing_db": float(rng.uniform(0.5, 5)), "shadowing_m": float(rng.uniform(0, 30))}
    if rng.random() < 0.3:
        settings |= {"missing": float(rng.uniform(0.3, 0.98)), "mask": str(rng.choice(["random", "patches"]))}
    return settings
