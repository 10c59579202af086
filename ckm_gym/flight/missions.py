"""The one owner of the arrays that the compiled step takes. A single mission is a batch of one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ckm_gym.flight.belief import Believed
from ckm_gym.flight.log import LEG
from ckm_gym.flight.navigation import Traffic
from ckm_gym.flight.segments import CROSSING
from ckm_gym.flight.step import CONSTANTS, HOLD, Constants, State, Workshop
from ckm_gym.flight.world import Hidden, World
from ckm_gym.radio.fading import DRAWS, fading_gains
from ckm_gym.support.compiling import Bound
from ckm_gym.support.records import Row, Table


class Missions:
    """A row for each mission. Their grids and rules may differ, but not their fading or their number of sectors."""

    def __init__(self, count: int = 1, uavs: int = 1) -> None:
        self._hidden, self._believed, self._traffic = (
            Table[Hidden](count),
            Table[Believed](count),
            Table[Traffic](count),
        )
        self.constants = np.zeros(count, CONSTANTS)
        self.moves, self.legs = np.full((count, uavs), HOLD), np.zeros((count, uavs), LEG)

    def hold(self, n: int, world: World, believed: Row[Believed], traffic: Row[Traffic]) -> None:
        """Make row n the place of a mission's arrays."""
        self._believed.adopt(n, believed)
        self._traffic.adopt(n, traffic)
        self.show(n, world)

    def show(self, n: int, world: World) -> None:
        """Take in the truth of row n, anew if it has changed."""
        self._hidden.adopt(n, Row(world.hidden))
        self.constants[n : n + 1], self._workshop = constants_of(world), workshop_for(world)
        self._calls: dict[Callable[..., None], Bound] = {}

    def run(self, kernel: Callable[..., None], *more: Any) -> None:
        """Call `kernel(state, workshop, *more)`. Each call of one kernel must give `more` the same types."""
        if (bound := self._calls.get(kernel)) is None:
            tables = self._hidden.stacked, self._believed.stacked, self._traffic.stacked
            state = State(*tables, self.constants, self.moves, self.legs)
            bound = self._calls[kernel] = Bound(kernel, state, self._workshop)
        bound.call(*more)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_calls": {}}


def workshop_for(world: World) -> Workshop:
    """One that serves a world, and others like it."""
    gains = fading_gains(len(world.hidden.power), world.rules.rician_k_db)
    return Workshop(gains, np.empty(DRAWS, np.float32), np.empty(2, CROSSING))


def constants_of(world: World) -> Any:
    """An array of one `Constants`."""
    rules, hidden, objective = world.rules, world.hidden, world.rules.objective
    constants = Constants()
    constants.threshold_db, constants.noise_db = rules.threshold_db, rules.measurement_noise_db
    constants.threshold = 10 ** (min(max(rules.threshold_db, -300), 300) / 10)
    constants.hysteresis = 10 ** (rules.hysteresis_db / 10)
    constants.tolerated = rules.tolerated_outage_m / world.truth.cell_m
    _, constants.side_y, constants.side_z = world.lattice.shape
    constants.has_sectors, constants.has_strength = len(hidden.serving) > 0, len(hidden.strength) > 0
    constants.has_powers = world.scene.network is not None
    constants.total_rounds, constants.unit = rules.total_rounds, objective.unit
    constants.per_length, constants.per_outage, constants.per_fresh = objective.prices
    return np.array([tuple(getattr(constants, name) for name in Constants.__annotations__)], CONSTANTS)
