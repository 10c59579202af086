"""What a lattice move is expected to cost in handovers and in outage past the tolerated length.

Neither adds up cell by cell, so a search carries the link's state along each walk: the sector that it is attached to,
and the length that it has flown in outage without a break.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from ckm_gym.routing.lattice import offset_between
from ckm_gym.support.arrays import Bools, Cell, Floats, Ints
from ckm_gym.support.compiling import helper, kernel

_TRUST_CELLS = 3.0  # A reading's sector says 1/e as much about a move this far from it.
_LAYER_CELLS = 4.0  # Side lobes change with height, so a layer counts as this many cells along the ground.
_LONG_SHARE = 0.8  # Tuned on validation seeds.
_PRIOR_CHANGE = 0.25
_PRIOR_MOVES = 8


class Link(NamedTuple):
    """The link as some belief has it, by cell; with flags for `outage` and the true sectors, the costs are exact."""

    handover: Floats  # [cell, move]: the expected cost of a handover; with `holds`, a lower bound.
    outage: Floats
    serving: Ints
    holds: Bools  # [cell, sector]: whether hysteresis keeps a UAV there on that sector. No columns where unknown.
    prices: Floats  # Of a handover and of a unit of long outage, and the tolerated length.
    state: Floats  # The UAV's sector and its unbroken outage.
    # [cell, sector], where the truth is known under hysteresis: outage on each sector, and its cost beyond the best's.
    held_outage: Floats = np.zeros((0, 0))
    held_cost: Floats = np.zeros((0, 0))

    def long_outage_by_cell(self, cells: Ints) -> Floats:
        """What a search may expect of that cost beyond its horizon. It is a guess, and no lower bound."""
        _, per_long_outage, tolerated = self.prices
        return np.asarray(_LONG_SHARE * per_long_outage * self.outage[cells] ** (1 + tolerated / 3))

    def within(self, cells: Ints) -> "Link":
        """Cut the link down to a list of cells."""
        by_cell = (
            "handover",
            "outage",
            "serving",
            "holds",
            *(("held_outage", "held_cost") if self.held_outage.size else ()),
        )
        return self._replace(**{name: getattr(self, name)[cells] for name in by_cell})


def change_probability(serving: Ints, neighbours: Ints) -> Floats:
    """[cell, move]: the chance that the sector changes, given those of the measured cells and -1 for the others.

    Near readings it is whether the nearest ones differ. Farther off it fades to the share of changes along that axis.
    """
    if (serving < 0).all():
        return np.full(neighbours.shape, _PRIOR_CHANGE)
    away, nearest = distance_transform_edt(serving < 0, (1, 1, _LAYER_CELLS), return_indices=True)
    sector = serving[tuple(nearest)].reshape(-1)
    away = away.reshape(-1)
    differs = sector[:, None] != sector[neighbours]
    trust = np.exp(-(away[:, None] + away[neighbours]) / _TRUST_CELLS)
    seen = (trust == 1) & (neighbours >= 0)
    axis_share = ((differs & seen).sum(axis=0) + _PRIOR_CHANGE * _PRIOR_MOVES) / (seen.sum(axis=0) + _PRIOR_MOVES)
    return np.asarray(trust * differs + (1 - trust) * axis_share)


@helper
def past_tolerance(unbroken: float, length: float, tolerated: float) -> float:
    """How much of a further length in outage lies beyond the tolerated one."""
    return min(max(unbroken + length - tolerated, 0.0), length)


@helper
def link_step(link: Link, cell: int, move: int, other: int, sector: int, unbroken: float) -> tuple[float, int, float]:
    """The cost of a move, and the state after it. `unbroken` is the mean length given that the cell is in outage."""
    per_handover, per_long_outage, tolerated = link.prices
    cost = link.handover[cell, move]
    here = link.outage[cell]
    there = link.outage[other]
    if link.held_outage.shape[1] and sector >= 0:
        here = link.held_outage[cell, sector]
    if link.holds.shape[1]:
        cost = 0.0
        if sector < 0:
            sector = link.serving[other]
        elif not link.holds[other, sector]:
            cost = per_handover
            sector = link.serving[other]
    if link.held_outage.shape[1] and sector >= 0:
        cost = cost + link.held_cost[other, sector]
        there = link.held_outage[other, sector]
    long = here * past_tolerance(unbroken, 0.5, tolerated)
    # Outage comes in patches: given that the next cell has it, this one is likelier to.
    unbroken = np.cbrt(here) * (unbroken + 0.5)
    long += there * past_tolerance(unbroken, 0.5, tolerated)
    return cost + per_long_outage * long, sector, unbroken + 0.5


@kernel
def link_along(link: Link, cells: Ints, inside: Floats, shape: Cell, outage: Floats) -> float:
    """`link_step` summed over the cells that any legs cross. Fills in the probability of `outage` in each."""
    per_handover, per_long_outage, tolerated = link.prices
    sector = int(link.state[0])
    unbroken = link.state[1]
    cost = 0.0
    for n in range(len(cells)):
        cell = cells[n]
        if n and cell != cells[n - 1]:
            unbroken *= np.cbrt(outage[n - 1])
            if not link.holds.shape[1]:
                cost += handover_between(link.handover, cells[n - 1], cell, shape)
            elif sector < 0 or not link.holds[cell, sector]:
                cost = cost + per_handover * (sector >= 0)
                sector = link.serving[cell]
        outage[n] = link.outage[cell]
        if link.held_outage.shape[1] and sector >= 0:
            outage[n] = link.held_outage[cell, sector]
            cost = cost + inside[n] * link.held_cost[cell, sector]
        cost += per_long_outage * outage[n] * past_tolerance(unbroken, inside[n], tolerated)
        unbroken += inside[n]
    return cost


@helper
def handover_between(handover: Floats, cell: int, other: int, shape: Cell) -> float:
    """The expected cost for two cells that touch. Across an edge or a corner it is the highest of the moves there."""
    offsets = offset_between(cell, other, shape[1], shape[2])
    highest = 0.0
    for axis in range(3):
        if offsets[axis]:
            highest = max(highest, handover[cell, 2 * axis + (offsets[axis] < 0)])
    return highest
