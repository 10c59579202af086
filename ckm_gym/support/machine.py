"""How much memory a job may take."""

import math
import os
from contextlib import suppress
from pathlib import Path

USABLE_SHARE = 0.7


def memory_bytes() -> float:
    """The machine's memory, or its container's."""
    found = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        found.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(found)
