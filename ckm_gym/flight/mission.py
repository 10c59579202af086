"""An episode: a world, a belief, a UAV and the log, joined by the compiled step. Every flight is scored here."""

from typing import Any

import numpy as np

from ckm_gym.flight import step
from ckm_gym.flight.belief import Belief
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.log import Leg, Log, Round
from ckm_gym.flight.navigation import Navigation
from ckm_gym.flight.segments import trace
from ckm_gym.flight.world import World
from ckm_gym.radio.fading import DRAWS, fading_gains

NO_LEG = Leg._make([0.0] * len(Leg._fields))


class Mission:
    """Rounds over one world. `mse` is as of the last update; the rounds in the log hold their own."""

    def __init__(self, world: World, estimator: Any = None) -> None:
        self.world, self.rules = world, world.task.rules
        self.navigation = Navigation(world.lattice, world.goal, self.rules.endurance)
        self.navigation.take_off(world.starts[0])
        known = world.known_at_reset.copy()
        known.reshape(-1)[world.starts[0]] = True
        self.belief = Belief(world.truth, world.reading_db, known, self.rules, estimator)
        self.knowledge = Knowledge(self.belief, self.navigation, self.rules)
        self.log, self.mse, self.finished = Log(), world.mse(self.belief.estimate_db), False
        self._leg, self.constants = np.zeros(len(NO_LEG)), _constants(world)
        self.gather()

    @property
    def parts(self) -> tuple[World, Belief, Navigation]:
        """The owners of the arrays that the compiled step takes."""
        return self.world, self.belief, self.navigation

    def gather(self) -> None:
        """Collect the parts' arrays, after any of them was replaced."""
        self.arrays = tuple(tuple(getattr(part, name) for name in part.ARRAYS) for part in self.parts)

    def step(self, move: int) -> Leg:
        """Make a lattice move. An illegal one is replaced by a step towards the goal."""
        world, belief, uav = self.arrays
        step.step(world, belief, uav, self.constants, move, self._leg)
        return self._logged(Leg._make(self._leg.tolist()))

    def fly(self, cell: int, overridden: bool = False) -> Leg:
        """Fly straight to a flat cell. An illegal segment is replaced by a hop towards the goal."""
        if not self.navigation.can_fly_to(cell):
            cell, overridden = self.navigation.hop_towards_goal(), True
        crossings, length, _ = trace(self.world.lattice.blocked, self.navigation.position, cell)
        world, belief, uav = self.arrays
        step.fly(world, belief, uav, self.constants, crossings, length, self._leg)
        return self._logged(Leg._make(self._leg.tolist())._replace(overridden=float(overridden)))

    def _logged(self, leg: Leg) -> Leg:
        self.log.legs.append(leg)
        self.navigation.path.append(int(leg.end))
        if leg.arrived:
            self.end_round()
        return leg

    def end_round(self) -> Round:
        """Update the belief and take off again. The round's MSE is taken before any change of epoch."""
        flown, start, before = self.navigation.round + 1, self.navigation.path[0], self.mse
        ends_epoch = flown % self.rules.rounds == 0
        self._update() if ends_epoch else self._take_off()
        self.log.close_round(start, before, self.mse, self.world.span_db)
        self.finished = flown == self.rules.total_rounds
        if ends_epoch and not self.finished:
            self.world.next_epoch()
            self.gather()
            self.belief.forget(-np.inf if self.rules.max_age is None else flown - self.rules.max_age)
            self._take_off()
        return self.log.rounds[-1]

    def _take_off(self) -> None:
        flown = self.navigation.round + 1
        self.navigation.take_off(self.world.starts[flown])
        step.measure(self.arrays[0], self.arrays[1], self.constants[0], self.world.starts[flown], float(flown))
        self._update()

    def _update(self) -> None:
        self.belief.update()
        self.mse = self.world.mse(self.belief.estimate_db)


def _constants(world: World) -> step.Arrays:
    rules = world.task.rules
    threshold = 10 ** (min(max(rules.threshold_db, -300), 300) / 10)
    numbers = [rules.threshold_db, threshold, rules.measurement_noise_db, 10 ** (rules.hysteresis_db / 10)]
    numbers.append(rules.tolerated_outage_m / world.truth.cell_m)
    gains = fading_gains(len(world.power), rules.rician_k_db)
    return np.array([*numbers, *world.lattice.shape[1:]]), gains, np.empty(DRAWS, np.float32), np.full((2, 3), 0.5)
