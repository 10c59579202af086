"""A scenario folder of DeepMIMO 4: for each transmitter, the power of each path to each receiver."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ckm_field.importers.grids.stack import Stack
from ckm_field.readers.arrays import read_grid
from ckm_gym import InputError
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.maps import check_cells, describe_shape

_POWER = re.compile(r"power_t\d+_tx\d+_(r\d+)\.(mat|npz|npy)")
_OLDER = re.compile(r"BS\d+_(UE_\d+-\d+|BS)\.mat|.+\.\d+\.(CIR|DoA|DoD)\.mat")
_MOST_LAYERS = 64


def is_scenario(path: Path) -> bool:
    """Whether it is such a folder."""
    return path.is_dir() and any(_POWER.fullmatch(file.name) for file in path.iterdir())


def refuse_older_version(folder: Path) -> None:
    """Version 3 keeps the paths in MATLAB structures, which would be taken for tables of points."""
    names = [file.name for file in folder.iterdir()]
    if any(_OLDER.fullmatch(name) for name in names):
        raise InputError(
            f"{folder} is a scenario of DeepMIMO 3 or earlier, and ckm-gym reads those of version 4. With `pip install "
            "deepmimo`, fetch it in that form by deepmimo.download(NAME), or convert the ray tracer's own folder by "
            "deepmimo.convert(FOLDER)."
        )


def refuse_lone_file(path: Path) -> None:
    """Its array is [receiver, path], which would pass for a grid."""
    if _OLDER.fullmatch(path.name):
        refuse_older_version(path.parent)
    if _POWER.fullmatch(path.name):
        raise InputError(f"{path} is one file of a DeepMIMO scenario, and no grid. Give its folder, {path.parent}.")


def read_scenario(folder: Path, key: str | None, cell_m: float | None) -> Stack:
    """Linear gains, with the paths summed as power. DeepMIMO stores dBW for a transmitter of 0 dBW."""
    sets = defaultdict[str, list[Path]](list)
    for file in sorted(folder.iterdir()):
        if found := _POWER.fullmatch(file.name):
            sets[found[1]].append(file)
    if key not in (None, *sets):
        raise InputError(f"{folder} has no receivers {key!r}. Choose among {', '.join(sets)} with --key.")
    places = {name: _positions(files[0], "rx_pos") for name, files in sets.items() if key in (None, name)}
    chosen = max(places, key=lambda name: len(places[name]))
    points_m = places[chosen]
    files = sets[chosen]
    stack = Stack("gain", np.zeros(0), by_transmitter=True)
    stack.account.append(f"DeepMIMO: {len(files)} transmitter(s) and the {len(points_m):,} receivers of {chosen}")
    if others := sorted(sets.keys() - {chosen}):
        stack.warnings.append(f"The receivers of {', '.join(others)} are left out. Choose a set with --key.")
    cells, shape = _lay_out(stack, points_m, cell_m, folder, len(files))
    counts = np.maximum(np.bincount(cells, minlength=np.prod(shape)), 1)
    sums = [np.bincount(cells, _gains(file, points_m), len(counts)) for file in files]
    stack.values = (sums / counts).reshape(-1, *shape)
    if all(_beside(file, "tx_pos").exists() for file in files):
        stack.masts = np.array([[*_positions(file, "tx_pos")[0], 0.0] for file in files])
    return stack


def _beside(power: Path, name: str) -> Path:
    return power.with_name(power.name.replace("power", name, 1))


def _positions(power: Path, name: str) -> Floats:
    points_m = np.atleast_2d(read_grid(_beside(power, name), name)[1].squeeze()).astype(float)
    if points_m.ndim != 2 or points_m.shape[1] != 3 or not len(points_m) or not np.isfinite(points_m).all():
        raise InputError(f"{_beside(power, name)} does not hold finite rows of x, y and z. Download it again.")
    return points_m


def _gains(power: Path, points_m: Floats) -> Floats:
    paths_db = read_grid(power, "power")[1].astype(float)
    if paths_db.ndim != 2 or len(paths_db) != len(points_m) or (paths_db > 0).any():
        raise InputError(
            f"{power} holds {describe_shape(paths_db.shape)} values, and not a row of powers below 0 dBW for each of "
            f"the {len(points_m):,} receivers. Download it again."
        )
    if not np.array_equal(_positions(power, "rx_pos"), points_m):
        raise InputError(f"{power} has other receivers than the first transmitter. Move it to a folder of its own.")
    return np.asarray(np.nansum(10 ** (paths_db / 10), axis=1))


def _lay_out(
    stack: Stack, points_m: Floats, cell_m: float | None, folder: Path, transmitters: int
) -> tuple[np.ndarray, tuple[int, ...]]:
    """Give the stack its place. Returns each receiver's flat cell, and the grid."""
    ground_m = np.unique(points_m[:, :2], axis=0)
    if len(ground_m) < 4:
        raise InputError(f"{folder} has {len(ground_m)} receiver(s) in this set, which is no map. See --key.")
    low_m = ground_m.min(axis=0)
    spans_m = np.ptp(ground_m, axis=0)
    apart_m = float(np.median(KDTree(ground_m).query(ground_m, 2)[0][:, 1]))
    gaps_m = [np.diff(np.unique(axis.round(2))).min(initial=np.inf).clip(apart_m, None) for axis in ground_m.T]
    steps_m = np.where(spans_m > apart_m / 2, spans_m / np.maximum(np.rint(spans_m / gaps_m), 1), apart_m).round(6)
    offsets = (points_m[:, :2] - low_m) / steps_m
    if np.abs(offsets - np.rint(offsets)).max() > 0.1:
        if cell_m is None or cell_m < 1.5 * apart_m:
            raise InputError(
                f"The receivers of {folder} lie about {apart_m:.3g} m apart, on no grid along x and y. Give --cell "
                f"{2 * apart_m:.2g} or more, so that every cell holds some."
            )
        steps_m = np.full(2, cell_m)
    heights_m, layer = np.unique(points_m[:, 2].round(2), return_inverse=True)
    if len(heights_m) > _MOST_LAYERS or len(points_m) < 1.5 * len(ground_m):
        if len(heights_m) > 1:
            stack.warnings.append(
                f"The receivers are {heights_m[0]:g} to {heights_m[-1]:g} m high, and make one layer."
            )
        heights_m = np.median(points_m[:, 2:], axis=0)
        layer = np.zeros(len(points_m), int)
    index = np.column_stack([np.rint((points_m[:, :2] - low_m) / steps_m), layer])
    shape = tuple(int(side) + 1 for side in index.max(axis=0))
    check_cells((transmitters, *shape), f"The grid of {folder}", "Keep fewer transmitters in the folder.")
    stack.spacing_m = tuple(steps_m.tolist())
    stack.heights_m = heights_m.tolist()
    stack.origin_m = tuple((low_m - steps_m / 2).tolist())
    return np.ravel_multi_index(tuple(index.astype(np.int64).T), shape), shape
