"""An episode: a world, a belief and the UAVs that share them, joined by the compiled step."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ckm_gym.flight import step
from ckm_gym.flight.belief import Belief
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.log import LEG, Leg, Log, Round
from ckm_gym.flight.missions import Missions
from ckm_gym.flight.navigation import Navigation
from ckm_gym.flight.segments import trace
from ckm_gym.flight.world import World

_NO_LEG = Leg._make(np.zeros(1, LEG).item())


class Uav(NamedTuple):
    """What each UAV has for itself."""

    navigation: Navigation
    log: Log
    knowledge: Knowledge


class Mission:
    """Rounds over one world. `mse` is as of the last update; the rounds in a log hold their own.

    `navigation`, `log` and `knowledge` are those of the first UAV.
    """

    def __init__(self, world: World, estimator: Any = None) -> None:
        self.world, self.rules = world, world.rules
        team = Navigation(world.lattice, world.goal, self.rules.endurance).team(self.rules.uavs)
        for navigation, start in zip(team, world.fleet_starts[0], strict=True):
            navigation.take_off(start)
        known = world.known_at_reset.copy()
        known.reshape(-1)[world.fleet_starts[0]] = True
        self.belief = Belief(world.truth, world.hidden.reading_db, known, self.rules, estimator)
        self.uavs = [Uav(own, Log(), Knowledge(self.belief, own, self.rules)) for own in team]
        self.navigation, self.log, self.knowledge = self.uavs[0]
        self.mse, self.finished = world.mse(self.belief.cells.estimate_db), False
        self.move_into(Missions(1, len(team)), 0)

    def move_into(self, owner: Missions, row: int) -> None:
        """Keep the arrays in a row of `owner` from now on."""
        self.owner, self.row = owner, row
        owner.hold(row, self.world, self.belief.row, self.navigation.traffic)

    def first_leg(self, uav: int = 0) -> Leg:
        """What `reset` reports: no flight, and the reading at the start."""
        start = self.uavs[uav].navigation.position
        return _NO_LEG._replace(end=start, reading_db=self.world.hidden.reading_db.item(start))

    def step(self, move: int) -> Leg:
        """Make a lone UAV's lattice move. An illegal one is replaced by a step towards the goal."""
        self.owner.moves[0, 0] = move
        self.owner.run(step.step)
        return self._logged(self.uavs[0], Leg._make(self.owner.legs.item(0)))

    def step_all(self, moves: Sequence[int]) -> list[Leg]:
        """Make every UAV's lattice move at once. The round ends with the last arrival."""
        self.owner.moves[0] = moves
        self.owner.run(step.step)
        legs, goal = list(map(Leg._make, self.owner.legs[0].tolist())), self.world.goal
        for uav, leg in zip(self.uavs, legs, strict=True):
            if leg.length:
                uav.log.legs.append(leg)
                uav.navigation.path.append(leg.end)
        if all(leg.end == goal for leg in legs):
            self.end_round()
        return legs

    def fly(self, cell: int, overridden: bool = False) -> Leg:
        """Fly a lone UAV straight to a flat cell. An illegal segment is replaced by a hop towards the goal."""
        if not self.navigation.can_fly_to(cell):
            cell, overridden = self.navigation.hop_towards_goal(), True
        crossings, length, _ = trace(self.world.lattice.blocked, self.navigation.position, cell)
        self.owner.run(step.fly, self.row, 0, crossings.reshape(-1), length)
        leg = Leg._make(self.owner.legs.item(self.row, 0))
        return self._logged(self.uavs[0], leg._replace(overridden=True) if overridden else leg)

    def _logged(self, uav: Uav, leg: Leg) -> Leg:
        uav.log.legs.append(leg)
        uav.navigation.path.append(leg.end)
        if leg.arrived:
            self.end_round()
        return leg

    def end_round(self) -> Round:
        """Update the belief and take off again. The round's MSE is taken before any change of epoch."""
        flown, before = self.navigation.round + 1, self.mse
        starts, ends_epoch = [uav.navigation.path[0] for uav in self.uavs], flown % self.rules.rounds == 0
        self._update() if ends_epoch else self._take_off()
        for uav, start in zip(self.uavs, starts, strict=True):
            uav.log.close_round(start, before, self.mse, self.world.span_db)
        self.finished = flown == self.rules.total_rounds
        if ends_epoch and not self.finished:
            self.world.next_epoch()
            self.owner.show(self.row, self.world)
            self.belief.forget(-np.inf if self.rules.max_age is None else flown - self.rules.max_age)
            self._take_off()
        return self.log.rounds[-1]

    def _take_off(self) -> None:
        for uav in self.uavs:
            uav.navigation.take_off(self.world.fleet_starts[uav.navigation.round + 1][uav.navigation.uav])
        self.owner.run(step.measure_below, self.row)
        self._update()

    def _update(self) -> None:
        self.belief.update()
        self.navigation.traffic.arrays.uavs["residual_db"] = 0  # The new estimate has taken those errors in.
        self.mse = self.world.mse(self.belief.cells.estimate_db)
