"""What straight legs are expected to bring, for the observations of free flight."""

from typing import NamedTuple

from ckm_gym.flight.mission import Mission
from ckm_gym.flight.task import Task
from ckm_gym.routing.segments import survey
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.errors import InputError


class Prospects(NamedTuple):
    """By leg. One that is not clear has an infinite length."""

    length: Floats
    outage: Floats
    fresh: Floats
    variance: Floats  # Summed over the fresh cells.
    reward: Floats

    def only(self, chosen: Bools) -> "Prospects":
        """Those of some legs."""
        return Prospects._make(part[chosen] for part in self)


def prospects(mission: Mission, ends: Ints) -> Prospects:
    """Survey the legs from the UAV to some flat cells, as the belief has them."""
    believed = mission.belief.cells
    rules = mission.rules

    def along(by_cell: Floats) -> Floats:
        legs = mission.navigation.lattice.blocked, mission.navigation.position, ends
        return survey(*legs, by_cell, believed.measured, believed.variance, rules.outage_model).T

    length, outage, fresh, variance = along(believed.outage)
    reward = rules.reward(length, outage, fresh)
    if rules.has_cell_cost:
        _, cell_cost, _, _ = along(believed.cell_cost)
        reward = reward - cell_cost
    return Prospects(length, outage, fresh, variance, reward)


def refuse_raw(task: Task, name: str) -> None:
    """Prospects rest on the estimate."""
    if task.presentation.is_raw:
        raise InputError(f"{name} shows an estimate, so it takes no observation='raw'. Use CKMFlight or CKMWaypoint.")
