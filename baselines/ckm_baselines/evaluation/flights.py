"""A round's flight, cell by cell."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ckm_gym import ChannelMap
from ckm_gym.planning import trace
from ckm_gym.referee import Round
from ckm_gym.toolkit import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Flight:
    """One round. The last four have an entry for each cell crossed, in order; a cell that is met again has another.

    Attributes:
        points_m: (n, 3): the waypoints, from the start on.
        cells: (m, 3): the cells' indices.
        inside_m: The length flown inside each.
        sinr_db: The true SINR there.
        is_real: Whether that value is the map's own, and neither drawn nor interpolated.
    """

    points_m: Floats
    cells: Ints
    inside_m: Floats
    sinr_db: Floats
    is_real: Bools

    @property
    def real_m(self) -> float:
        """The length flown in real cells."""
        return float(self.inside_m @ self.is_real)


def crossed(grid: ChannelMap, waypoints: list[int]) -> tuple[Ints, Floats]:
    """The flat cells along straight legs between flat waypoints, and the length inside each in metres."""
    legs = [trace(grid.blocked, start, end) for start, end in pairwise(waypoints)]
    cells, inside, _ = np.concatenate([leg.crossings for leg in legs]).T
    entries = np.flatnonzero(np.diff(cells, prepend=-1))
    return cells[entries].astype(np.int64), np.add.reduceat(inside, entries) * grid.cell_m


def flight_of(flown: Round) -> Flight:
    """The flight of a round in the log."""
    truth, waypoints = flown.truth, [flown.start, *(leg.end for leg in flown.legs)]
    flat, inside_m = crossed(truth, waypoints)
    points_m = truth.centres_m(np.column_stack(np.unravel_index(waypoints, truth.shape)))
    cells = np.unravel_index(flat, truth.shape)
    is_real = np.ones(len(flat), bool) if truth.surveyed is None else truth.surveyed[cells]
    return Flight(points_m, np.column_stack(cells), inside_m, truth.sinr_db[cells], is_real)
