"""Map observations: the believed map as float32 channels [channel, x, y, z] in [-1, 1]."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.task import Task
from ckm_gym.support.arrays import Cell, Floats

CHANNELS = ("margin", "deviation", "outage_probability", "measured", "blocked", "position", "goal")
_BLOCKED, _POSITION, _GOAL = (CHANNELS.index(name) for name in ("blocked", "position", "goal"))


class View(NamedTuple):
    """A box of cells that a policy is shown."""

    shape: Callable[[Task], Cell]
    corner: Callable[[Cell, Cell], Cell]  # The lowest cell, given the UAV's cell and the shape.
    is_whole_grid: bool = False


def _around_the_uav(task: Task) -> Cell:
    side = 2 * task.presentation.view_radius + 1
    return side, side, 3


def _centred(position: Cell, shape: Cell) -> Cell:
    i, j, k = (index - side // 2 for index, side in zip(position, shape, strict=True))
    return i, j, k


def _whole_grid(task: Task) -> Cell:
    return task.common_shape("observation='global'")


def _origin(position: Cell, shape: Cell) -> Cell:
    return 0, 0, 0


LOCAL = View(_around_the_uav, _centred)
GLOBAL = View(_whole_grid, _origin, is_whole_grid=True)


def view(knowledge: Knowledge, corner: Cell, shape: Cell) -> Floats:
    """The box of `shape` whose lowest cell is `corner`. Outside the map counts as blocked."""
    low = np.maximum(corner, 0)
    high = np.minimum(np.add(corner, shape), knowledge.lattice.shape)
    source = tuple(map(slice, low, high))
    channels = np.zeros((len(CHANNELS), *shape), np.float32)
    channels[_BLOCKED] = 1
    channels[(slice(_POSITION), *map(slice, low - corner, high - corner))] = (
        np.tanh((knowledge.estimate_db[source] - knowledge.rules.threshold_db) / 10),
        np.tanh(np.sqrt(knowledge.variance[source]) / 10),
        knowledge.outage_probability[source],
        knowledge.measured[source],
        knowledge.blocked[source],
    )
    for channel, cell in ((_POSITION, knowledge.position), (_GOAL, knowledge.goal)):
        if (low <= cell).all() and (cell < high).all():
            channels[(channel, *np.subtract(cell, corner))] = 1
    return channels
