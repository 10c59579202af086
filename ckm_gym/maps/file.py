"""The map file: a compressed .npz with a version and `ChannelMap`'s fields as keys."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.maps.limits import MAX_CELLS, MAX_LINK_CELLS
from ckm_gym.maps.numpy_files import array_shapes, read_array, read_word
from ckm_gym.support.errors import InputError
from ckm_gym.support.files import atomic, check_version, require_new_file

# No version needs an upgrade: each only adds fields, whose defaults mean that they are unknown.
FORMAT_VERSION = 5
_WORDS = ("datum", "quantity", "assumptions")
_KEYS = tuple(spec.name for spec in fields(ChannelMap))


def load_map(path: str | os.PathLike[str]) -> ChannelMap:
    """Read a map file. Nothing in it is unpickled."""
    path = Path(path)
    present = array_shapes(path)
    if "format_version" in present:
        version = read_array(path, "format_version")
        whole = version.size == 1 and float(version.item()).is_integer()
        check_version(path, int(version.item()) if whole else None, FORMAT_VERSION)
    missing = [key for key in ("format_version", "sinr_db", "cell_m") if key not in present]
    if missing:
        raise InputError(f"{path} is not a map file: it lacks {', '.join(missing)}. Convert it with `ckm-map import`.")
    arrays: dict[str, Any] = {
        key: read_word(path, key)
        if key in _WORDS
        else read_array(path, key, MAX_LINK_CELLS if key in ("sector_db", "sector_power_db") else MAX_CELLS)
        for key in _KEYS
        if key in present
    }
    try:
        return ChannelMap(**arrays)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def save_map(channel_map: ChannelMap, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a map file atomically. An existing file is kept unless `overwrite` is set."""
    path = Path(path)
    if not overwrite:
        require_new_file(path)
    arrays = {key: getattr(channel_map, key) for key in _KEYS if getattr(channel_map, key) is not None}
    arrays |= {"assumptions": "\n".join(arrays["assumptions"])} if "assumptions" in arrays else {}
    with atomic(path, overwrite) as scratch, scratch.open("wb") as stream:
        np.savez_compressed(stream, format_version=FORMAT_VERSION, **arrays)
