"""What the seed decides and the UAV cannot see: the true map, the initial mask, the goal and the starts."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import label
from scipy.special import ndtr

from ckm_gym.flight.prices import OracleView
from ckm_gym.flight.sources import Scene
from ckm_gym.flight.task import Task, check_fit, check_room
from ckm_gym.flight.truth import LOAD_SPAN, LoadWindow, fading_on, follow, hidden_of, sinr_on
from ckm_gym.maps.channel_map import ChannelMap, as_mask, sharing
from ckm_gym.maps.checks import threshold_for
from ckm_gym.radio.coverage import with_powers
from ckm_gym.radio.fading import DRAWS, fading_gains
from ckm_gym.radio.load import LOAD_SHARE_OF_A_CELL, OWN_LOAD, loads_at
from ckm_gym.radio.noise import smooth_noise
from ckm_gym.routing.lattice import UNREACHABLE, Lattice
from ckm_gym.routing.navigation import check_ends
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.compiling import clock, kernel
from ckm_gym.support.errors import InputError
from ckm_gym.support.records import record_of

_CHANGE_AHEAD = 0.25  # Of the loads' deviation: how far they move before a UAV reaches the cells that it heads for.
# Mixed into an episode's key, so that no seed gives two splits the same city.
_SPLIT_KEYS = {"test": (), "validation": (0x76616C69,), "train": (0x74726169,)}
_TICKS_AHEAD = 128
_MOST_LOADS = 20_000_000


def draw_key(rng: np.random.Generator) -> tuple[int, ...]:
    """The numbers that decide an episode."""
    return tuple(rng.integers(2**63, size=2).tolist())


class World:
    """One episode's draw. Each part has a random stream of its own, so none depends on actions or on the others.

    `rules` are the task's, with the threshold that `outage_share` gives on this map. Under load, `truth` is the
    long-run map: the SINR with every sector at its median load.
    """

    _view: tuple[float | None, OracleView] | None
    _whole: ChannelMap | None
    _span_db: float | None

    def __init__(self, task: Task, key: tuple[int, ...]) -> None:
        began = clock()
        self.task = task
        self.key = key
        self.rules = task.rules
        split_key = _SPLIT_KEYS[task.rules.split]
        self._noise_key = key[0] ^ sum(split_key)
        *seeds, load_seed = np.random.SeedSequence((*key, *split_key)).spawn(6)
        self._source_rng, mask_rng, ends_rng, self._noise_rng, gaps_rng = map(np.random.default_rng, seeds)
        goal_rng = ends_rng
        if task.rules.place_seed is not None:  # No episode's key is as short, so no other task has this place.
            self._source_rng, gaps_rng, goal_rng = np.random.default_rng(task.rules.place_seed).spawn(3)

        scene = task.place.source.draw(task.rules, self._source_rng, gaps_rng)
        check_fit(task.rules, scene.outline)
        self.loads = None if task.place.load is None else task.place.load(len(scene.links()[1]), load_seed)
        if self.loads is not None and not isinstance(task.rules.load, float):
            self.rules = replace(self.rules, load=OWN_LOAD, load_column=None)  # Policies see the rules.
        self._take(scene, task.rules.outage_share)

        self.lattice = Lattice(self._closed_cells())
        self.known_at_reset = self._draw_mask(mask_rng) & ~self.truth.blocked
        self.goal = self._draw_goal(goal_rng)
        self.starts = self._draw_starts(ends_rng)
        self.fleet_starts = self._draw_fleet_starts(ends_rng)  # [round][uav]; the first UAV's are `starts`.
        self.seconds = clock() - began  # Spent on making maps.

    @classmethod
    def drawn(cls, task: Task, rng: np.random.Generator | int) -> "World":
        """Draw the next world from a generator, or the world of a seed."""
        return cls(task, draw_key(np.random.default_rng(rng)))

    def next_epoch(self) -> None:
        """Change a simulated city."""
        began = clock()
        self._take(self.scene.aged(self._source_rng))
        self.seconds += clock() - began

    def mse(self, estimate_db: Floats) -> float:
        """Mean squared error of a flat estimate over the free cells that hold real values, in dB^2."""
        return _summed_squared_error(estimate_db, self.truth.sinr_db.reshape(-1), self._counted) / self._count

    def span_db(self) -> float:
        """The range of the real values."""
        if self._span_db is None:
            real_db = self.truth.sinr_db.reshape(-1)[self._counted]
            self._span_db = float(np.ptp(real_db)) if len(real_db) else 0.0
        return self._span_db

    def whole_truth(self) -> ChannelMap:
        """`truth`, with each sector's power on a simulated city too."""
        if self._whole is None:
            self._whole = self.truth if self.scene.network is None else with_powers(self.truth, self.hidden.power)
        return self._whole

    def sinr_db(self, time_s: float | None = None) -> Floats:
        """[x, y, z]: the SINR from the best sector, at a moment or in the long run."""
        return self.truth.sinr_db if time_s is None or self.loads is None else self._sinr_on(self._loads_at(time_s))

    def outage(self, time_s: float | None = None) -> Bools:
        """[x, y, z]: where the SINR is below the threshold, at a moment or in the long run."""
        return self.sinr_db(time_s) < self.rules.threshold_db

    def readings_at_reset(self) -> Floats:
        """The readings by flat cell. Cells known beforehand read as in the long run, and the starts as at take-off."""
        readings_db = self.hidden.reading_db
        starts = self.fleet_starts[0]
        if self.loads is not None:
            readings_db = readings_db.copy()
            readings_db[starts] += (self.sinr_db(0.0) - self.sinr_db()).reshape(-1)[starts]
        return readings_db

    def sinr_along(self, cells: Ints, times_s: Floats) -> Floats:
        """What a UAV gets in the flat cells of a round's flight, on the sector that it is attached to."""
        sinr_db = np.empty(len(cells))
        loads = np.zeros((len(cells), 0))
        follow(self.hidden, loads if self.loads is None else loads_at(self.loads, times_s), cells, sinr_db)
        return sinr_db

    def empty_window(self) -> LoadWindow:
        """Make a window that can hold the loads of any leg."""
        sectors, tick_s = (0, 1.0) if self.loads is None else (len(self.loads.long_run), self.loads.tick_s)
        ticks = int(self._longest_s(math.hypot(*self.truth.shape)) / tick_s) + _TICKS_AHEAD if sectors else 0
        if ticks * sectors > _MOST_LOADS:
            raise InputError("Under load, a leg across this map would take days. Raise the aircraft's speeds.")
        span = {"sectors": sectors, "tick_s": tick_s, "first_tick": 0, "good_until_s": -1.0 if sectors else np.inf}
        return LoadWindow(record_of(LOAD_SPAN, span), np.zeros((ticks, sectors)), np.zeros(sectors))

    def fill(self, window: LoadWindow, time_s: float, length: float) -> None:
        """Move a window on to a time, unless it holds a leg of this length from there, or a lattice move."""
        assert self.loads is not None
        span = window.span[0]
        tick_s = self.loads.tick_s
        move_s = self._longest_s(1.0)
        if time_s + (needed_s := self._longest_s(max(length, 1.0))) - move_s > span["good_until_s"]:
            first = int(time_s / tick_s)
            ticks = int(needed_s / tick_s) + _TICKS_AHEAD
            window.loads[:ticks] = self.loads.at(first, ticks)
            span["first_tick"] = first
            span["good_until_s"] = (first + ticks - 2) * tick_s - move_s

    def oracle_view(self, time_s: float | None = None) -> OracleView:
        """The truth as the compiled step scores it; under load, as expected from a moment's map or the long-run one."""
        time_s = None if self.loads is None else time_s
        if self._view is None or self._view[0] != time_s:
            self._view = time_s, self._look(time_s)
        return self._view[1]

    def _look(self, time_s: float | None) -> OracleView:
        hidden = self.hidden
        rules = self.rules
        loads = self._loads_at(time_s)
        doubt_db = LOAD_SHARE_OF_A_CELL * rules.load_db * (1.0 if time_s is None else _CHANGE_AHEAD)

        def outage_of(sinr_db: Floats) -> Floats:
            return ndtr((rules.threshold_db - sinr_db) / doubt_db) if doubt_db else 1.0 * (sinr_db < rules.threshold_db)

        def cell_cost_of(sinr_db: Floats) -> Floats | None:
            return None if rules.cost_table is None else rules.cost_table.expected(sinr_db, doubt_db**2)

        best_db = self.sinr_db(time_s)
        charged = outage = outage_of(best_db)
        if rules.reward_fading:
            charged = self._fading(loads, np.full(outage.size, -1), np.arange(outage.size)).reshape(outage.shape)
        if not self.is_held:
            return OracleView(self.truth, outage, charged, cell_cost=cell_cost_of(best_db))
        held_db = np.column_stack([self._sinr_on(loads, sector).reshape(-1) for sector in range(len(hidden.strength))])
        held = outage_of(held_db)
        held_charged = held.copy()
        if rules.reward_fading:
            can_hold = hidden.strength * 10 ** (rules.hysteresis_db / 10 + 0.01) >= hidden.strength.max(axis=0)
            sectors, cells = np.array(np.nonzero(can_hold))
            held_charged[cells, sectors] = self._fading(loads, sectors, cells)
        truth = sharing(self.scene.truth_with_sectors(), sinr_db=self.truth.sinr_db)
        return OracleView(truth, outage, charged, held, held_charged, cell_cost_of(best_db), cell_cost_of(held_db))

    def _loads_at(self, time_s: float | None) -> Floats:
        if self.loads is None:
            return np.zeros(0)
        return self.loads.long_run if time_s is None else loads_at(self.loads, np.array([time_s]))[0]

    def _longest_s(self, length: float) -> float:
        aircraft = self.rules.aircraft
        slowest_m_s = min(aircraft.speed_m_s, aircraft.climb_m_s, aircraft.descent_m_s)
        return length * self.truth.cell_m / slowest_m_s + 2 * aircraft.turn_s

    def _sinr_on(self, loads: Floats, sector: int = -1) -> Floats:
        sinr_db = np.empty(self.scene.truth.shape)
        sinr_on(self.hidden, loads, sector, sinr_db.reshape(-1))
        return sinr_db

    def _fading(self, loads: Floats, sectors: Ints, cells: Ints) -> Floats:
        chance = np.empty(len(cells))
        fading_on(self.hidden, loads, self.gains, np.empty(DRAWS, np.float32), sectors, cells, chance)
        return chance

    def _take(self, scene: Scene, outage_share: float | None = None) -> None:
        self.scene = scene
        self.truth = scene.truth
        self.hidden = hidden_of(scene, self.rules)
        self.has_sectors = len(self.hidden.serving) > 0
        self.is_held = len(self.hidden.strength) > 0
        self.gains = fading_gains(len(self.hidden.power), self.rules.rician_k_db)
        self._view = self._whole = self._span_db = None
        if self.loads is not None:
            self.truth = sharing(scene.truth, sinr_db=self._sinr_on(self.loads.long_run))
        if not (np.isfinite(self.truth.sinr_db) | self.truth.blocked).all():
            raise InputError(
                "The true map has no finite SINR in some free cells, so it cannot be flown. Lower shadowing_db or the "
                "powers, or mark those cells as blocked."
            )
        if outage_share is not None:
            self.rules = replace(self.rules, threshold_db=threshold_for(self.truth, outage_share))
        sinr_db = self.truth.sinr_db.reshape(-1)
        receiving = self.hidden.receiving
        noise_db = self.rules.simulated_noise_db
        reading_db = sinr_db + self._noise_rng.normal(0, noise_db, sinr_db.shape) if noise_db else sinr_db.copy()
        receiving["threshold"] = 10 ** (min(max(self.rules.threshold_db, -300), 300) / 10)
        receiving["noise_key"] = self._noise_key
        self.hidden = self.hidden._replace(sinr_db=sinr_db, reading_db=reading_db)
        self._counted = self.truth.real.reshape(-1)
        self._count = max(int(np.count_nonzero(self._counted)), 1)

    def _closed_cells(self) -> Bools:
        shape = self.truth.shape
        no_fly = self.task.place.no_fly
        low, high = self.rules.layers or (0, shape[2])
        closed = self.truth.blocked.copy()
        closed[..., :low] = True
        closed[..., high + 1 :] = True
        if no_fly is not None:
            closed |= as_mask("no_fly", no_fly, shape)
        if closed.all() and no_fly is not None:
            raise InputError("no_fly leaves no free cell. In it, True means that a cell may not be flown in.")
        if closed.all():
            raise InputError(f"The layers {low} to {high} hold no free cell. Give the lowest and the highest, from 0.")
        return closed

    def _draw_mask(self, rng: np.random.Generator) -> Bools:
        mask = self.task.place.mask
        shape = self.truth.shape
        rules = self.rules
        if self.task.takes_own_mask and self.truth.measured is not None:
            return self.truth.measured
        if not isinstance(mask, str):
            return as_mask("mask", mask, shape)
        if rules.missing == 1:
            return np.zeros(shape, bool)
        patch_cells = rules.patch_m / self.truth.cell_m
        field = rng.random(shape) if mask == "random" else smooth_noise((*shape[:2], 1), patch_cells, rng)
        hidden = round(rules.missing * field.size)
        cut = np.partition(field, hidden, axis=None)[hidden] if hidden < field.size else np.inf
        return np.broadcast_to(field >= cut, shape)

    def _draw_goal(self, rng: np.random.Generator) -> int:
        start = self.rules.start
        goal = self.rules.goal
        lattice = self.lattice
        check_ends(lattice, start, goal)
        if goal is not None:
            return lattice.flat(goal)
        if start is not None:
            return int(rng.choice(self._far_from(lattice.flat(start))))
        if not lattice.has_obstacles:
            return int(rng.integers(lattice.blocked.size))
        regions = label(~lattice.blocked)[0].reshape(-1)
        return int(rng.choice(np.flatnonzero(regions == 1 + np.bincount(regions)[1:].argmax())))

    def _draw_starts(self, rng: np.random.Generator) -> list[int]:
        if self.rules.start is not None:
            return [self.lattice.flat(self.rules.start)] * self.rules.total_rounds
        cells = self._far_from(self.goal)
        starts: list[int] = cells[rng.integers(len(cells), size=self.rules.total_rounds)].tolist()
        return starts[:1] * len(starts) if self.rules.same_start else starts

    def _draw_fleet_starts(self, rng: np.random.Generator) -> list[list[int]]:
        if self.rules.uavs > 1:
            check_room(self.rules, int((self.lattice.steps_from(self.goal) < UNREACHABLE).sum()))
        if self.rules.depot or self.rules.uavs == 1:
            return [[start] * self.rules.uavs for start in self.starts]
        if len(cells := self._far_from(self.goal)) < self.rules.uavs:
            raise InputError(f"Only {len(cells)} cells are far enough from the goal to start in. Use fewer uavs.")
        starts = [
            [first, *rng.choice(cells[cells != first], self.rules.uavs - 1, replace=False).tolist()]
            for first in self.starts
        ]
        return starts[:1] * len(starts) if self.rules.same_start else starts

    def _far_from(self, cell: int) -> Ints:
        """Cells a third of the grid's lattice diameter away or more; where walls leave none, the farthest."""
        steps = self.lattice.steps_from(cell)
        farthest = steps[steps < UNREACHABLE].max()
        if farthest == 0:
            raise InputError(f"No free cell can be reached from {self.lattice.cell(cell)}. A flight needs two.")
        least = min((sum(self.lattice.shape) - 3) / 3, farthest)
        return np.flatnonzero((steps >= least) & (steps < UNREACHABLE))


@partial(kernel, fastmath={"reassoc"})
def _summed_squared_error(estimate: Floats, truth: Floats, counted: Bools) -> float:
    total = 0.0
    for cell in range(len(truth)):
        error = estimate[cell] - truth[cell]
        total += error * error if counted[cell] else 0.0
    return total
