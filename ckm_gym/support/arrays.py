"""Array type names, and the decorator for compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Cell = tuple[int, int, int]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Array = TypeVar("_Array", bound=NDArray[Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, single-threaded: parallel work is spread over processes instead.

    The GIL is released so that a Dask worker keeps answering its scheduler. numba's cache is
    keyed on the defining file, so a kernel calls only kernels of its own module.
    """
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # No writable cache folder: compile in every process.
        compiled = numba.njit(nogil=True, error_model="numpy")(function)
    return cast(_Function, compiled)


def read_only(array: _Array) -> _Array:
    """A view of `array` that refuses writes."""
    view = array.view()
    view.flags.writeable = False
    return view
