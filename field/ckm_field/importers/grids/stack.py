"""Gridded files as one array of known axes: [transmitter, x, y, z]."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckm_field.importers.options import GridOptions, ImportOptions
from ckm_field.importers.quantities import given_heights, height_in_name
from ckm_field.readers import images
from ckm_field.readers.arrays import looks_like_points, read_grid
from ckm_gym import InputError
from ckm_gym.kit.basics import Bools, Floats
from ckm_gym.kit.maps import check_cells, describe_shape

_MOST_GAIN = 1e-3  # No map in dB, and no linear SINR, stays between 0 and this.
_LEAST_SIDE = 8  # Of the ground in an array whose first axis may count transmitters.
_LEAST_LIST = 30
_SEER_BUILDINGS = Path("png", "buildings_complete")
_SEER_PIXEL_M = 1.0


@dataclass
class Stack:
    """What some files hold, and what they say of themselves."""

    name: str
    values: Floats  # [transmitter, x, y, z], as stored. A plain map has one transmitter.
    by_transmitter: bool = False
    top_level: int | None = None  # Of a picture's levels: the one that stands for the top of --value-range.
    buildings: Bools | None = None  # [x, y, z]
    heights_m: list[float] = field(default_factory=list)  # Of every layer, of the lowest, or of none.
    spacing_m: tuple[float, ...] = ()
    origin_m: tuple[float, float] = (0.0, 0.0)
    masts: Floats | None = None
    account: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_stack(paths: Sequence[Path], options: ImportOptions, grid_options: GridOptions) -> Stack:
    """Read one 2D or 3D file, or a 2D file for each layer."""
    stack = _read(paths[0], options, grid_options)
    layers = stack.values.shape[3]
    if len(paths) == 1:
        named = height_in_name(paths[0]) if layers == 1 and not options.height_m else None
        stack.heights_m = list(options.height_m) if named is None else [named]
        if len(stack.heights_m) not in (0, 1, layers) or sorted(set(stack.heights_m)) != stack.heights_m:
            raise InputError(f"--height-m takes the lowest layer's height, or {layers} rising heights.")
        if not stack.heights_m:
            stack.warnings.append("No height is given, so the map starts on the ground. See --height-m.")
        return stack
    check_cells((*stack.values.shape[:3], len(paths)), "The stack of files")
    by_height: dict[float, Stack] = {}
    for path, given_m in zip(paths, given_heights(paths, options.height_m), strict=True):
        height_m = height_in_name(path) if given_m is None else given_m
        if height_m is None or height_m in by_height:
            raise InputError(
                f"{path.name} has no height of its own. Give one for each file with --height-m, or in names such as "
                "h30m. To make a map of each file, give their folder."
            )
        by_height[height_m] = layer = _read(path, options, grid_options) if by_height else stack
        if layer.values.shape != (*stack.values.shape[:3], 1) or layer.top_level != stack.top_level:
            raise InputError(
                f"{path.name} is {describe_shape(layer.values.shape[1:])}, but each file must be one layer of "
                f"{describe_shape(stack.values.shape[1:3])}, with the same transmitters and the same kind of values."
            )
    ordered = [by_height[height_m] for height_m in sorted(by_height)]
    stack.buildings = np.concatenate(
        [np.zeros(layer.values.shape[1:], bool) if layer.buildings is None else layer.buildings for layer in ordered],
        axis=2,
    )
    stack.values = np.concatenate([layer.values for layer in ordered], axis=3)
    stack.heights_m = sorted(by_height)
    return stack


def _read(path: Path, options: ImportOptions, grid_options: GridOptions) -> Stack:
    name, stored = _stored(path, grid_options.key)
    top_level = _top_level(path, stored, options, grid_options)
    axes = grid_options.axes
    flip = set(grid_options.flip)
    if not flip <= set("xyz"):
        raise InputError(f"--flip takes x, y or z, not {grid_options.flip!r}.")
    stack = Stack(name, stored, "t" in (axes or "").lower(), top_level)
    if axes is None and top_level is not None and stored.ndim == 2:
        axes = "yx"
        flip = flip | {"y"}
        stack.account.append("It is read as a picture, with north at the top. See --axes and --flip.")
    if axes is None:
        _ask_for_axes(path, stored, options)
    elif stack.by_transmitter and options.quantity == "db" and _are_gains(stored):
        raise InputError(
            f"{path} holds values from 0 to {np.nanmax(stored):g}, which are no dB. Add --quantity linear."
        )
    stack.values = _oriented(path, stored, axes, flip).astype(float)
    if (drawn := _building_file(path, grid_options.buildings)) is not None:
        inside = (_stored(drawn, None)[1] > 0) != grid_options.invert_buildings
        if inside.shape not in (stored.shape, stored.shape[1:] if stack.by_transmitter else ()):
            raise InputError(
                f"{drawn} is {describe_shape(inside.shape)}, and {path} is {describe_shape(stored.shape)}. "
                "Give --buildings of the same size."
            )
        stack.buildings = _oriented(path, np.broadcast_to(inside, stored.shape), axes, flip)[0]
        marked = "black, or 0" if grid_options.invert_buildings else "not black, or not 0"
        stack.account.append(f"Buildings: the {inside.mean():.0%} of {drawn} that are {marked}")
        if drawn.parent.parts[-2:] == _SEER_BUILDINGS.parts:
            stack.spacing_m = (_SEER_PIXEL_M,)
    elif grid_options.invert_buildings:
        raise InputError("--invert-buildings turns the mask of --buildings round. Add that, or leave it out.")
    return stack


def _stored(path: Path, key: str | None) -> tuple[str, NDArray[Any]]:
    return (path.stem, images.read_image(path)) if path.suffix.lower() in images.SUFFIXES else read_grid(path, key)


def _top_level(path: Path, stored: NDArray[Any], options: ImportOptions, grid_options: GridOptions) -> int | None:
    """None for values that are no levels of a picture."""
    finite = stored[np.isfinite(stored)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    if grid_options.value_range is None:
        are_bytes = stored.dtype == np.uint8 or ((low, high) == (0, 255) and not (finite % 1).any())
        if path.suffix.lower() in images.SUFFIXES or (are_bytes and options.quantity == "db"):
            raise InputError(
                f"{path} holds the levels of a grey picture, from {low:g} to {high:g}, and not dB. Give the dB of "
                "black and of white with --value-range LOW HIGH, as its makers state them; 0 255 if the levels are dB."
            )
        return None
    if grid_options.value_range[0] == grid_options.value_range[1] or options.quantity == "linear":
        raise InputError("--value-range takes two different values in dB, so it does not go with --quantity linear.")
    top = 65535 if stored.dtype == np.uint16 else 1 if stored.dtype.kind == "f" and high <= 1 else 255
    if low < 0 or high > top:
        raise InputError(
            f"--value-range is for levels from 0 to 255, but {path} holds {low:g} to {high:g}. Leave it out."
        )
    return top


def _are_gains(stored: NDArray[Any]) -> bool:
    finite = stored[np.isfinite(stored)]
    return bool(finite.size and finite.min() >= 0 and 0 < finite.max() < _MOST_GAIN)


def _ask_for_axes(path: Path, stored: NDArray[Any], options: ImportOptions) -> None:
    """Refuse an array for which the default order of axes would be a guess."""
    if looks_like_points(stored):
        raise InputError(
            f"{path} holds a {describe_shape(stored.shape)} array that looks like a table of points, not a grid. Give "
            "its columns by number, as in --latitude-column 1 --longitude-column 2 --sinr-column 3; or if it is a "
            "grid, add --axes xy."
        )
    sides = sorted(stored.squeeze().shape)
    if len(sides) == 2 and sides[0] == 2 and sides[1] >= _LEAST_LIST:
        raise InputError(
            f"{path} holds a list of {sides[1]:,} pairs, such as distances and losses. A map needs a grid, or a table "
            "with positions. If it is a grid two cells wide, add --axes xy."
        )
    if stored.ndim != 3 or len(stored) >= min(stored.shape[1:]):
        return
    is_wide = min(stored.shape[1:]) >= _LEAST_SIDE and (len(stored) > 1 or options.quantity == "linear")
    if is_wide or _are_gains(stored):
        linear = " --quantity linear" if _are_gains(stored) or options.quantity == "linear" else ""
        raise InputError(
            f"{path} holds {describe_shape(stored.shape)} values, like a radio map of Sionna RT, whose axes are "
            f"[transmitter, y, x]. If it is one, give --axes tyx{linear}. If not, give its order, such as --axes xyz "
            "or --axes zyx."
        )


def _oriented(path: Path, values: NDArray[Any], given: str | None, flip: set[str]) -> NDArray[Any]:
    is_one_layer = given is None and values.ndim == 3 and values.shape.count(1) == 1  # On whichever axis.
    if is_one_layer or values.ndim > (len(given) if given else 3):
        values = values.squeeze()
    axes = (given or "xyz"[: values.ndim]).lower()
    spatial = values.ndim - ("t" in axes)
    if spatial not in (2, 3) or values.size == 0:
        raise InputError(f"{path} holds an array of shape {values.shape}; a map has two or three axes. Check --key.")
    if sorted(axes.replace("t", "", 1)) != list("xyz"[:spatial]):
        raise InputError(
            f"{path} has {values.ndim} axes, so --axes is an order of {'xyz'[: values.ndim]}, or has t for the "
            "transmitter."
        )
    values = values.transpose([axes.index(axis) for axis in sorted(axes)])
    values = np.expand_dims(values, [at for at, axis in enumerate("txyz") if axis not in axes])
    return np.flip(values, tuple("txyz".index(axis) for axis in flip))


def _building_file(path: Path, given: Path | None) -> Path | None:
    """RadioMapSeer keeps those of gain/MODEL/CITY_TRANSMITTER.png in png/buildings_complete/CITY.png."""
    model = path.resolve().parent
    if given is None and model.parent.name == "gain" and (model.parent.parent / _SEER_BUILDINGS).is_dir():
        given = model.parent.parent / _SEER_BUILDINGS
    if given is None or not given.is_dir():
        return given
    names = dict.fromkeys([path.name, path.stem.partition("_")[0] + path.suffix])
    if found := [given / name for name in names if (given / name).is_file()]:
        return found[0]
    raise InputError(f"{given} has no {' or '.join(names)} for {path.name}. Name its buildings with --buildings.")
