"""All use of numba's private parts, behind one check of its version.

On a version that was not tested, or with `CKM_GYM_STOCK_NUMBA=1`, each function here falls back on numba's public
interface. Results are the same; compiling and stepping are slower, and processes do not take turns to compile.
"""

import gc
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.extending import intrinsic

# Raise the upper version after the tests have passed on it.
IS_TESTED = (0, 61) <= numba.version_info.short <= (0, 68) and os.environ.get("CKM_GYM_STOCK_NUMBA") != "1"
# Kernels allocate nothing, so they need no reference counting, which doubles the time of compiling and of a call.
OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True} if IS_TESTED else {}


def entry_point(kernel: Any) -> Callable[..., Any]:
    """Return the machine code of a kernel that has one compiled form, to be called with no look at the types."""
    # An ordered dict's own `values` would hash every signature, which is slow.
    forms = list(dict.values(getattr(kernel, "overloads", {}))) if IS_TESTED else []
    return forms[0].entry_point if len(forms) == 1 else kernel  # type: ignore[no-any-return]


def guard_cache(kernel: Any, folder: Path | None) -> None:
    """Let one process compile a kernel while the others wait, and compile it anew if its cache file is damaged."""
    if IS_TESTED:
        lock_file = folder and folder / f".{kernel.__module__}.{kernel.__name__}.lock"
        kernel.compile = partial(_in_turn, lock_file, kernel.compile)
        kernel._cache.load_overload = partial(_load_unless_damaged, kernel._cache, kernel._cache.load_overload)


def _in_turn(lock_file: Path | None, load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock, _lock(lock_file, os.getpid()):
        was_collecting = gc.isenabled()
        gc.disable()  # numba makes millions of small objects, and searching them for cycles took a sixth of the time.
        try:
            return load_or_compile(signature)
        finally:
            if was_collecting:
                gc.enable()


@cache
def _lock(lock_file: Path | None, process: int) -> AbstractContextManager[Any]:
    """A forked process needs a lock object of its own."""
    from filelock import FileLock

    return FileLock(lock_file) if lock_file else nullcontext()


def _load_unless_damaged(store: Any, load: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return load(*arguments)
    except Exception:  # A file that was emptied or cut fails in many ways.
        store.flush()
        return None


@intrinsic
def quick_view(_: Any, array: Any, dtype: Any) -> Any:
    """`array.view(dtype)` for a flat, contiguous array. numba's own takes half a second to compile for each dtype."""
    if array.ndim != 1 or array.layout != "C":
        return None
    view_type = array.copy(dtype=dtype.dtype)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(view_type)(context, builder)
        size = source.itemsize.type(context.get_abi_sizeof(context.get_data_type(view_type.dtype)))
        count = builder.udiv(builder.mul(source.nitems, source.itemsize), size)
        data = builder.bitcast(source.data, view.data.type)
        context.populate_array(view, data=data, shape=[count], strides=[size], itemsize=size, meminfo=None)
        return view._getvalue()

    return view_type(array, dtype), build
