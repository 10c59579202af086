"""Several maps, as users name them. Files are checked once, and read again when they are needed."""

import os
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.maps.file import load_map
from ckm_gym.support.arrays import Cell
from ckm_gym.support.errors import InputError
from ckm_gym.support.memory import Recent

_LOADED = Recent[ChannelMap](200_000_000, lambda held: sum(getattr(part, "nbytes", 0) for part in vars(held).values()))


class Outline(NamedTuple):
    """What settings are checked against."""

    shape: Cell
    has_sectors: bool
    has_powers: bool = False


class _File(NamedTuple):
    """A file as it was when it was checked."""

    path: Path
    size: int
    modified_ns: int

    @classmethod
    def now(cls, path: Path) -> "_File":
        try:
            status = path.stat()
        except OSError as error:
            raise InputError(f"{path} was not found ({error.strerror}). Check the path.") from error
        return cls(path.resolve(), status.st_size, status.st_mtime_ns)


@dataclass(frozen=True, eq=False)
class NamedMap:
    """One map of a task, held in memory or left in its file."""

    name: str
    outline: Outline
    content: ChannelMap | _File

    def load(self) -> ChannelMap:
        """The map, which is shared and must not be changed."""
        if isinstance(self.content, ChannelMap):
            return self.content
        if _File.now(self.content.path) != self.content:
            raise InputError(f"{self.content.path} has changed while it was in use. Make the environment again.")
        return _loaded(self.content)


def map_files(given: object) -> list[Path]:
    """The files that a `map` setting names. A folder stands for its .npz files, in the order of their names."""
    return [item for item in map_items(given) if isinstance(item, Path)]


def named_maps(given: object) -> tuple[NamedMap, ...]:
    """Check a map, a file, a folder or a list of these. A lone file is held in memory."""
    if not (items := map_items(given)):
        raise InputError("map is an empty list. Give at least one map, or leave it out for simulated cities.")
    maps = []
    stems = Counter(item.stem for item in items if isinstance(item, Path))
    for number, item in enumerate(items):
        if isinstance(item, ChannelMap):
            maps.append(NamedMap(f"map-{number}", outline_of(item, "The map"), replace(item)))
        elif isinstance(item, Path):
            file = _File.now(item)
            name = item.stem if stems[item.stem] == 1 else f"{item.stem}-{number}"
            maps.append(NamedMap(name, _outline_of_file(file), file if len(items) > 1 else _loaded(file)))
        else:
            raise InputError(
                "map must be the path of a map file or of a folder of them, a ChannelMap, a list of these, or a "
                f"function from a NumPy generator to a ChannelMap, not {type(item).__name__}."
            )
    return tuple(maps)


def outline_of(channel_map: ChannelMap, name: object) -> Outline:
    """Refuses a map that cannot be flown."""
    if gaps := int((np.isnan(channel_map.sinr_db) & ~channel_map.blocked).sum()):
        raise InputError(
            f"{name} has no value in {gaps:,} free cells, so flights on it cannot be scored. "
            "Let `ckm-map import` interpolate them, or plan on it with `ckm-plan`."
        )
    return Outline(channel_map.shape, channel_map.serving is not None, channel_map.has_powers)


def map_items(given: object) -> list[object]:
    """The maps that a `map` setting names, with each file as a `Path`."""
    if isinstance(given, str | os.PathLike):
        path = Path(given)
        if not os.path.isdir(path):  # noqa: PTH112 (which, unlike `Path.is_dir`, takes any text)
            return [path]
        files = sorted(file for file in path.iterdir() if file.suffix.lower() == ".npz" and file.name[0] != ".")
        if not files:
            raise InputError(f"The folder {path} holds no .npz map file. Make some with `ckm-map import`.")
        return list(files)
    return [item for part in given for item in map_items(part)] if isinstance(given, list | tuple) else [given]


def _loaded(file: _File) -> ChannelMap:
    return _LOADED.get(file, lambda: load_map(file.path))


@lru_cache(maxsize=100_000)
def _outline_of_file(file: _File) -> Outline:
    return outline_of(_loaded(file), file.path)
