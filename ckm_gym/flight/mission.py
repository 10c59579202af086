"""An episode: a world, a clock, a belief and the UAVs that share them, joined by the compiled step."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ckm_gym.estimation.belief import Belief
from ckm_gym.flight import step
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.log import OpenLog, Round
from ckm_gym.flight.missions import Missions
from ckm_gym.flight.step import LEG, Leg
from ckm_gym.flight.world import World
from ckm_gym.routing.navigation import Navigation
from ckm_gym.routing.segments import trace
from ckm_gym.support.records import Row, copied

_NO_LEG = Leg._make(np.zeros(1, LEG).item())


class Uav(NamedTuple):
    """What each UAV has for itself. The `log` has its finished rounds."""

    navigation: Navigation
    log: list[Round]
    knowledge: Knowledge


class Mission:
    """Rounds over one world. `mse` is as of the last update; the rounds in a log hold their own.

    `navigation`, `log` and `knowledge` are those of the first UAV. Where neither the observation nor the reward needs
    an estimate, none is made until somebody asks for it, and the MSE is NaN.
    """

    def __init__(self, world: World, estimator: Any = None, is_alone: bool = True) -> None:
        """One that is not alone cannot fly until it has moved into its owner."""
        self.world = world
        self.rules = rules = world.rules
        first_starts = world.fleet_starts[0]

        alone = Navigation(world.lattice, world.goal, rules.endurance)
        most_legs = max(alone.budget_from(start) for starts in world.fleet_starts for start in starts)
        team = alone.team(rules.uavs, most_legs)
        for navigation, start in zip(team, first_starts, strict=True):
            navigation.take_off(start)

        known = world.known_at_reset.copy()
        known.reshape(-1)[first_starts] = True
        self.belief = Belief(
            world.truth,
            world.readings_at_reset(),
            known,
            rules,
            estimator,
            room=rules.uavs * (2 * most_legs + 1),  # A leg measures fewer cells than twice its length.
            just_read=list(dict.fromkeys(first_starts)),
            cost_table=rules.cost_table,
            is_lazy=world.task.presentation.is_raw and not rules.mse_weight,
        )
        self.uavs = [Uav(navigation, [], Knowledge(self.belief, navigation, rules)) for navigation in team]
        self.navigation, self.log, self.knowledge = self.uavs[0]
        self.mse = self._present_mse()
        self.finished = False

        self._open_log = Row(OpenLog(np.zeros((rules.uavs, most_legs), LEG)))
        self._window = Row(world.empty_window())
        self.fill_window()
        if is_alone:
            self.move_into(Missions(1, rules.uavs), 0)

    def move_into(self, owner: Missions, row: int) -> None:
        """Keep this mission's arrays in a row of `owner` from now on."""
        self.owner = owner
        self.row = row
        owner.hold(row, self.world, self.belief, self.navigation.fleet, self._open_log, self._window)

    def fill_window(self, length: float = 0.0) -> None:
        """Have the loads at hand for the next moves, or for a leg of this length."""
        if self.world.loads is not None:
            self.world.fill(self._window.arrays, self.knowledge.time_s, length)

    def first_leg(self, uav: int = 0) -> Leg:
        """What `reset` reports: no flight, and the reading at the start."""
        start = self.uavs[uav].navigation.position
        return _NO_LEG._replace(end=start, reading_db=self.belief.cells.readings_db.item(start))

    def step(self, move: int) -> Leg:
        """Make a lone UAV's lattice move. An illegal one is replaced by a step towards the goal."""
        self.owner.moves[0, 0] = move
        advance(self.owner, (self,), step.step)
        return Leg._make(self.owner.legs.item())

    def step_all(self, moves: Sequence[int]) -> list[Leg]:
        """Make every UAV's lattice move at once. The round ends with the last arrival."""
        self.owner.moves[0] = moves
        advance(self.owner, (self,), step.step)
        return list(map(Leg._make, self.owner.legs[0].tolist()))

    def fly(self, cell: int, overridden: bool = False) -> Leg:
        """Fly a lone UAV straight to a flat cell. An illegal segment is replaced by a hop towards the goal."""
        if not self.navigation.can_fly_to(cell):
            cell = self.navigation.hop_towards_goal()
            overridden = True
        segment = trace(self.world.lattice.blocked, self.navigation.position, cell)
        self.fill_window(segment.length)
        advance(self.owner, (self,), step.fly, 0, segment.crossings.reshape(-1), overridden)
        return Leg._make(self.owner.legs.item())

    def end_round(self) -> None:
        """Update the belief and take off again. The round's MSE is taken before any change of epoch."""
        rounds_flown = self.navigation.round + 1
        ends_epoch = rounds_flown % self.rules.rounds == 0
        mse_before = self.mse
        starts_and_counts = self.navigation.fleet.arrays.uavs[["start", "legs"]].tolist()
        if ends_epoch:
            self._update()
        else:
            self._take_off()

        mse_fall = 0.0 if self.belief.is_lazy else (mse_before - self.mse) / len(self.uavs)
        span_db = math.nan if self.belief.is_lazy else self.world.span_db()
        self.owner.legs["mse_fall"][self.row] = mse_fall
        for uav, (start, count), legs in zip(self.uavs, starts_and_counts, self._open_log.arrays.legs, strict=True):
            legs["mse_fall"][count - 1] = mse_fall
            uav.log.append(Round(start, copied(legs[:count]), mse_before, self.mse, span_db))

        self.finished = rounds_flown == self.rules.total_rounds
        if ends_epoch and not self.finished:
            self.world.next_epoch()
            self.owner.show(self.row, self.world)
            self.belief.masts = self.world.truth.masts_on_record()  # The operator knows its new tilts.
            self.belief.forget(-np.inf if self.rules.max_age is None else rounds_flown - self.rules.max_age)
            self._take_off()

    def _take_off(self) -> None:
        starts = self.world.fleet_starts[self.navigation.round + 1]
        time_s = self.knowledge.time_s + self.rules.turnaround_s
        for uav, start in zip(self.uavs, starts, strict=True):
            uav.navigation.take_off(start, time_s=time_s)
        self.fill_window()
        self.owner.run(step.measure_below, self.row)
        self._update()

    def _update(self) -> None:
        self.belief.update(self.knowledge.time_s)
        self.navigation.fleet.arrays.uavs["residual_db"] = 0  # The new estimate has taken those errors in.
        self.mse = self._present_mse()

    def _present_mse(self) -> float:
        if self.belief.is_lazy:
            return math.nan
        scored = self.belief.kriged() if self.rules.mse_of == "kriging" else self.belief.cells
        return self.world.mse(scored.estimate_db.reshape(-1))


def advance(
    owner: Missions, missions: Sequence[Mission] | Mapping[int, Mission], kernel: Callable[..., int], *more: Any
) -> list[Mission]:
    """Step all the missions of an owner: a single one, a fleet or a batch. Returns those whose round ended."""
    if not owner.run(kernel, *more):
        return []
    ended = [missions[row] for row in owner.legs["round_done"][:, 0].nonzero()[0].tolist()]
    for mission in ended:
        mission.end_round()
    for row in owner.short_of_loads().tolist():
        missions[row].fill_window()
    return ended
