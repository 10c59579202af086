"""Which places vary together under load, as far as readings tell: all, those nearby, and those of one server."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter

from ckm_gym.support.arrays import Floats, Ints

# Shares of a cell's variance, tuned on validation seeds: common to all cells, smooth, by serving sector, and its own.
_COMMON = 0.6
_SMOOTH = 0.07
_BY_SECTOR = 0.14
_OWN = 0.19
_ANCHORS = 3  # Smooth fields along each side.
_MOST_SECTORS = 38  # Sectors past these count as a cell's own.
_VOTE_CELLS = (2.5, 2.5, 0.7)
_VOTE_REACH = (6, 6, 1)
_NO_VOTE = 0.004
PROCESSES = 1 + _ANCHORS**2 + _MOST_SECTORS


class Coupling:
    """A cell's change in SINR is a weighted sum of `PROCESSES`, in units of its deviation.

    An unmeasured cell's serving sector is put to the vote of the readings around it.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        x, y = (
            np.exp(-(((np.arange(side)[:, None] + 0.5) / side - np.linspace(0, 1, _ANCHORS)) ** 2) / 0.25)
            for side in shape[:2]
        )
        smooth = (x[:, None, :, None] * y[None, :, None, :]).reshape(shape[0] * shape[1], -1)
        smooth *= math.sqrt(_SMOOTH) / np.linalg.norm(smooth, axis=1, keepdims=True)
        self._by_column = np.column_stack([np.full(len(smooth), math.sqrt(_COMMON)), smooth]).astype(np.float32)
        self._shape = shape
        self._slots = dict[int, int]()
        self._serving = np.full(shape, -1)
        self._votes = np.zeros((0, *shape), np.float32)
        impulse = np.pad([[[1.0]]], [(reach, reach) for reach in _VOTE_REACH])
        self._vote = gaussian_filter(impulse, _VOTE_CELLS, mode="constant", radius=_VOTE_REACH).astype(np.float32)

    def take(self, serving: Ints) -> None:
        """Note the sectors of the measured cells, with -1 for the others."""
        new = np.argwhere((serving >= 0) & (self._serving < 0))
        for sector in np.unique(serving[tuple(new.T)]).tolist():
            if sector not in self._slots and len(self._slots) < _MOST_SECTORS:
                self._slots[sector] = len(self._slots)
                self._votes = np.pad(self._votes, [(0, 1), (0, 0), (0, 0), (0, 0)])
        self._serving = np.where(serving >= 0, serving, self._serving)
        if len(new) > 200:
            for sector, slot in self._slots.items():
                self._votes[slot] = gaussian_filter(
                    1.0 * (self._serving == sector), _VOTE_CELLS, mode="constant", radius=_VOTE_REACH
                )
            return
        for place in new:
            low = np.maximum(place - _VOTE_REACH, 0)
            high = np.minimum(place + _VOTE_REACH + 1, self._shape)
            if (slot := self._slots.get(serving[tuple(place)], -1)) >= 0:
                part = map(slice, low - place + _VOTE_REACH, high - place + _VOTE_REACH)
                self._votes[slot][tuple(map(slice, low, high))] += self._vote[tuple(part)]

    def of_readings(self, cells: Ints, serving: Ints) -> tuple[Floats, Floats]:
        """[reading, process]: the weights; and the variance that each has on its own."""
        weights = np.zeros((len(cells), PROCESSES))
        shared = self._by_column.shape[1]
        weights[:, :shared] = self._by_column[cells // self._shape[2]]
        slots = np.array([self._slots.get(sector, -1) for sector in serving.tolist()], int)
        weights[slots >= 0, shared + slots[slots >= 0]] = math.sqrt(_BY_SECTOR)
        return weights, np.where(slots >= 0, _OWN, _OWN + _BY_SECTOR)

    def of_the_map(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """[x, y, z]: the change and its variance, given those of the processes."""
        shared = self._by_column.shape[1]
        layers = self._shape[2]
        sector_slots = np.s_[shared : shared + len(self._slots)]
        votes = self._votes.reshape(len(self._slots), self._serving.size)
        chances = votes / (votes.sum(axis=0) + np.float32(_NO_VOTE))
        for sector, slot in self._slots.items():
            np.copyto(chances[slot], self._serving.reshape(-1) == sector, where=self._serving.reshape(-1) >= 0)
        # The server is one sector or another, so the moments are those of a mixture.
        by_sector = math.sqrt(_BY_SECTOR) * mean[sector_slots]
        across = math.sqrt(_BY_SECTOR) * self._by_column @ covariance[:shared, sector_slots]
        second = _BY_SECTOR * covariance.diagonal()[sector_slots] + by_sector**2
        change, squared, known = np.array([by_sector, second, np.ones(len(second))], np.float32) @ chances
        crossed = np.einsum("scl,cs->cl", chances.reshape(len(chances), len(across), layers), across.astype(np.float32))
        common = (self._by_column @ covariance[:shared, :shared] * self._by_column).sum(axis=1)[:, None] + 2 * crossed
        variance = common.reshape(-1) + squared - change**2 + _BY_SECTOR * (1 - known) + _OWN
        change = (self._by_column @ mean[:shared]).repeat(layers) + change
        return change.reshape(self._shape), np.maximum(variance, _OWN).reshape(self._shape)
