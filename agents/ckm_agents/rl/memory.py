"""Refusing a run that would not fit in memory."""

import math
from collections.abc import Callable

from ckm_gym import InputError
from ckm_gym.kit.basics import USABLE_SHARE, memory_bytes
from ckm_gym.kit.tasks import Task, space_of, view_shape

_MISSION_BYTES_A_CELL = 650  # Measured on `paper`, with the guide.
COPIES_IN_A_BATCH = 6  # The views, their reordering, and the first layer's outputs and gradients.


def check_memory(task: Task, environments: int, buffer_bytes: Callable[[int], int]) -> None:
    """`buffer_bytes` gives what an algorithm needs for map views of a size."""
    mission = _MISSION_BYTES_A_CELL * task.most_cells
    room = USABLE_SHARE * memory_bytes()
    view = 4 * math.prod(space_of(task)["map"].shape) if view_shape(task) else 0  # type: ignore[index]
    if (needed := environments * mission + buffer_bytes(view)) > room:
        fewer = 2 ** int(math.log2(max(0.8 * room / mission, 1)))
        cures = ["--env observation=local view_radius=7"] if view > 20_000 else []
        cures += [f"--set environments={fewer}"] if fewer < environments else []
        raise InputError(
            f"{environments} environments and their observations need about {needed / 1e9:,.0f} GB, and this "
            f"machine has {memory_bytes() / 1e9:,.0f}. Use {' '.join(cures) or 'a smaller ppo.n_steps'}."
        )
