"""The decorators for compiled code, and a clock that leaves compiling out.

Compiled code allocates nothing: its caller passes the arrays for results and for scratch work.
"""

import importlib
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic, register_jitable

from ckm_gym.support import numba_internals
from ckm_gym.support.kernel_cache import COMPILED_MARK, cache_folder, stamp

_Function = TypeVar("_Function", bound=Callable[..., Any])
_CONFIG: Any = numba.config
_OPTIONS: dict[str, Any] = numba_internals.OPTIONS | {"error_model": "numpy"}
IS_INTERPRETED = bool(_CONFIG.DISABLE_JIT)
# Widens a whole number in compiled code, so that its callee is compiled for one type.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile a function on first use, and cache it. The GIL is released, so that other threads keep running."""
    if IS_INTERPRETED:  # Compiled code wraps around and divides by zero in silence.
        return np.errstate(all="ignore")(function)
    folder = cache_folder()
    users_folder = _CONFIG.CACHE_DIR
    if folder:
        _CONFIG.CACHE_DIR = str(folder / stamp(function.__module__))
    try:
        compiled = numba.njit(cache=folder is not None, nogil=True, **_OPTIONS, **options)(function)
    finally:
        _CONFIG.CACHE_DIR = users_folder
    numba_internals.guard_cache(compiled, folder)
    return cast(_Function, _marked(compiled))


def ordering_kernel(function: _Function) -> _Function:
    """Compile a kernel that meets no NaN, so that `min` and `max` are one instruction each."""
    return kernel(function, fastmath={"nnan", "nsz"})


def summing_kernel(function: _Function) -> _Function:
    """Compile a kernel whose sums may be taken in any order, so that they use the CPU's vector instructions."""
    return kernel(function, fastmath={"reassoc", "arcp", "contract"})


def helper(function: _Function) -> _Function:
    """Let kernels call a function, which is compiled into them. Called from Python, it runs as plain Python."""
    return _marked(register_jitable(forceinline=True, **_OPTIONS)(function))


def intrinsic_for(meaning: Callable[..., Any]) -> Callable[[Any], Any]:
    """Make one of numba's intrinsics. Under `NUMBA_DISABLE_JIT=1` its `meaning` in Python runs in its place."""
    return lambda builder: meaning if IS_INTERPRETED else _marked(intrinsic(builder))


def _marked(function: _Function) -> _Function:
    """An edit to the module of a marked function compiles its callers again."""
    setattr(function, COMPILED_MARK, True)
    return function


class Bound:
    """A kernel with its first arguments fixed. Every call must give the others the very same types.

    numba's look at the types of a record of arrays takes longer than a step of flight, so it is done only once.
    """

    def __init__(self, function: Callable[..., Any], *fixed: Any) -> None:
        self._function = function
        self._fixed = fixed
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *more: Any) -> Any:
        result = self._function(*self._fixed, *more)
        self.call = partial(numba_internals.entry_point(self._function), *self._fixed)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return _bound_again, (self._function.__module__, self._function.__name__, self._fixed)


def _bound_again(module: str, name: str, fixed: tuple[Any, ...]) -> Bound:
    return Bound(getattr(importlib.import_module(module), name), *fixed)


class _Notice(event.Listener):
    """Says once in a process that it has begun to compile a kernel."""

    is_given = False

    def on_start(self, compilation: Any) -> None:
        if self.is_given or not hasattr(compilation.data["dispatcher"], COMPILED_MARK):
            return
        self.is_given = True
        folder = cache_folder()
        advice = f"Later runs use the cache in {folder}." if folder else "Set NUMBA_CACHE_DIR to keep it."
        print(f"ckm-gym is compiling, which takes some seconds. {advice}", file=sys.stderr, flush=True)

    def on_end(self, compilation: Any) -> None:
        pass


class _CompileTime(threading.local, event.Listener):
    """The time that this thread has spent on compiling, or on waiting for it."""

    seconds = 0.0
    began = 0.0
    depth = 0

    def on_start(self, _: Any) -> None:
        if not self.depth:
            self.began = time.perf_counter()
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if not self.depth:
            self.seconds += time.perf_counter() - self.began


_COMPILE_TIME = _CompileTime()
event.register("numba:compiler_lock", _COMPILE_TIME)
event.register("numba:compile", _Notice())


def clock() -> float:
    """Seconds on a clock that stands still while kernels are compiled."""
    return time.perf_counter() - _COMPILE_TIME.seconds


def is_compiling() -> bool:
    """Whether this thread is compiling a kernel, or loading one from the cache."""
    return _COMPILE_TIME.depth > 0
