"""Importing Sionna RT, which on a CPU needs a recent LLVM."""

import os
import re
from functools import cache
from pathlib import Path
from typing import Any

from ckm_gym import InputError
from ckm_gym.kit.basics import missing_extra

_VARIABLE = "DRJIT_LIBLLVM_PATH"
_LEAST_LLVM = 17  # With an older one the tracer can abort the process.
_CURE = f"Install LLVM 19 (on Debian: apt install libllvm19), and if it is not found, set {_VARIABLE} to its library."


@cache
def sionna() -> tuple[Any, Any, Any]:
    """`sionna.rt`, `mitsuba` and `drjit`."""
    from importlib.util import find_spec

    if find_spec("sionna") is None:
        raise missing_extra("Ray tracing", "sionna", ModuleNotFoundError(name="sionna-rt"))
    if given := os.environ.get(_VARIABLE):
        if not Path(given).is_file():
            raise InputError(f"{_VARIABLE} names {given}, which is no file. {_CURE}")
    elif found := [
        path for pattern in ("*/libLLVM-[0-9]*.so*", "libLLVM-[0-9]*.so*") for path in Path("/usr/lib").glob(pattern)
    ]:
        os.environ[_VARIABLE] = str(max(found, key=lambda path: int(re.findall(r"\d+", path.name)[0])))
    try:
        import drjit
        import mitsuba
        from sionna import rt
    except ModuleNotFoundError as error:
        raise missing_extra("Ray tracing", "sionna", error) from error
    except (ImportError, RuntimeError, AttributeError) as error:
        raise InputError(f"Sionna RT found neither a GPU nor LLVM. {_CURE}") from error
    if str(mitsuba.variant()).startswith("llvm") and (version := drjit.detail.llvm_version()[0]) < _LEAST_LLVM:
        raise InputError(f"Sionna RT needs a newer LLVM than {version}. {_CURE}")
    return rt, mitsuba, drjit
