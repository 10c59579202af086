"""Conditional simulation: values for unknown cells that vary as the known ones do, and agree with them."""

from typing import NamedTuple

import numpy as np

from ckm_gym.estimation.kriging.process import Process
from ckm_gym.estimation.kriging.sequence import coarse_to_fine, with_earlier_neighbours
from ckm_gym.estimation.kriging.system import LatticeCovariance, solve
from ckm_gym.support.arrays import Cell, Floats, Ints
from ckm_gym.support.compiling import kernel

NEIGHBOURS = 24
_CELLS_A_SOLVE = 50_000


class _Steps(NamedTuple):
    """In the order of drawing: a cell is a weighted sum of earlier ones, plus noise of this deviation."""

    cells: Ints
    earlier: Ints
    weights: Floats
    deviation: Floats


class Sampler:
    """Draws each wanted cell in turn, given the nearest cells that are known or drawn already.

    The weights depend only on where the cells lie, so they are solved once; time and memory are linear in the cells.
    """

    def __init__(self, process: Process, shape: Cell, cell_m: float, known: Ints, wanted: Ints) -> None:
        """`known` and `wanted` are flat cells, with none in both."""
        self._mean = process.mean_db
        self._wanted = wanted
        order = coarse_to_fine(wanted, shape)
        sequence = np.concatenate([known, order])
        size = (len(wanted), NEIGHBOURS)
        deviation = np.full(len(wanted), process.sill**0.5)
        self._steps = _Steps(order, np.zeros(size, np.int32), np.zeros(size, np.float32), deviation)
        prior = LatticeCovariance(shape, cell_m, process).prior(0.0)
        done = int(not len(known))
        while done < len(wanted):
            count = min(len(known) + done, NEIGHBOURS)  # The first cells may have too few before them.
            rows = np.arange(done, min(done + (_CELLS_A_SOLVE if count == NEIGHBOURS else 1), len(wanted)))
            targets = with_earlier_neighbours(sequence, len(known) + rows, count, shape, process.layer_cells)
            solution = solve(prior, targets, np.zeros(len(prior.code)), with_weights=True)
            self._steps.earlier[rows, :count] = targets.keys
            self._steps.weights[rows, :count] = solution.weights
            deviation[rows] = np.sqrt(solution.variance)
            done = rows[-1] + 1

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return sum(array.nbytes for array in self._steps)

    def draw(self, values: Floats, noise: Floats) -> Floats:
        """[draw, wanted cell], from flat values that are finite everywhere and standard normal noise of that shape."""
        centred = values - self._mean
        drawn = np.empty_like(noise)
        for row, innovations in zip(drawn, noise, strict=True):
            _draw(self._steps, innovations, centred)
            row[:] = centred[self._wanted]
        return drawn + self._mean


@kernel
def _draw(steps: _Steps, noise: Floats, values: Floats) -> None:
    for n in range(len(steps.cells)):
        # Two sums, which the CPU adds side by side.
        even = steps.deviation[n] * noise[n]
        odd = 0.0
        for k in range(0, NEIGHBOURS, 2):
            even += steps.weights[n, k] * values[np.uint32(steps.earlier[n, k])]
            odd += steps.weights[n, k + 1] * values[np.uint32(steps.earlier[n, k + 1])]
        values[steps.cells[n]] = even + odd
