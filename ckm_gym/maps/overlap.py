"""How much of one map's readings another holds too, whatever the files are called and however they were saved."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.maps.geo import to_metres
from ckm_gym.support.arrays import Floats, Ints

ALIKE_DB = 0.1
_SAMPLES = 2000
_PLATEAU_SHARE = 0.1


class Overlap(NamedTuple):
    """How much of a map another one covers, as shares of its readings."""

    readings: float  # Within `ALIKE_DB` of the other's, beyond what chance gives.
    place: float  # In cells on Earth where the other has readings too; 0 unless both are anchored.


@dataclass(frozen=True)
class Readings:
    """A sample of a map's real values, so that many maps can be compared with many."""

    cells: Ints
    values_db: Floats
    points_m: Floats
    anchor_deg: tuple[float, float] | None

    @classmethod
    def of(cls, channel_map: ChannelMap) -> "Readings":
        """A floor that many cells are clipped to is left out, since other maps have it too."""
        real = channel_map.real
        values_db = channel_map.sinr_db
        floor = real & (values_db == values_db[real].min(initial=np.inf))
        is_plateau = _PLATEAU_SHARE * real.sum() < floor.sum() < real.sum()
        cells = np.random.default_rng(0).permutation(np.argwhere(real & ~(floor & is_plateau)))[:_SAMPLES]
        points_m = channel_map.origin_m + (cells + 0.5) * channel_map.cell_m
        return cls(cells, values_db[*cells.T], points_m, channel_map.anchor_deg)

    def overlap(self, other: ChannelMap) -> Overlap:
        """The maps are laid on each other by their coordinates, and by their first cells."""
        points_m = self.points_m
        is_placed = False
        if self.anchor_deg is not None and other.anchor_deg is not None:
            points_m = points_m + np.r_[*to_metres(other.anchor_deg, *self.anchor_deg), 0]
            is_placed = True
        by_place, by_index = (_values_at(other, cells) for cells in (other.cells_at(points_m), self.cells))
        place = float(np.isfinite(by_place).mean()) if is_placed and len(points_m) else 0.0
        return Overlap(max(self._alike(by_place), self._alike(by_index)), place)

    def _alike(self, theirs_db: Floats) -> float:
        both = np.isfinite(theirs_db)
        if not both.any():
            return 0.0
        own_db = self.values_db[both]
        theirs_db = theirs_db[both]
        same = np.mean(np.abs(own_db - theirs_db) <= ALIKE_DB)
        ordered = np.sort(theirs_db)
        near = np.searchsorted(ordered, own_db + ALIKE_DB, "right") - np.searchsorted(ordered, own_db - ALIKE_DB)
        chance = near.mean() / len(ordered)
        if chance < 1 and same - chance < 4 * np.sqrt(chance / len(ordered)):
            return 0.0
        return float(both.mean() * ((same - chance) / (1 - chance) if chance < 1 else 1))


def _values_at(channel_map: ChannelMap, cells: Ints) -> Floats:
    """NaN outside the map, and where it has no real value."""
    inside = np.asarray(((cells >= 0) & (cells < channel_map.shape)).all(axis=1))
    at = tuple(np.where(inside[:, None], cells, 0).T)
    return np.where(inside & channel_map.real[at], channel_map.sinr_db[at], np.nan)
