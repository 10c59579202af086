"""The part of a flight's expected cost that does not add up cell by cell: its turns, its link, and its limit."""

import math
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from ckm_gym.kit.basics import Floats
from ckm_gym.kit.routing import Prices, Segment, link_along
from ckm_gym.planning import trace

_GRAIN = 16  # Uncertain outage is counted in so many parts of a cell length.
_CORRELATION = 0.35  # Between the errors of a route's cells.
_COMMON_ERRORS = np.array([-1, 0, 1]) * math.sqrt(3)  # Gauss-Hermite's points, and their weights.
_COMMON_WEIGHTS = np.array([1, 4, 1]) / 6


class FurtherCost:
    """What a flight along any straight legs, from where the UAV is, costs beyond its cells' prices."""

    def __init__(self, prices: Prices) -> None:
        self.prices = prices
        self.link = prices.link()
        self._lattice = prices.knowledge.lattice
        self._segment = cache(partial(trace, self._lattice.blocked))
        self._last_leg = prices.last_leg

    def __bool__(self) -> bool:
        return self.prices.prices_legs or self.link is not None or self.prices.per_violation > 0

    def __call__(self, waypoints: list[int]) -> float:
        """The further cost of flat waypoints, the UAV's own first."""
        prices = self.prices
        legs = np.diff(self._lattice.cells(waypoints), axis=0)
        cost = float(prices.of_legs(legs, np.vstack([self._last_leg, legs[:-1]])).sum())
        if self.link is None and not prices.per_violation:
            return cost
        whole = Segment(np.concatenate([self._segment(*leg).crossings for leg in pairwise(waypoints)]), 0.0, True)
        cells = whole.cells
        outage = prices.outage[whole.cells]
        if self.link is not None:
            cost += link_along(self.link, cells, whole.lengths("exact").copy(), self._lattice.shape, outage)
        if prices.per_violation:
            entries = np.flatnonzero(np.diff(cells, prepend=-1))
            lengths = np.add.reduceat(whole.lengths(prices.knowledge.rules.outage_model), entries)
            # With exact readings cells are taken for independent, as they were in the published flights of v0.
            chance = chance_to_pass_together if prices.knowledge.rules.measurement_noise_db else chance_to_pass
            cost += prices.per_violation * chance(prices.allowance, lengths, outage[entries])
        return cost


def chance_to_pass_together(allowance: float, lengths: Floats, outage: Floats) -> float:
    """`chance_to_pass` where the cells' errors share a part, so that a route is lucky or unlucky as a whole."""
    shifts = _COMMON_ERRORS * math.sqrt(_CORRELATION)
    given_the_shift = ndtr((ndtri(outage) + shifts[:, None]) / math.sqrt(1 - _CORRELATION))
    return float(_COMMON_WEIGHTS @ [chance_to_pass(allowance, lengths, chances) for chances in given_the_shift])


def chance_to_pass(allowance: float, lengths: Floats, outage: Floats) -> float:
    """The chance that the lengths in outage add up to more than the allowance, if cells are independent."""
    left = allowance - lengths @ (outage >= 1)
    is_open = (outage > 1e-6) & (outage < 1)
    if left < 0 or lengths @ is_open <= left:
        return float(left < 0)
    within = np.zeros(int(left * _GRAIN) + 1)
    within[0] = 1
    for parts, chance in zip(
        np.rint(lengths[is_open] * _GRAIN).astype(int).tolist(), outage[is_open].tolist(), strict=True
    ):
        risen = chance * within[: max(len(within) - parts, 0)]
        within *= 1 - chance
        within[parts:] += risen
    return float(1 - within.sum())
