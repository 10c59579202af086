"""Where compiled kernels are kept, and when a kept kernel is out of date."""

import getpass
import hashlib
import os
import re
import stat
import sys
import tempfile
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

COMPILED_MARK = "_is_compiled_code"  # An attribute of every kernel and helper.
_PLAIN_DATA = (int, float, str, bytes, tuple, np.generic, np.dtype, np.ndarray)
_SWITCHES = ("NUMBA_BOUNDSCHECK", "CKM_GYM_STOCK_NUMBA")  # Environment variables that change the machine code.
_COMPILER_FILES = ("compiling.py", "numba_internals.py")


class _Content(NamedTuple):
    digest: bytes  # Of a module's file and constants.
    imports: set[str]  # The modules whose code it takes in.


def stamp(module: str) -> str:
    """Name the cache folder of a module's kernels. numba by itself watches only the file that defines a kernel.

    The name stands for all that can end up in the machine code: the file, the constants that it imports, and in turn
    the modules of the compiled code, the records and the modules that it imports.
    """
    found = {module: _content(module)}
    while waiting := {name for content in found.values() for name in content.imports} - found.keys():
        found |= {name: _content(name) for name in waiting}
    digests = [found[name].digest for name in sorted(found)]
    compiler = [Path(__file__).with_name(name).read_bytes() for name in _COMPILER_FILES]
    switches = [f"{name}={os.environ.get(name, '')}".encode() for name in _SWITCHES]
    return hashlib.sha256(b"".join(digests + compiler + switches)).hexdigest()[:12]


@cache
def _content(module: str) -> _Content:
    names = vars(sys.modules[module])
    digest = hashlib.sha256(Path(names["__file__"]).read_bytes())
    imports = set()
    for name, value in list(names.items()):
        if name.startswith("__"):
            continue
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None) or ""
        is_code = isinstance(value, ModuleType) or hasattr(value, COMPILED_MARK) or hasattr(value, "_fields")
        if isinstance(value, _PLAIN_DATA):
            shown = value.tolist() if isinstance(value, np.ndarray) else value
            digest.update(re.sub(" at 0x[0-9a-fA-F]+", "", f"{name}={shown!r}").encode())
        elif is_code and _is_edited_with(home, module):
            imports.add(home)
    return _Content(digest.digest(), imports)


def _is_edited_with(home: str, module: str) -> bool:
    """Whether a module is ours, of the same package, or a script's neighbour; and not of Python or another library."""
    file = getattr(sys.modules.get(home), "__file__", None)
    if not file or home.startswith("ckm_") or home.partition(".")[0] == module.partition(".")[0]:
        return bool(file)
    return Path(file).parent == Path(vars(sys.modules[module])["__file__"]).parent


@cache
def cache_folder() -> Path | None:
    """The first place that can be written: `NUMBA_CACHE_DIR`, the package, the user's cache, the temporary folder."""
    for place in (_chosen_folder, _package_folder, _user_folder, _private_temporary_folder):
        try:
            if folder := place():
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except (OSError, KeyError, RuntimeError):  # The last two: a user with no name or no home.
            continue
    return None


def _chosen_folder() -> Path | None:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen, "ckm-gym") if chosen else None


def _package_folder() -> Path:
    return Path(__file__).parents[1] / "__pycache__" / "kernels"


def _user_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ckm-gym")


def _private_temporary_folder() -> Path | None:
    """The cache holds machine code, so a folder that someone else could have written to is not used."""
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir(), f"ckm-gym-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    ours = os.name == "nt" or (status.st_uid == user and status.st_mode == stat.S_IFDIR | 0o700)
    return folder if ours else None
