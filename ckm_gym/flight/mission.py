"""The simulator. Every flight, by planner or agent, is scored here."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ckm_gym.flight.belief import Belief
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.navigation import Navigation
from ckm_gym.flight.segments import trace
from ckm_gym.flight.task import Task
from ckm_gym.flight.world import World


class Leg(NamedTuple):
    """The score of one segment. Lengths are in cells."""

    round: int
    length: float
    outage: float
    fading_outage: float
    fresh: int
    round_done: bool
    mse: float
    mse_fall: float


class Mission:
    """An episode: rounds over one world. Callers check moves with `navigation` first."""

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self.rules = rules = task.rules
        self.world = world = World(task, rng)
        self.navigation = Navigation(world.lattice, world.goal, rules.endurance)
        self.navigation.take_off(world.starts[0])
        known = world.known_at_reset.copy()
        known.reshape(-1)[world.starts[0]] = True
        self.belief = Belief(world.reading_db, known, world.truth.blocked, world.truth.cell_m, rules)
        self.knowledge = Knowledge(self.belief, self.navigation, rules)
        self.mse = world.mse(self.belief.estimate_db)
        self.finished = False
        self._seen_in_round = np.zeros(known.size, np.int32)

    def step(self, cell: int) -> Leg:
        """Fly to a face neighbour: the segment with half a chord in each of its two cells."""
        return self._score(cell, 1.0, ((self.navigation.position, 0.5), (cell, 0.5)))

    def fly(self, cell: int) -> Leg:
        """Fly straight to any cell."""
        cells, chords, length, _ = trace(self.world.lattice.blocked, self.navigation.position, cell)
        return self._score(cell, length, zip(cells.tolist(), chords.tolist(), strict=True))

    def _score(self, end: int, length: float, crossed: Iterable[tuple[int, float]]) -> Leg:
        world, navigation = self.world, self.navigation
        outage, fading, fresh, flown_round = 0.0, 0.0, 0, navigation.round
        for cell, chord in crossed:
            outage += chord * world.in_outage.item(cell)
            fading += chord * world.fading_outage(cell)
            if cell != navigation.position:
                fresh += self._measure(cell)
        navigation.advance(end, length)
        if end != navigation.goal:
            return Leg(flown_round, length, outage, fading, fresh, False, self.mse, 0.0)
        before = self.mse
        after = self._end_round()
        return Leg(flown_round, length, outage, fading, fresh, True, after, before - after)

    def _measure(self, cell: int) -> bool:
        self._seen_in_round[cell] = self.navigation.round
        return self.belief.record(cell, self.world.reading_db.item(cell))

    def _end_round(self) -> float:
        """Update Kriging and take off again. Returns the round's MSE, taken before any change of epoch."""
        flown = self.navigation.round + 1
        if flown % self.rules.rounds:
            self._take_off()
            return self.mse
        self._update()
        mse = self.mse
        self.finished = flown == self.rules.total_rounds
        if not self.finished:
            self.world.next_epoch()
            limit = np.inf if self.rules.max_age is None else self.rules.max_age
            self.belief.forget(flown - self._seen_in_round > limit)
            self._take_off()
        return mse

    def _take_off(self) -> None:
        start = self.world.starts[self.navigation.round + 1]
        self.navigation.take_off(start)
        self._measure(start)
        self._update()

    def _update(self) -> None:
        self.belief.update()
        self.mse = self.world.mse(self.belief.estimate_db)
