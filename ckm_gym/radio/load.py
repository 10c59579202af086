"""The sectors' loads in time: the share of its resources that each has in use, by which it interferes.

docs/how-to/vary-the-load.md gives the model's sources.
"""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from scipy.special import expit, logit

from ckm_gym.radio.load_trace import LoadTable, median_in_time, read_trace
from ckm_gym.support import plugins
from ckm_gym.support.arrays import Floats
from ckm_gym.support.errors import InputError
from ckm_gym.support.settings import Settings, within

# The logit of a load is the sum of two AR(1) processes: their shares of the variance, and their time constants.
SHARES = np.array([0.35, 0.65])
TIME_CONSTANTS_S = np.array([300.0, 7200.0])
COMMON_SHARE = 0.25  # Of the variance, which all sectors have in common.
LOAD_SHARE_OF_A_CELL = 0.59  # Several sectors interfere in a cell, so its SINR varies less than `load_db`.
OWN_LOAD = "own"  # What a policy sees in the place of a user's function or trace.
_BLOCK_TICKS = 256
_DAY_S = np.arange(0.0, 86_400, 97)  # A function's long-run load is its median at these times.
_USUAL_MEDIAN = 0.3


@dataclass(frozen=True)
class LoadRules(Settings):
    """`load` is none, a median, a function of sector and time, its name as file.py:function, or a CSV file."""

    load: Any = None
    load_spread: float = within(1.0, 0, 10)
    load_column: Any = None  # Of a CSV file: a heading, or one for each sector.

    def __post_init__(self) -> None:
        super().__post_init__()
        load = os.fspath(self.load) if isinstance(self.load, os.PathLike) else self.load
        is_median = isinstance(load, Real) and not isinstance(load, bool) and 0 < float(load) < 1
        if not (is_median or load is None or callable(load) or isinstance(load, str)):
            raise InputError(
                f"load must be a median between 0 and 1, a function of sector and time, or a CSV file, not {load!r}."
            )
        object.__setattr__(self, "load", float(load) if is_median else load)
        if self.load_column is not None:
            names = self.load_column if isinstance(self.load_column, list | tuple) else [self.load_column]
            if self.load_file is None or not names:
                raise InputError("load_column names one or more columns of a CSV file. Give that as load=FILE.csv.")
            object.__setattr__(self, "load_column", tuple(map(str, names)))

    @property
    def load_db(self) -> float:
        """About how much one sector's interference varies. A user's load is taken to vary as the usual one."""
        median = self.load if isinstance(self.load, float) else _USUAL_MEDIAN
        return 0.0 if self.load is None else 10 / math.log(10) * (1 - median) * self.load_spread

    @property
    def load_file(self) -> Path | None:
        """The file of the load, if the load is a trace."""
        return Path(self.load) if isinstance(self.load, str) and not self.load_is_code else None

    @property
    def load_is_code(self) -> bool:
        """Whether it names a function that would be imported."""
        return isinstance(self.load, str) and re.search(r"\w:[A-Za-z_]\w*$", self.load) is not None


class Loads(Protocol):
    """The sectors' loads in one episode. Between ticks a load changes evenly."""

    tick_s: float
    long_run: Floats  # Each sector's median.

    def at(self, first_tick: int, ticks: int) -> Floats:
        """[tick, sector]."""


LoadSource = Callable[[int, np.random.SeedSequence], Loads]  # From the number of sectors and an episode's stream.


def load_source(rules: LoadRules, is_legacy: bool = False) -> LoadSource | None:
    """Read a trace, or import a function. `is_legacy` reads a trace as release 0.4 did, for its stored results."""
    if rules.load is None:
        return None
    if isinstance(rules.load, float):
        import_module("scipy.signal")  # It takes a second: only under load, and before any decision is timed.
        return partial(Wandering, rules.load, rules.load_spread)
    if rules.load_file is not None:
        table = read_trace(rules.load_file, rules.load_column or (), sorts_any_numbers=is_legacy)
        if is_legacy:
            long_run = np.median(_interpolated(table, np.linspace(table.times_s[0], table.times_s[-1], 1001)), axis=0)
        else:
            long_run = median_in_time(table)
        return partial(Trace, rules.load_file, table, long_run)
    return Function(plugins.load_named("load", rules.load) if rules.load_is_code else rules.load).for_episode


def loads_at(loads: Loads, times_s: Floats) -> Floats:
    """[time, sector], for times that lie near together."""
    ticks, shares = np.divmod(times_s / loads.tick_s, 1)
    rows = (ticks - ticks.min()).astype(int)
    table = loads.at(int(ticks.min()), int(rows.max()) + 2)
    return np.asarray(table[rows] + shares[:, None] * (table[rows + 1] - table[rows]))


