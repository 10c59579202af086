"""What a result needs beside it to be reproduced."""

import hashlib
import json
import platform
import shlex
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ckm_gym import ChannelMap
from ckm_gym.kit.estimators import estimator_name
from ckm_gym.kit.maps import CostTable

_PACKAGES = (
    "ckm-gym",
    "gymnasium",
    "numpy",
    "scipy",
    "numba",
    "pykrige",
    "pyvrp",
    "torch",
    "stable-baselines3",
    "sb3-contrib",
)


_NOT_HASHED = ("sector_power_db", "sector_row", "mast_register")  # The same map had none in an earlier release.


def versions() -> dict[str, str]:
    """The versions of Python and of the installed packages that can move a result."""
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def command_line(program: str, arguments: Sequence[str]) -> str:
    """The command as it can be pasted into a shell."""
    return shlex.join([program, *arguments])


def fingerprint(paths: Iterable[Path]) -> str:
    """A short hash of some files' contents."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()[:16]


def described(value: Any) -> Any:
    """Settings as JSON: arrays and maps by a hash of their contents, and other objects by name."""
    return json.loads(json.dumps(value, default=_stand_in))


def _fields_of(channel_map: ChannelMap) -> dict[str, Any]:
    """Fields past `roof_m` count only where they are set, so that a map keeps its hash from release to release."""
    names = [name for name in vars(channel_map) if name not in _NOT_HASHED]
    later = names[names.index("roof_m") + 1 :]
    return {name: value for name in names if (value := getattr(channel_map, name)) is not None or name not in later}


def _stand_in(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        whole = np.ascontiguousarray(value)
        return value.tolist() if value.size <= 3 else hashlib.sha256(whole.tobytes()).hexdigest()[:16]
    if isinstance(value, ChannelMap):
        return hashlib.sha256(json.dumps(_fields_of(value), default=_stand_in).encode()).hexdigest()[:16]
    return str(value) if isinstance(value, Path | CostTable) else estimator_name(value)
