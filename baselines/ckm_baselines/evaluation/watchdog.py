"""A limit on the time of one decision."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from ckm_gym import InputError
from ckm_gym.kit.basics import is_compiling

LOADING_S = 60.0  # On top of the limit, for importing a library such as torch and reading our own weights.
_LOOK_EVERY_S = 0.1
# Its `value` is when the decision under way must end, or 0. In a worker it is shared with the parent, which kills a
# process that hangs where no signal is heard.
deadline: Any = SimpleNamespace(value=0.0)


class _Late(BaseException):
    """It passes a policy's own `except Exception`."""


def too_late(timeout_s: float | None) -> str:
    """What is said of a policy that hangs."""
    return f"It took over {timeout_s:g} s to start or for one decision, and was stopped. Raise --timeout-s for more."


@contextmanager
def watched(timeout_s: float | None) -> Iterator[Callable[..., None]]:
    """Yields a function to call before each decision, or with `LOADING_S` before loading. Compiling is free."""
    if timeout_s is None:
        yield lambda *_: None
        return

    def begin(more_s: float = 0.0) -> None:
        deadline.value = time.monotonic() + timeout_s + more_s

    def look(*_: Any) -> None:
        if is_compiling():
            deadline.value = max(deadline.value, time.monotonic() + timeout_s)
        elif 0 < deadline.value < time.monotonic():
            raise _Late

    can_signal = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
    if can_signal:
        before = signal.signal(signal.SIGALRM, look)
        signal.setitimer(signal.ITIMER_REAL, _LOOK_EVERY_S, _LOOK_EVERY_S)
    try:
        yield begin
    except _Late:
        raise InputError(too_late(timeout_s)) from None
    finally:
        deadline.value = 0.0
        if can_signal:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, before)
