"""The only looks at the call stack. Gymnasium gives an environment no link to what wraps it, and two promises need one.

Stable-Baselines3's `set_attr`, like `env.mu1 = 4`, sets an attribute on the outermost wrapper, and no wrapper forwards
it. And Gymnasium's own vector class fails on a vector reward with no word of why.
"""

import sys
from collections.abc import Iterator
from types import FrameType
from typing import Any

import gymnasium
from gymnasium import wrappers
from gymnasium.vector import SyncVectorEnv

PASSIVE_WRAPPERS = (wrappers.OrderEnforcing, wrappers.PassiveEnvChecker, wrappers.TimeLimit)


def wrappers_around(env: Any) -> list[Any]:
    """Find every wrapper of an environment that is among the callers, or inside one that is. The innermost is first."""
    outermost = env
    for caller in _callers():
        if isinstance(caller, gymnasium.Wrapper) and any(inner is outermost for inner in _chain(caller)):
            outermost = caller
    return _chain(outermost)[-2::-1]


def is_stepped_by_sync_vector(env: Any) -> bool:
    """Whether Gymnasium's own vector class gets the environment's reward, with no wrapper that could change it."""
    callers = (caller for caller in _callers() if caller is not env and type(caller) not in PASSIVE_WRAPPERS)
    return type(next(callers, None)) is SyncVectorEnv


def _chain(env: Any) -> list[Any]:
    """A wrapper and all that is inside it. One that is still being made has no `env` yet."""
    chain = [env]
    while isinstance(chain[-1], gymnasium.Wrapper):
        chain.append(vars(chain[-1]).get("env"))
    return chain


def _callers() -> Iterator[Any]:
    """The first argument of each call under way outside this file, from the innermost on. In a method it is `self`."""
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        code = frame.f_code
        if code.co_argcount and frame.f_globals is not globals():
            yield frame.f_locals.get(code.co_varnames[0])
        frame = frame.f_back
