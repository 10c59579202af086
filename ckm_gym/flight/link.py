"""What a lattice move is expected to cost in handovers and in outage past the tolerated length.

Neither adds up cell by cell, so a search carries the link's state along each walk: the sector that it is attached to,
and the length that it has flown in outage without a break.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.radio.fading import Reception, attached_sinr_db
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.compiling import helper

_TRUST_CELLS = 3.0  # A reading's sector says 1/e as much about a move this far from it.
_LAYER_CELLS = 4.0  # Side lobes change with height, so a layer counts as this many cells along the ground.
_PRIOR_CHANGE, _PRIOR_MOVES = 0.25, 8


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

    def within(self, cells: Ints) -> "Link":
        """The same over a list of cells."""
        by_cell = (
            "handover",
            "outage",
            "serving",
            "holds",
            *(("held_outage", "held_cost") if self.held_outage.size else ()),
        )
        return self._replace(**{name: getattr(self, name)[cells] for name in by_cell})


def link_of(knowledge: Knowledge, outage: Floats, truth: ChannelMap | None = None) -> Link | None:
    """The link for a flat belief about outage; None if nothing is priced. Only an oracle has a `truth` to give."""
    rules, lattice = knowledge.rules, knowledge.lattice
    is_held = truth is not None and truth.sector_db is not None and rules.hysteresis_db > 0
    if not (rules.objective.prices_link or is_held):
        return None
    serving: Ints = np.zeros(len(outage), np.int64)
    holds: Bools = np.zeros((len(outage), 0), bool)
    change: Floats = np.zeros(lattice.neighbours.shape)
    sector = 0
    if (rules.handover_cost or is_held) and truth is not None and truth.serving is not None:
        names, holds = _holds(truth, rules.hysteresis_db)
        serving = np.where(truth.serving < 0, -1, np.searchsorted(names, truth.serving)).reshape(-1)
        sector = int(
            serving[lattice.flat(knowledge.position)]
            if knowledge.sector is None
            else np.searchsorted(names, knowledge.sector)
        )
        change = np.column_stack([~(holds & holds[others]).any(axis=1) for others in lattice.neighbours.T]) * 1.0
    elif rules.handover_cost and knowledge.serving is not None:
        change = change_probability(knowledge.serving, lattice.neighbours)
    per_handover, per_long_outage = rules.objective.link_prices
    prices = [per_handover, per_long_outage, rules.tolerated_outage_m / knowledge.cell_m]
    state = np.array([sector, knowledge.unbroken_outage_m / knowledge.cell_m])
    link = Link(per_handover * change, np.array(outage, float), serving, holds, np.array(prices), state)
    if truth is not None and rules.reward_fading:  # Long outages are counted without fading.
        link = link._replace(outage=1.0 * (truth.sinr_db.reshape(-1) < rules.threshold_db))
    if truth is None or not is_held:
        return link
    attached_db = attached_sinr_db(truth, Reception.from_map(truth, with_strength=True).strength)
    held = np.ascontiguousarray(rules.threshold_db > attached_db.T, float)
    return link._replace(held_outage=held, held_cost=rules.mu1 * (held - link.outage[:, None]))


def _holds(truth: ChannelMap, hysteresis_db: float) -> tuple[Ints, Bools]:
    """The sectors' own numbers, which may be cell ids, and `Link.holds`. A cell that none serves keeps any."""
    assert truth.serving is not None
    serving = truth.serving.reshape(-1, 1)
    if hysteresis_db and truth.sector_db is not None:
        near = -hysteresis_db <= truth.sector_db.reshape(-1, len(serving)).T
        return np.arange(near.shape[1]), np.ascontiguousarray(near | (serving < 0))
    names = np.unique(serving.clip(0))
    return names, np.asarray((serving == names) | (serving < 0))


def change_probability(serving: Ints, neighbours: Ints) -> Floats:
    """[cell, move]: the chance that the sector changes, given those of the measured cells and -1 for the others.

    Near readings it is whether the nearest ones differ. Farther off it fades to the share of changes along that axis.
    """
    if (serving < 0).all():
        return np.full(neighbours.shape, _PRIOR_CHANGE)
    away, nearest = distance_transform_edt(serving < 0, (1, 1, _LAYER_CELLS), return_indices=True)
    sector, away = serving[tuple(nearest)].reshape(-1), away.reshape(-1)
    differs, trust = sector[:, None] != sector[neighbours], np.exp(-(away[:, None] + away[neighbours]) / _TRUST_CELLS)
    seen = (trust == 1) & (neighbours >= 0)
    usual = ((differs & seen).sum(axis=0) + _PRIOR_CHANGE * _PRIOR_MOVES) / (seen.sum(axis=0) + _PRIOR_MOVES)
    return np.asarray(trust * differs + (1 - trust) * usual)


@helper
def past_tolerance(unbroken: float, length: float, tolerated: float) -> float:
    """How much of a further length in outage lies beyond the tolerated one."""
    return min(max(unbroken + length - tolerated, 0.0), length)


@helper
def link_step(link: Link, cell: int, move: int, other: int, sector: int, unbroken: float) -> tuple[float, int, float]:
    """The cost of a move, and the state after it. `unbroken` is the mean length given that the cell is in outage."""
    cost, (per_handover, per_long_outage, tolerated) = link.handover[cell, move], link.prices
    here, there = link.outage[cell], link.outage[other]
    if link.held_outage.shape[1] and sector >= 0:
        here = link.held_outage[cell, sector]
    if link.holds.shape[1]:
        stays = link.holds[other, sector] if sector >= 0 else False
        cost, sector = per_handover * (sector >= 0 and not stays), sector if stays else link.serving[other]
    if link.held_outage.shape[1] and sector >= 0:
        cost, there = cost + link.held_cost[other, sector], link.held_outage[other, sector]
    long = here * past_tolerance(unbroken, 0.5, tolerated)
    # Outage comes in patches: given that the next cell has it, this one is likelier to.
    unbroken = np.cbrt(here) * (unbroken + 0.5)
    long += there * past_tolerance(unbroken, 0.5, tolerated)
    return cost + per_long_outage * long, sector, unbroken + 0.5
