"""A round's flight, cell by cell."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ckm_gym import ChannelMap
from ckm_gym.planning import trace
from ckm_gym.referee import World, sinr_along
from ckm_gym.toolkit import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Flight:
    """One round. The last four have an entry for each cell crossed, in order; a cell that is met again has another.

    Attributes:
        points_m: (n, 3): the waypoints, from the start on.
        cells: (m, 3): the cells' indices.
        inside_m: The length flown inside each.
        sinr_db: The true SINR there, from the sector that the UAV is attached to.
        is_real: Whether that value is the map's own, and neither drawn nor interpolated.
    """

    points_m: Floats
    cells: Ints
    inside_m: Floats
    sinr_db: Floats
    is_real: Bools


def crossed(grid: ChannelMap, waypoints: list[int]) -> tuple[Ints, Floats]:
    """The flat cells along straight legs between flat waypoints, and the length inside each in metres."""
    legs = [trace(grid.blocked, start, end) for start, end in pairwise(waypoints)]
    cells, inside, _ = np.concatenate([leg.crossings for leg in legs]).T
    entries = np.flatnonzero(np.diff(cells, prepend=-1))
    return cells[entries].astype(np.int64), np.add.reduceat(inside, entries) * grid.cell_m


def real_m(truth: ChannelMap, waypoints: list[int]) -> float:
    """The length flown in cells whose value is the map's own."""
    cells, inside_m = crossed(truth, waypoints)
    return float(inside_m.sum() if truth.surveyed is None else inside_m @ truth.surveyed.reshape(-1)[cells])


def flight_of(world: World, path: list[list[int]]) -> Flight:
    """The flight along a round's waypoints, in the world as it was in that round."""
    truth = world.truth
    flat, inside_m = crossed(truth, [world.lattice.flat(cell) for cell in map(tuple, path)])  # type: ignore[arg-type]
    is_real = np.ones(len(flat), bool) if truth.surveyed is None else truth.surveyed.reshape(-1)[flat]
    return Flight(truth.centres_m(path), world.lattice.cells(flat), inside_m, sinr_along(world, flat), is_real)
