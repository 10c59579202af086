"""Free flight by a continuous action."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from ckm_gym.envs.base import SingleEnv, Step
from ckm_gym.flight.mission import Mission
from ckm_gym.flight.task import Task
from ckm_gym.observation.features import squash
from ckm_gym.observation.legs import prospects, refuse_raw
from ckm_gym.routing.navigation import TOLERANCE
from ckm_gym.support.arrays import Floats
from ckm_gym.support.errors import InputError

REACH = 2  # Cells along each axis that an action of 1 stands for.
_LEGS = np.array([leg for leg in np.ndindex((2 * REACH + 1,) * 3) if leg != (REACH,) * 3]) - REACH
_OUTLOOKS = 3


class ContinuousEnv(SingleEnv):
    """`CKMContinuous-v0`.

    Actions: `Box(-1, 1, (3,))`: a vector east, north and up, whose direction is the heading and whose size is the
        length. The UAV flies straight to the cell nearest to twice that many cells away. If that leg is illegal it
        flies the legal one nearest to the action, or where the budget leaves none, towards the goal; both are flagged.
    Observations: as `CKMFlight-v0`, then the direction of the goal, and for three outlooks the action of the best
        leg, its expected reward and its length. They rank legs by reward alone, by reward and the best shortest
        route from there, and by reward and the safest one.
    Reward: -(T + mu1 O + mu2 D M) / D, with O exact.
    Start, end and arguments: as `CKMFlight-v0`.
    """

    _defaults: ClassVar = {"outage_model": "exact"}
    _own_features = 3 + 5 * _OUTLOOKS

    def __init__(self, task: Task | str | None = None, **settings: Any) -> None:
        super().__init__(task, **settings)
        refuse_raw(self.task, "CKMContinuous-v0")
        self.action_space = spaces.Box(-1, 1, (3,), np.float32)

    def step(self, action: Any) -> Step:
        """Fly one short leg."""
        mission = self._in_flight()
        wanted = np.asarray(action)
        if wanted.shape != (3,) or wanted.dtype.kind not in "fiu" or not np.isfinite(wanted).all():
            raise InputError(f"An action is three finite numbers from -1 to 1, not {action!r}.")
        if not len(self._ends):
            return self._result(mission, mission.fly(mission.navigation.hop_towards_goal(), overridden=True))
        wanted = REACH * np.clip(wanted, -1, 1)
        misses = ((self._legs - wanted) ** 2).sum(axis=1)
        replaced = bool(misses.min() > ((_LEGS - wanted) ** 2).sum(axis=1).min())
        return self._result(mission, mission.fly(int(self._ends[misses.argmin()]), replaced))

    def _add_features(self, mission: Mission, out: Floats) -> None:
        """Fill in the goal's direction and the outlooks, and list the legal legs for the next step."""
        navigation = mission.navigation
        rules = mission.rules
        lattice = navigation.lattice
        here = np.array(mission.knowledge.position)
        legs = _LEGS[((here + _LEGS >= 0) & (here + _LEGS < lattice.shape)).all(axis=1)]
        ends = np.asarray(np.ravel_multi_index(tuple((here + legs).T), lattice.shape))
        expected = prospects(mission, ends)
        legal = expected.length + navigation.ways_home(ends) <= navigation.left + TOLERANCE
        self._legs = legs[legal]
        self._ends = ends[legal]
        length = expected.length[legal]
        to_goal = mission.knowledge.goal - here
        out[:] = 0
        direction = out[: len(to_goal)]
        outlooks = out[len(to_goal) :]
        direction[:] = to_goal / max(np.abs(to_goal).max(), REACH)
        if legal.any():
            reward = expected.reward[legal]
            onward = self.observer.features.to_go(mission, self._ends)
            # Arriving ends the round, and with it the chance to earn; so a route's cost counts only in part.
            ranks = reward / length, reward - onward["rewarding"] / 2, reward - onward["safe"]
            for outlook, rank in zip(outlooks.reshape(_OUTLOOKS, -1), ranks, strict=True):
                best = rank.argmax()
                gain = squash(rules.unit * reward[best])
                outlook[:] = *(self._legs[best] / REACH), gain, length[best] / (2 * REACH)
