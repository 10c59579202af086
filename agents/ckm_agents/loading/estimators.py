"""The `ckm_gym.estimators` entry points."""

from functools import lru_cache
from pathlib import Path

from ckm_agents.estimators.blend import Blend
from ckm_agents.estimators.estimator import NetworkEstimator
from ckm_agents.estimators.loading import SHIPPED
from ckm_agents.runs.folder import RUN_WEIGHTS


def pretrained() -> NetworkEstimator:
    """`estimator=pretrained`."""
    return run_folder(str(SHIPPED["pretrained"]))


def swift() -> NetworkEstimator:
    """`estimator=swift`."""
    return run_folder(str(SHIPPED["swift"]))


def skyline_net() -> NetworkEstimator:
    """`estimator=skyline-net`."""
    return run_folder(str(SHIPPED["skyline-net"]))


def blend() -> Blend:
    """`estimator=blend`."""
    return Blend(pretrained())


def run_folder(path: str) -> NetworkEstimator:
    """A belief run as an estimator. It holds no state, so the missions of a process share it."""
    weights = Path(path, RUN_WEIGHTS).resolve()
    return _opened(weights.parent, weights.stat().st_mtime_ns if weights.exists() else 0)


@lru_cache(maxsize=4)
def _opened(folder: Path, modified: int) -> NetworkEstimator:
    return NetworkEstimator.of_run(folder)