class Wandering:
    """sigmoid(logit(median) + spread z), where z is stationary with unit variance.

    It is drawn in blocks, one after another, so it does not depend on when it is asked for. Old blocks are dropped.
    """

    tick_s = 5.0
    _first_tick: int
    _kept: Floats

    def __init__(self, median: float, spread: float, sectors: int, seed: np.random.SeedSequence) -> None:
        self._median = median
        self._spread = spread
        self._seed = seed
        self.long_run = np.full(sectors, median)
        self._start()

    def at(self, first_tick: int, ticks: int) -> Floats:
        """[tick, sector]."""
        if first_tick < self._first_tick:
            self._start()
        while self._first_tick + len(self._kept) < first_tick + ticks:
            dropped = min(max(first_tick - self._first_tick - _BLOCK_TICKS, 0), len(self._kept))
            self._kept = np.vstack([self._kept[dropped:], self._block()])
            self._first_tick += dropped
        return self._kept[first_tick - self._first_tick :][:ticks]

    def _start(self) -> None:
        self._rng = np.random.default_rng(self._seed)
        self._first_tick = 0
        self._kept = np.zeros((0, len(self.long_run)))
        self._last = self._rng.standard_normal((len(SHARES), 1, len(self.long_run) + 1))  # The last column is common.

    def _block(self) -> Floats:
        from scipy.signal import lfilter

        total = np.zeros((_BLOCK_TICKS, len(self.long_run) + 1))
        for share, kept, last in zip(SHARES, np.exp(-self.tick_s / TIME_CONSTANTS_S), self._last, strict=True):
            series = lfilter(
                [math.sqrt(1 - kept**2)], [1, -kept], self._rng.standard_normal(total.shape), 0, kept * last
            )[0]
            total = total + math.sqrt(share) * series
            last[:] = series[-1]
        z = math.sqrt(1 - COMMON_SHARE) * total[:, :-1] + math.sqrt(COMMON_SHARE) * total[:, -1:]
        return np.asarray(expit(logit(self._median) + self._spread * z))


class Trace:
    """A table of loads. Before its first time and after its last, they stay as they are there."""

    tick_s = 1.0

    def __init__(self, path: Path, table: LoadTable, long_run: Floats, sectors: int, _: np.random.SeedSequence) -> None:
        if len(long_run) not in (1, sectors):
            raise InputError(
                f"{path} has {len(long_run)} columns of load, and the map has {sectors} sectors. Give one column for "
                "each sector, in their order, or one for all. load_column=NAME picks one."
            )
        self._table = table._replace(loads=np.broadcast_to(table.loads, (len(table.times_s), sectors)))
        self.long_run: Floats = np.broadcast_to(long_run, sectors).copy()

    def at(self, first_tick: int, ticks: int) -> Floats:
        """[tick, sector]."""
        return _interpolated(self._table, self.tick_s * (first_tick + np.arange(ticks)))


def _interpolated(table: LoadTable, times_s: Floats) -> Floats:
    place = np.interp(times_s, table.times_s, np.arange(len(table.times_s)))
    before = table.loads[np.floor(place).astype(int)]
    after = table.loads[np.ceil(place).astype(int)]
    return np.asarray(before + place[:, None] % 1 * (after - before))


class Function:
    """A user's `load(sector, time_s)`. It must give the same whenever it is asked."""

    tick_s = 1.0

    def __init__(self, function: Callable[[int, float], float], sectors: int = 0) -> None:
        self._function = function
        self._sectors = sectors
        self._by_sectors = dict[int, Function]()
        self.long_run: Floats = np.median(self._at(_DAY_S), axis=0)
        if sectors and not np.array_equal(self.at(0, 2), self.at(0, 2)):
            raise InputError("The load function gives two loads for one sector and time. Draw its numbers beforehand.")

    def for_episode(self, sectors: int, _: np.random.SeedSequence) -> "Function":
        """Every episode has the same loads."""
        if sectors not in self._by_sectors:
            self._by_sectors[sectors] = Function(self._function, sectors)
        return self._by_sectors[sectors]

    def at(self, first_tick: int, ticks: int) -> Floats:
        """[tick, sector]."""
        return self._at(self.tick_s * (first_tick + np.arange(ticks)))

    def _at(self, times_s: Floats) -> Floats:
        sectors = range(self._sectors)
        try:
            table = np.array(
                [[float(self._function(sector, time_s)) for sector in sectors] for time_s in times_s.tolist()]
            )
        except Exception as error:
            raise InputError(
                f"The load function fails ({type(error).__name__}: {error}). It takes a sector's number and a time in "
                "seconds, and returns a number from 0 to 1."
            ) from error
        for tick, sector in np.argwhere(~((table >= 0) & (table <= 1)))[:1]:
            raise InputError(
                f"The load function gives {table[tick, sector]:g} for sector {sector} at {times_s[tick]:g} s. "
                "Return a share from 0 to 1."
            )
        return table
