"""Learned agents and the learned estimator. The names in `__all__` are stable; modules below are internal."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ckm_agents.rl.vector import BatchVecEnv

__all__ = ["BatchVecEnv"]


def __getattr__(name: str) -> Any:
    """torch is imported at first use, so that a command can say that it is missing."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ckm_agents.rl import vector

    return getattr(vector, name)
