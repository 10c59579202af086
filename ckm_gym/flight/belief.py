"""The UAV's map: its readings, and an estimator's answer in between. It never holds the truth of an unmeasured cell."""

import time
from typing import Any

import numpy as np

from ckm_gym.flight.estimation import Estimate, Samples, checked, estimator_name
from ckm_gym.flight.rules import Rules
from ckm_gym.kriging.kriged_map import KrigedMap, below_zero
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.support.arrays import Bools, Floats
from ckm_gym.support.compiling import helper

ESTIMATE, VARIANCE, OUTAGE, READING, SEEN_IN_ROUND = range(5)  # The rows of `values`.
MEASURED, PENDING = range(2)  # The rows of `flags`. A pending reading has not reached the estimator yet.
_RESIDUAL_MEMORY = 0.5


class Belief:
    """Flat arrays by cell. A reading shows at once in its own cell, and elsewhere after `update`."""

    ARRAYS = ("values", "flags", "sectors", "residual_db")  # What the compiled step takes.

    def __init__(self, source: ChannelMap, readings_db: Floats, measured: Bools, rules: Rules, estimator: Any) -> None:
        """Takes the grid of `source`, and its sectors and the readings in the measured cells only."""
        self.cell_m, self._rules, self._estimator, self._free = source.cell_m, rules, estimator, ~source.blocked
        self.values, self.flags = np.zeros((5, measured.size)), np.zeros((2, measured.size), bool)
        self.flags[MEASURED] = measured.reshape(-1)
        np.copyto(self.values[READING], readings_db.reshape(-1), where=self.measured)
        self.sectors = np.zeros(0, np.int64)
        if source.serving is not None:
            self.sectors = np.where(measured, source.serving, -1).reshape(-1)
        self.residual_db = np.zeros(1)  # Running mean of measured less predicted, over this round's fresh cells.
        self.kriging = KrigedMap(
            self._free,
            self.cell_m,
            rules.threshold_db,
            rules.measurement_noise_db,
            rules.neighbours,
            rules.estimator == "pykrige",
        )
        self._kriged = None if estimator is None else np.empty((3, measured.size))
        self.seconds, self.updates = 0.0, 0
        self.update()

    @property
    def estimate_db(self) -> Floats:
        """The estimate."""
        return self.values[ESTIMATE]  # type: ignore[no-any-return]

    @property
    def variance(self) -> Floats:
        """Its variance."""
        return self.values[VARIANCE]  # type: ignore[no-any-return]

    @property
    def outage(self) -> Floats:
        """The probability of outage."""
        return self.values[OUTAGE]  # type: ignore[no-any-return]

    @property
    def readings_db(self) -> Floats:
        """The readings, and 0 in unmeasured cells."""
        return self.values[READING]  # type: ignore[no-any-return]

    @property
    def measured(self) -> Bools:
        """The cells with a reading."""
        return self.flags[MEASURED]  # type: ignore[no-any-return]

    def samples(self) -> Samples:
        """The readings as an estimator gets them."""
        rules, shape = self._rules, self._free.shape
        measured = self.measured.reshape(shape).copy()
        sinr_db = np.where(measured, self.readings_db.reshape(shape), np.nan)
        known = (self.cell_m, rules.threshold_db, rules.measurement_noise_db)
        return Samples(sinr_db, measured, ~self._free, *known, self._kriging_answer)

    def update(self) -> None:
        """Bring the estimate up to date."""
        began = time.perf_counter()
        self.kriging.take(self.readings_db, self.measured, self.flags[PENDING].nonzero()[0])
        self.flags[PENDING], self.residual_db[0] = False, 0.0
        if self._estimator is None:
            self.kriging.solve(self.values[:READING])
        else:
            self._ask_estimator()
        self.seconds, self.updates = self.seconds + time.perf_counter() - began, self.updates + 1

    def forget(self, before_round: float) -> None:
        """Count the cells last seen before a round as unmeasured; the next `update` starts over."""
        old = self.values[SEEN_IN_ROUND] < before_round
        self.measured[old], self.readings_db[old] = False, 0.0
        if len(self.sectors):
            self.sectors[old] = -1
        self.kriging.start_over()

    def _kriging_answer(self) -> Estimate:
        if self._kriged is not None:
            self.kriging.solve(self._kriged)
        values = self.values[:READING] if self._kriged is None else self._kriged
        return Estimate(*values.reshape(3, *self._free.shape).copy())

    def _ask_estimator(self) -> None:
        rules = self._rules
        answer = self._estimator.estimate(self.samples())
        answer = checked(answer, estimator_name(rules.estimator), self._free, rules.threshold_db)
        self.values[:READING] = np.reshape(answer, (3, -1))
        if not rules.measurement_noise_db:  # An exact reading needs no estimate.
            exact = self.readings_db, np.zeros(len(self.measured)), self.readings_db < rules.threshold_db
            np.copyto(self.values[:READING], exact, where=self.measured)


@helper
def record(
    belief: tuple[Any, ...],
    cell: int,
    reading_db: float,
    sector: int,
    flown_round: float,
    threshold_db: float,
    noise_db: float,
) -> bool:
    """Store a reading. Returns whether the cell was unmeasured."""
    values, flags, sectors, residual_db = belief
    fresh = not flags[MEASURED, cell]
    values[SEEN_IN_ROUND, cell] = flown_round
    if len(sectors):
        sectors[cell] = sector
    if fresh:
        surprise_db = reading_db - values[ESTIMATE, cell]
        residual_db[0] = _RESIDUAL_MEMORY * residual_db[0] + (1 - _RESIDUAL_MEMORY) * surprise_db
    if fresh or reading_db != values[READING, cell]:
        flags[MEASURED, cell] = flags[PENDING, cell] = True
        values[READING, cell] = values[ESTIMATE, cell] = reading_db
        values[VARIANCE, cell], values[OUTAGE, cell] = (
            noise_db * noise_db,
            below_zero(reading_db - threshold_db, noise_db),
        )
    return fresh
