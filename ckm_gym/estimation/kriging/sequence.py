"""Cells in a sequence, each with its nearest earlier ones: Vecchia's approximation of a Gaussian process.

The joint density is then a product of small Kriging problems, which serves both the likelihood and drawing.
"""

import numpy as np

from ckm_gym.estimation.kriging.system import Targets
from ckm_gym.support.arrays import Cell, Ints

_CELLS_A_QUERY = 20_000


def coarse_to_fine(cells: Ints, shape: Cell) -> Ints:
    """Flat cells in an order whose every beginning is spread over them all. It is the same on every machine."""
    shuffled = np.random.default_rng(0).permutation(cells)
    x, y, _ = np.unravel_index(shuffled, shape)
    rank = np.zeros(len(cells), np.int64)
    for level in range(1, max(shape[:2]).bit_length() + 1):  # The first cell of each block of 2^level columns.
        rank[np.unique((x >> level) * shape[1] + (y >> level), return_index=True)[1]] = -level
    return np.asarray(shuffled[np.argsort(rank, kind="stable")])


def with_earlier_neighbours(sequence: Ints, places: Ints, count: int, shape: Cell, layer_cells: float) -> Targets:
    """The cells at some rising `places` of a sequence, none before place `count`, each with that many earlier ones.

    In the search a layer counts as `layer_cells` cells along the ground.
    """
    from scipy.spatial import KDTree

    # A fourth coordinate parts the cells at equal distances.
    points = np.column_stack([*np.unravel_index(sequence, shape), np.sqrt(sequence / np.prod(shape) / 8)])
    points[:, 2] *= layer_cells
    keys = np.empty((len(places), count), np.int64)
    done = 0
    while done < len(places):
        known = min(int(1.5 * places[done]) + 1, places[-1] + 1)
        tree = KDTree(points[:known], balanced_tree=False)
        end = int(np.searchsorted(places, known))
        for first in range(done, end, _CELLS_A_QUERY):
            rows = np.arange(first, min(first + _CELLS_A_QUERY, end))
            asked = 3 * count // 2 + 1
            while len(rows):
                found = tree.query(points[places[rows]] * (1, 1, 1, 0), range(1, min(asked, known) + 1))[1]
                earlier = found < places[rows, None]
                enough = earlier.sum(axis=1) >= count
                kept = earlier & (earlier.cumsum(axis=1) <= count)
                keys[rows[enough]] = sequence[found[enough][kept[enough]]].reshape(-1, count)
                rows = rows[~enough]
                asked = 2 * asked
        done = end
    return Targets(sequence[places], np.arange(len(places), dtype=np.int32), keys, count)
