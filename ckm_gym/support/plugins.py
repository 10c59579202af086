"""Other people's code, by entry point or as `module:Class` and `file.py:Class`."""

import hashlib
import importlib
import os
import sys
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from ckm_gym.support.errors import InputError

RUN_FOLDER = "run-folder"  # In each group, the entry point that opens a training run.
RUN_CONFIG = "config.json"
RUN_WEIGHTS = "weights.safetensors"
_set_aside: dict[Path, dict[str, ModuleType]] = {}  # By folder of users' code: its modules that another's hide.


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """A group's entry points by name."""
    return {point.name: point for point in entry_points(group=group)}


def load_installed(group: str, name: str) -> Any:
    """What an entry point names."""
    try:
        return installed(group)[name].load()
    except ModuleNotFoundError as error:
        raise missing_extra(repr(name), "train", error) from error


def missing_extra(what: str, extra: str, error: ModuleNotFoundError) -> InputError:
    """The error for a feature whose optional dependencies are not installed."""
    return InputError(f"{what} needs {error.name}, which is not installed. In a checkout: pip install '.[{extra}]'.")


def load_named(kind: str, source: str, folder: Path | None = None) -> Any:
    """`package.module:Class` or `path/to/file.py:Class`, as seen from `folder` or else the working directory."""
    try:
        return getattr(_module(source, folder or Path.cwd()), source.rpartition(":")[2])
    except Exception as error:
        raise InputError(
            f"Cannot load the {kind} {source!r} ({type(error).__name__}: {error}). "
            "Write it as module:Class or file.py:Class."
        ) from error


def files_of(kind: str, source: str, folder: Path | None = None) -> list[Path]:
    """The file that defines what `load_named` gives. Code that was typed into an interpreter or a notebook has none."""
    defined_in = sys.modules.get(getattr(load_named(kind, source, folder), "__module__", ""))
    names = (getattr(module, "__file__", None) for module in (defined_in, _module(source, folder or Path.cwd())))
    return [Path(name) for name in names if name and Path(name).is_file()][:1]


def is_run_folder(text: str | Path) -> bool:
    """Whether a text is the path of a training run."""
    return os.path.isfile(Path(text, RUN_CONFIG))  # noqa: PTH113 (it never raises, however long the text)


def files_named_in(value: Any) -> list[Path]:
    """Find the files that a setting names, at any depth.

    A folder stands for the files in it, unless the command runs there and so may write there too.
    """
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [path for item in value for path in files_named_in(item)]
    if not isinstance(value, str | os.PathLike) or not os.path.exists(value):  # noqa: PTH110 (it never raises)
        return []
    path = Path(value).resolve()
    if not path.is_dir():
        return [path] if path.is_file() else []
    if Path.cwd().resolve().is_relative_to(path):
        return []
    return [file for file in sorted(path.rglob("*")) if file.is_file() and "__pycache__" not in file.parts]


def _module(source: str, folder: Path) -> ModuleType:
    name = source.rpartition(":")[0]
    if not name.endswith(".py"):
        _enter(folder.resolve())
        return importlib.import_module(name)
    path = (folder / name).resolve()
    code = path.read_bytes()
    _enter(path.parent)
    # Named by place and content: two files of one name are two modules, and an edited file is read again.
    name = f"{path.stem}_{hashlib.sha256(bytes(path) + code).hexdigest()[:12]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(code, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _enter(folder: Path) -> None:
    """Let code in `folder` import its own neighbours, though another folder's have the same names."""
    here = {path.stem for path in folder.iterdir() if path.suffix == ".py" or path.is_dir()}
    for top in here & sys.modules.keys():
        places = [*getattr(sys.modules[top], "__path__", [])] or [getattr(sys.modules[top], "__file__", None) or ""]
        home = Path(places[0]).parent
        if home != folder and home in _set_aside and not top.startswith("ckm_"):
            names = [name for name in sys.modules if name.partition(".")[0] == top]
            _set_aside[home] |= {name: sys.modules.pop(name) for name in names}
    sys.modules.update(_set_aside.get(folder, {}))
    _set_aside[folder] = {}
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
    importlib.invalidate_caches()
