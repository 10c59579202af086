"""Trace an SINR map with Sionna RT (pip install sionna-rt), for `ckm-eval --map sionna.npz`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ckm_gym import ChannelMap, save_map

CELL_M = 20.0
HEIGHTS_M = (110.0, 130.0, 150.0)  # One cell apart, and above the roofs, so that no cell is blocked.
MASTS_M = ([8.5, 21, 27], [-250, 150, 45], [220, -180, 45])


def from_sionna(radio_maps: Sequence[Any]) -> ChannelMap:
    """Stack horizontal radio maps with square cells, the lowest first, which lie one cell apart."""
    # Sionna's SINR is linear and indexed [transmitter, y, x]; a cell that no ray reached holds 0.
    best = np.stack([radio_map.sinr.numpy().max(axis=0).T for radio_map in radio_maps], axis=-1)
    centres_m = radio_maps[0].cell_centers.numpy()
    cell_m = float(centres_m[0, 1, 0] - centres_m[0, 0, 0])
    return ChannelMap(10 * np.log10(np.maximum(best, 1e-4)), cell_m, tuple(centres_m[0, 0] - cell_m / 2))


def trace() -> list[Any]:
    """A radio map of Sionna's Munich scene at each height."""
    from sionna import rt

    scene = rt.load_scene(rt.scene.munich)
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for index, position in enumerate(MASTS_M):
        scene.add(rt.Transmitter(f"mast-{index}", position, power_dbm=20))
    plane = {"cell_size": [CELL_M, CELL_M], "size": [800, 600], "orientation": [0, 0, 0]}
    return [rt.RadioMapSolver()(scene, center=[0, 0, height_m], **plane) for height_m in HEIGHTS_M]


if __name__ == "__main__":
    save_map(from_sionna(trace()), "sionna.npz")
