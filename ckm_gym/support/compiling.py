"""The decorators for compiled code, and the cache that processes share.

Compiled code allocates nothing: its caller passes the arrays for results and for scratch work. Without numba's
reference counting it compiles in under half the time and is called faster.
"""

import gc
import getpass
import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import config, event
from numba.core.compiler_lock import global_compiler_lock

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Widens a whole number in compiled code, so that its callee is compiled for one type.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
_sources: dict[str, set[str]] = {}  # By module: its file, and those of the compiled code that it calls.


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile on first use, and cache. The GIL is released, so that other threads of the process keep running."""
    folder, stamp = cache_folder(), _stamp(frozenset(_files_behind(function)))
    before = config.CACHE_DIR  # type: ignore[attr-defined]
    config.CACHE_DIR = str(folder / stamp) if folder else before  # type: ignore[attr-defined]
    try:
        compiled: Any = numba.njit(cache=folder is not None, nogil=True, **_OPTIONS, **options)(function)
    finally:
        config.CACHE_DIR = before  # type: ignore[attr-defined]
    compiled.compile = partial(_in_turn, compiled.compile)
    return cast(_Function, compiled)


def ordering_kernel(function: _Function) -> _Function:
    """A kernel that meets no NaN, so that `min` and `max` are one instruction each."""
    return kernel(function, fastmath={"nnan", "nsz"})


def helper(function: _Function) -> _Function:
    """A part of a kernel. Python cannot call it."""
    _files_behind(function)
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return cast(_Function, numba.njit(**options)(function))


def _files_behind(function: Callable[..., Any]) -> set[str]:
    if function.__module__ not in _sources:
        imported = [value for value in function.__globals__.values() if hasattr(type(value), "compile")]
        called = [_sources.get(getattr(value, "__module__", ""), set()) for value in imported]
        _sources[function.__module__] = {function.__code__.co_filename}.union(*called)
    return _sources[function.__module__]


@cache
def _stamp(files: frozenset[str]) -> str:
    """numba watches only the file that defines a kernel, so the folder's name stands for the files that it calls."""
    return hashlib.sha256(b"".join(sorted(Path(file).read_bytes() for file in files))).hexdigest()[:12]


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
    return Path(config.CACHE_DIR, "ckm-gym") if config.CACHE_DIR else None  # type: ignore[attr-defined]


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


class _Notice(event.Listener):
    """Says once in a process that it has begun to compile."""

    given = False

    def on_start(self, _: Any) -> None:
        if not self.given:
            self.given = True
            kept = (
                f"Later runs use the cache in {cache_folder()}."
                if cache_folder()
                else "Set NUMBA_CACHE_DIR to keep it."
            )
            print(f"ckm-gym is compiling, which takes some seconds. {kept}", file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _Notice()


@cache
def _folder_lock(process: int) -> AbstractContextManager[Any]:
    """Re-entrant, since kernels call kernels. A forked process needs its own."""
    from filelock import FileLock

    folder = cache_folder()
    return FileLock(folder / ".lock") if folder else nullcontext()


@contextmanager
def _turn() -> Iterator[None]:
    with global_compiler_lock, _folder_lock(os.getpid()), event.install_listener("numba:compile", _NOTICE):
        collecting = gc.isenabled()
        gc.disable()  # numba makes millions of small objects, and searching them for cycles took a sixth of the time.
        try:
            yield
        finally:
            if collecting:
                gc.enable()


def _in_turn(load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
    """One process compiles a kernel; the others wait, and then find it in the cache."""
    with _turn():
        return load_or_compile(signature)
