"""The UAVs' map: the readings, and an estimator's answer in between. It never holds an unmeasured cell's truth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ckm_gym.estimation.answers import checked, estimator_name
from ckm_gym.estimation.kriging.estimators import DEFAULT_NEIGHBOURS, GlobalKriging, LocalKriging
from ckm_gym.estimation.kriging.kriged_map import Estimate, KrigedMap, Method, below_zero
from ckm_gym.estimation.kriging.variogram import fit_variogram
from ckm_gym.estimation.live import READING, LiveEstimate, RecentReadings
from ckm_gym.estimation.samples import Samples
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.maps.limits import MAX_ABS_DB
from ckm_gym.radio.cell_cost import CostTable
from ckm_gym.radio.load import LoadRules
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.compiling import clock, helper
from ckm_gym.support.records import Row, copied, joined
from ckm_gym.support.settings import within


@dataclass(frozen=True)
class Estimation(LoadRules):
    """The settings that a belief depends on."""

    threshold_db: float = within(0.0, -MAX_ABS_DB, MAX_ABS_DB)
    measurement_noise_db: float = within(0.0, 0, 100)
    estimator: Any = "local"
    neighbours: int = within(DEFAULT_NEIGHBOURS, 1, 1024)


class Believed(NamedTuple):
    """What is believed of the map, in arrays by flat cell."""

    estimate_db: Floats
    variance: Floats
    outage: Floats  # Its probability.
    cell_cost: Floats  # Its expectation; empty if none is charged.
    readings_db: Floats  # 0 in unmeasured cells.
    seen_in_round: Ints
    read_at_s: Floats  # Of the last reading; -inf for one from before the episode.
    measured: Bools
    pending: Bools  # The reading has not reached the estimator yet.
    sectors: Ints  # -1 in unmeasured cells; empty on a map without sectors.


class Belief:
    """A reading shows at once in its own cell, and elsewhere after `update`."""

    _live: LiveEstimate | None
    _own_live: tuple[int, Estimate] | None

    def __init__(
        self,
        source: ChannelMap,
        readings_db: Floats,
        measured: Bools,
        rules: Estimation,
        estimator: Any,
        *,
        room: int = 0,
        just_read: Sequence[int] = (),
        cost_table: CostTable | None = None,
        is_lazy: bool = False,
    ) -> None:
        """Takes the grid and the register of `source`, and its sectors and the readings in the measured cells only.

        `room` is the most readings that come between two updates. The flat cells `just_read` were read at time 0.
        If it `is_lazy`, an update waits until somebody wants the estimate.
        """
        self.cell_m = source.cell_m
        self._rules = rules
        self._cost_table = cost_table
        self._free = ~source.blocked
        size = measured.size
        self._estimator = estimator.for_episode() if hasattr(estimator, "for_episode") else estimator
        sectors = np.zeros(0, np.int64) if source.serving is None else np.where(measured, source.serving, -1)
        believed = Believed(
            estimate_db=np.zeros(size),
            variance=np.zeros(size),
            outage=np.zeros(size),
            cell_cost=np.zeros(0 if cost_table is None else size),
            readings_db=np.where(measured.reshape(-1), readings_db.reshape(-1), 0.0),
            seen_in_round=np.zeros(size, np.int32),
            read_at_s=np.full(size, -np.inf),
            measured=measured.flatten(),
            pending=np.zeros(size, bool),
            sectors=sectors.reshape(-1),
        )
        self.row = Row(believed)
        self.recent = Row(RecentReadings(np.zeros(room, READING), np.zeros(1, np.int64)))
        readings, filled = self.recent.arrays
        for n, cell in enumerate(just_read):
            sector = believed.sectors[cell] if len(believed.sectors) else -1
            believed.read_at_s[cell] = 0.0
            readings[n] = (cell, believed.readings_db[cell], sector, 0.0, True, 0.0, 0.0)
            filled[0] = n + 1
        self._heights_m = source.heights_above_ground_m
        self.masts = source.masts_on_record()
        local = partial(LocalKriging, neighbours=rules.neighbours)
        method = Method(fit_variogram, GlobalKriging if rules.estimator == "pykrige" else local)
        self.kriging = KrigedMap(self._free, self.cell_m, rules.threshold_db, rules.measurement_noise_db, method)
        self._kriged = None if estimator is None else Estimate.empty(size)
        self.seconds = 0.0
        self.updates = 0
        self.is_lazy = is_lazy
        self._due_at_s: float | None = None  # The time of an update that is waiting.
        self._waiting_readings: list[Any] = []
        self.update(0.0)

    @property
    def cells(self) -> Believed:
        """The arrays as they stand."""
        return self.row.arrays

    @property
    def estimated(self) -> Believed:
        """The arrays, once any update that was waiting has been made."""
        if self._due_at_s is not None:
            self._estimate_anew(max(self._due_at_s, float(self.cells.read_at_s.max())))
        return self.row.arrays

    def samples(self, time_s: float) -> Samples:
        """The readings as an estimator gets them."""
        rules = self._rules
        cells = self.cells
        shape = self._free.shape
        (readings, (filled,)) = self.recent.arrays
        measured = cells.measured.reshape(shape).copy()
        sinr_db, read_at_s = (
            np.where(measured, part.reshape(shape), np.nan) for part in (cells.readings_db, cells.read_at_s)
        )
        return Samples(
            sinr_db=sinr_db,
            measured=measured,
            blocked=~self._free,
            cell_m=self.cell_m,
            threshold_db=rules.threshold_db,
            noise_db=rules.measurement_noise_db,
            _kriging=self.kriged,
            heights_m=None if self._heights_m is None else np.array(self._heights_m),
            serving=cells.sectors.reshape(shape).copy() if len(cells.sectors) else None,
            time_s=read_at_s,
            now_s=time_s,
            load_db=rules.load_db,
            recent=joined([*self._waiting_readings, readings[:filled]]),
            masts=None if self.masts is None else self.masts.copy(),
        )

    def update(self, time_s: float) -> None:
        """Bring the estimate up to date, or note that it is due."""
        if not self.is_lazy:
            self._estimate_anew(time_s)
            return
        readings, filled = self.recent.arrays
        if self._estimator is not None:
            self._waiting_readings.append(copied(readings[: filled[0]]))
        filled[0] = 0
        self._due_at_s = time_s

    def _estimate_anew(self, time_s: float) -> None:
        began = clock()
        self._due_at_s = None
        cells = self.cells
        self.kriging.take(cells.readings_db, cells.measured, cells.pending.nonzero()[0])
        cells.pending[:] = False
        self._live = None
        self._own_live = None
        if self._estimator is None:
            self.kriging.solve(self._estimate())
        else:
            self._ask_estimator(time_s)
        if self._cost_table is not None:
            cells.cell_cost[:] = self._cost_table.expected(cells.estimate_db, cells.variance)
        self.recent.arrays.filled[0] = 0
        self._waiting_readings = []
        self.seconds = self.seconds + clock() - began
        self.updates = self.updates + 1

    def live(self, time_s: float) -> Estimate:
        """The estimate by [x, y, z], given the readings since the last update too. An estimator may have its own."""
        measured = self.estimated.measured
        readings, (filled,) = self.recent.arrays
        if hasattr(self._estimator, "live"):
            if self._own_live is None or self._own_live[0] != filled:
                answer = self._estimator.live(self.samples(time_s))
                name = estimator_name(self._rules.estimator)
                self._own_live = filled, checked(answer, name, self._free, self._rules.threshold_db)
            return self._own_live[1]
        if self._live is None:
            known = measured.reshape(self._free.shape)
            given = self._estimate().on_grid(known.shape)
            noise_db = self._rules.measurement_noise_db
            self._live = LiveEstimate(given, known, ~self._free, self.cell_m, noise_db)
        return self._live.after(readings[:filled], self._estimate())

    def take_as_measured(self, cells: Ints) -> None:
        """Count some flat cells as measured, at their estimate. It serves planning ahead with no readings."""
        believed = self.estimated
        believed.readings_db[cells] = believed.estimate_db[cells]
        believed.measured[cells] = True

    def forget(self, before_round: float) -> None:
        """Count the cells last seen before a round as unmeasured; the next `update` starts over."""
        cells = self.cells
        old = cells.seen_in_round < before_round
        cells.measured[old] = False
        cells.readings_db[old] = 0.0
        if len(cells.sectors):
            cells.sectors[old] = -1
        self.kriging.start_over()

    def _estimate(self) -> Estimate:
        return Estimate(self.cells.estimate_db, self.cells.variance, self.cells.outage)

    def kriged(self) -> Estimate:
        """Kriging's answer by [x, y, z], whatever the estimator is."""
        self.estimated  # noqa: B018
        if self._kriged is not None:
            self.kriging.solve(self._kriged)
        return (self._kriged or self._estimate()).on_grid(self._free.shape)

    def _ask_estimator(self, time_s: float) -> None:
        rules = self._rules
        cells = self.cells
        answer = self._estimator.estimate(self.samples(time_s))
        answer = checked(answer, estimator_name(rules.estimator), self._free, rules.threshold_db)
        exact: Any = cells.readings_db, 0.0, cells.readings_db < rules.threshold_db
        for believed, estimated, read in zip(self._estimate(), answer, exact, strict=True):
            believed[:] = estimated.reshape(-1)
            if not (rules.measurement_noise_db or rules.load_db):  # An exact reading needs no estimate.
                np.copyto(believed, read, where=cells.measured)


@helper
def note_reading(
    recent: RecentReadings, believed: Believed, cell: int, sinr_db: float, sector: int, time_s: float
) -> None:
    """Add a reading to the recent ones. Call it before the reading is stored."""
    if recent.filled[0] < len(recent.readings):
        reading = recent.readings[recent.filled[0]]
        reading.cell = cell
        reading.sinr_db = sinr_db
        reading.serving = sector
        reading.time_s = time_s
        reading.is_fresh = not believed.measured[cell]
        reading.estimate_db = believed.estimate_db[cell]
        reading.variance = believed.variance[cell]
        recent.filled[0] += 1


@helper
def record(believed: Believed, cell: int, reading_db: float, threshold_db: float, noise_db: float) -> None:
    """Store a reading."""
    if not believed.measured[cell] or reading_db != believed.readings_db[cell]:
        believed.measured[cell] = believed.pending[cell] = True
        believed.readings_db[cell] = believed.estimate_db[cell] = reading_db
        believed.variance[cell] = noise_db * noise_db
        believed.outage[cell] = below_zero(reading_db - threshold_db, noise_db)
