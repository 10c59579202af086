"""Flight along the lattice, with a scalar or a vector reward."""

import operator
from typing import Any

import numpy as np
from gymnasium import spaces

from ckm_gym.envs.assigning import fixed_when_made
from ckm_gym.envs.base import Info, SingleEnv, Step
from ckm_gym.envs.callers import is_stepped_by_sync_vector
from ckm_gym.flight.mission import Mission
from ckm_gym.flight.objective import CONFLICTS, ENERGY, FRESH, LENGTH, OUTAGE, TERMS, VIOLATION
from ckm_gym.flight.rules import Rules
from ckm_gym.flight.step import Leg
from ckm_gym.flight.task import Task
from ckm_gym.support.arrays import Bools
from ckm_gym.support.errors import InputError


class FlightEnv(SingleEnv):
    """`CKMFlight-v0`.

    Actions: `Discrete(6)`: +x, -x, +y, -y, +z, -z. An illegal one becomes a move towards the goal and is flagged.
    Observations: features of each move and the mission's state; with `observation=`, a map view as well.
    Reward: -(T + mu1 O + mu2 D M) / D.
    Start: a seeded city, mask and goal, and a seeded start for each round.
    End: terminated on arrival in the last round; never truncated.
    Arguments: see docs/reference/environments.md.
    """

    def __init__(self, task: Task | str | None = None, **settings: Any) -> None:
        super().__init__(task, **settings)
        self.action_space = spaces.Discrete(6)

    def step(self, action: Any) -> Step:
        """Fly one cell."""
        mission = self._in_flight()
        return self._result(mission, mission.step(discrete_action(action, 6)))

    def action_masks(self) -> Bools:
        """The legal moves, under the name that sb3-contrib looks for."""
        return self.mission.navigation.action_mask().view(bool)

    def _info(self, mission: Mission, leg: Leg, mse: float) -> Info:
        info = super()._info(mission, leg, mse)
        info["action_mask"] = self._masks[0]
        return info


class MultiObjectiveFlightEnv(FlightEnv):
    """`CKMFlightMO-v0`: as `CKMFlight-v0`, with the reward (-T/D, -O/D, M).

    The weights (1, mu1, -mu2) give the scalar reward. Under `cost="energy"` the first part is the energy. Under a
    limit on outage there is a fourth, -`violated`, whose weight is `violation_cost`.
    """

    reward_dim = 3

    def __init__(self, task: Task | str | None = None, **settings: Any) -> None:
        super().__init__(task, **settings)
        self.reward_space = _reward_space(self.task.rules)
        self.reward_dim = len(self.reward_space.low)
        self._has_stepped = False

    def step(self, action: Any) -> Step:
        """Fly one cell."""
        # A vector entry point could serve `make_vec`, but that would then refuse `wrappers`, such as `LinearReward`.
        if not self._has_stepped and is_stepped_by_sync_vector(self):
            raise InputError(
                "gymnasium.make_vec takes one number for a reward, and CKMFlightMO-v0 gives a vector. Use "
                "MO-Gymnasium's mo_gymnasium.wrappers.vector.MOSyncVectorEnv, or make_vec(..., "
                "wrappers=[LinearReward]) for one number."
            )
        self._has_stepped = True
        return super().step(action)

    def _accept(self, name: str, task: Task) -> None:
        if _reward_space(task.rules) != self.reward_space:
            raise fixed_when_made(name, "it would change the vector reward")
        super()._accept(name, task)

    def _reward(self, rules: Rules, leg: Leg) -> Any:
        cost = leg.length + ENERGY.weight(rules) * leg.energy_beyond_length
        outage, violated = (getattr(leg, rules.field_of(term.field)) for term in (OUTAGE, VIOLATION))
        return np.array([-cost, -outage, leg.fresh, -violated][: self.reward_dim], np.float32)


def _reward_space(rules: Rules) -> spaces.Box:
    for term in TERMS:
        if term not in (LENGTH, ENERGY, OUTAGE, FRESH, VIOLATION, CONFLICTS) and term.weight(rules):
            key = term.column.name if term.column else "mse"
            raise InputError(f"The vector reward has only T, O and M. Leave {term.setting} out and read info[{key!r}].")
    bounds = [(-np.inf if rules.cost == "energy" else -1, 0), (-1, 0), (0, 1)]
    low, high = np.array(bounds if rules.outage_limit_m is None else [*bounds, (-1, 0)], np.float32).T
    return spaces.Box(low, high)


def discrete_action(action: Any, count: int) -> int:
    """An action as an int, checked against `Discrete(count)`."""
    try:
        index = operator.index(action)
    except TypeError:
        index = -1
    if not 0 <= index < count:
        raise InputError(f"An action is a whole number from 0 to {count - 1}, not {action!r}.")
    return index
