"""Held and Karp's lower bound on an open path. It proves most tours optimal, so that their search can stop."""

from typing import NamedTuple

import numpy as np

from ckm_gym.kit.basics import Floats, Ints, helper, kernel, signed

_STEPS = 400
_PATIENCE = 15


class _Work(NamedTuple):
    """By node. The inner ones carry a price, which rises while they have more than two edges."""

    prices: Floats
    excess: Floats  # Edges beyond two.
    nearest: Floats  # The cheapest edge into the tree; minus infinity once the node is in it.
    parent: Ints


def is_optimal(distances: Ints, cost: int) -> bool:
    """True only if no path from the first node through all others to the last costs less. There are at least four."""
    size = len(distances)
    work = _Work(np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size, np.int64))
    return bool(_reaches(np.minimum(distances, distances.T).astype(float), float(cost), work))


@kernel
def _reaches(weights: Floats, cost: float, work: _Work) -> bool:
    """Subgradient ascent on the prices. Costs are whole numbers, so a bound within half of one is enough."""
    best = -np.inf
    pace = 2.0
    idle = 0
    for _ in range(_STEPS):
        bound = _tree(weights, work)
        norm = 0.0
        for node in range(1, len(weights) - 1):
            norm += work.excess[node] ** 2
        if bound > cost - 0.5 or norm == 0:
            return bound > cost - 0.5
        idle = 0 if bound > best else idle + 1
        best = max(best, bound)
        if idle == _PATIENCE:
            pace = pace / 2
            idle = 0
        for node in range(1, len(weights) - 1):
            work.prices[node] += pace * (cost - bound) / norm * work.excess[node]
    return False


@helper
def _tree(weights: Floats, work: _Work) -> float:
    """The cheapest tree over the inner nodes, by Prim's algorithm, with each end joined to it. Every path is one."""
    prices, excess, nearest, parent = work
    last = len(weights) - 1
    total = 0.0
    node = signed(1)
    for other in range(1, last):
        excess[other] = -2.0
        nearest[other] = np.inf
        total -= 2 * prices[other]
    for _ in range(last - 2):
        nearest[node] = -np.inf
        chosen = signed(0)
        for other in range(1, last):
            weight = weights[node, other] + prices[node] + prices[other]
            if weight < nearest[other]:
                nearest[other] = weight
                parent[other] = node
            if nearest[other] > -np.inf and (chosen == 0 or nearest[other] < nearest[chosen]):
                chosen = other
        total = total + nearest[chosen]
        node = chosen
        excess[node] += 1
        excess[parent[node]] += 1
    for end in range(0, last + 1, last):
        joined = signed(1)
        least = np.inf
        for inner in range(1, last):
            if weights[end, inner] + prices[inner] < least:
                joined = inner
                least = weights[end, inner] + prices[inner]
        total += least
        excess[joined] += 1
    return total
