"""A round's flight, cell by cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ckm_gym import ChannelMap
from ckm_gym.kit.basics import Bools, Floats, Ints
from ckm_gym.kit.simulation import World
from ckm_gym.planning import trace


@dataclass(frozen=True, eq=False)
class Flight:
    """One round. The last five have an entry for each cell crossed, in order; a cell that is met again has another.

    Attributes:
        points_m: (n, 3): the waypoints, from the start on.
        cells: (m, 3): the cells' indices.
        inside_m: The length flown inside each.
        sinr_db: The true SINR there when it was crossed, from the sector that the UAV is attached to.
        is_real: Whether that value is the map's own, and neither drawn nor interpolated.
        is_fresh: Whether the flight was the first to measure the cell, at that entry. These add up to M, except
            where UAVs of a fleet enter a cell together.
    """

    points_m: Floats
    cells: Ints
    inside_m: Floats
    sinr_db: Floats
    is_real: Bools
    is_fresh: Bools


def _crossed(grid: ChannelMap, waypoints: list[int]) -> tuple[Ints, Floats, Bools, Floats]:
    """The flat cells along legs between flat waypoints, the metres inside each, whether it is measured, and when it
    is met, in legs since take-off.
    """
    legs = [trace(grid.blocked, start, end) for start, end in pairwise(waypoints)]
    cells, inside, chords = np.concatenate([leg.crossings for leg in legs]).T
    entries = np.flatnonzero(np.diff(cells, prepend=-1))
    return (
        cells[entries].astype(np.int64),
        np.add.reduceat(inside, entries) * grid.cell_m,
        np.add.reduceat(chords, entries) > 0,
        np.concatenate([n + np.linspace(0, 1, len(leg.crossings)) for n, leg in enumerate(legs)])[entries],
    )


def real_m(truth: ChannelMap, waypoints: list[int]) -> float:
    """The length flown in cells whose value is the map's own."""
    cells, inside_m, *_ = _crossed(truth, waypoints)
    return float(inside_m.sum() if truth.surveyed is None else inside_m @ truth.surveyed.reshape(-1)[cells])


def _clock_s(world: World, paths: Sequence[list[list[int]]]) -> Floats:
    """The seconds since take-off at which each leg of a round ends, from 0 on. A fleet's clock is its latest UAV's."""
    by_uav = [np.cumsum(world.rules.aircraft.legs(world.truth.centres_m(path))[0]) for path in paths]
    longest = max(map(len, by_uav))
    return np.r_[0, np.max([np.pad(times_s, (0, longest - len(times_s)), "edge") for times_s in by_uav], axis=0)]  # type: ignore[no-any-return]


def flights_of(world: World, paths: Sequence[Sequence[list[list[int]]]]) -> Iterator[Flight]:
    """An episode's flights, from the waypoints by round and UAV, and the world at reset, which is left as it is."""
    rules = world.rules
    if rules.epochs > 1:
        world = World(world.task, world.key)
    seen_in_round = np.where(world.known_at_reset.reshape(-1), 0.0, -np.inf)
    clock_s = np.array([-rules.turnaround_s])
    for flown, of_all in enumerate(paths):
        clock_s = clock_s[-1] + rules.turnaround_s + _clock_s(world, of_all)
        if flown and flown % rules.rounds == 0:
            world.next_epoch()
            seen_in_round[seen_in_round < (-np.inf if rules.max_age is None else flown - rules.max_age)] = -np.inf
        truth = world.truth
        first_entry = np.full(len(seen_in_round), np.inf)
        crossings = [
            _crossed(truth, np.ravel_multi_index(tuple(np.transpose(path)), truth.shape).tolist()) for path in of_all
        ]
        for flat, _, is_measured, _ in crossings:
            np.minimum.at(first_entry, flat[is_measured], np.flatnonzero(is_measured))
        for path, (flat, inside_m, _, moments) in zip(of_all, crossings, strict=True):
            is_fresh = (
                np.isinf(seen_in_round[flat]) & (first_entry[flat] == np.arange(len(flat))) & (first_entry[flat] > 0)
            )
            is_real = np.ones(len(flat), bool) if truth.surveyed is None else truth.surveyed.reshape(-1)[flat]
            cells = world.lattice.cells(flat)
            yield Flight(
                truth.centres_m(path),
                cells,
                inside_m,
                world.sinr_along(flat, np.interp(moments, np.arange(len(clock_s)), clock_s)),
                is_real,
                is_fresh,
            )
        seen_in_round[np.isfinite(first_entry)] = flown
