"""The one owner of the arrays that the compiled step takes. A single mission is a batch of one."""

from collections.abc import Callable
from operator import is_not
from typing import Any

import numpy as np

from ckm_gym.estimation.belief import Belief, Believed
from ckm_gym.estimation.live import RecentReadings
from ckm_gym.flight.log import OpenLog
from ckm_gym.flight.step import CONSTANTS, HOLD, LEG, Known, Scratch, State
from ckm_gym.flight.truth import Hidden, LoadWindow
from ckm_gym.flight.world import World
from ckm_gym.radio.fading import DRAWS
from ckm_gym.routing.navigation import TOLERANCE, FleetState
from ckm_gym.routing.segments import CROSSING
from ckm_gym.support.arrays import Floats, Ints
from ckm_gym.support.compiling import Bound
from ckm_gym.support.records import Row, RowStack, record_of


class Missions:
    """A row for each mission. Their grids, networks and rules may differ, but not their fading."""

    def __init__(self, count: int = 1, uavs: int = 1) -> None:
        self._hidden = RowStack[Hidden](count)
        self._believed = RowStack[Believed](count)
        self._fleet = RowStack[FleetState](count)
        self._log = RowStack[OpenLog](count)
        self._recent = RowStack[RecentReadings](count)
        self._window = RowStack[LoadWindow](count)
        self.constants: Any = np.zeros(count, CONSTANTS)
        self.moves = np.full((count, uavs), HOLD)
        self.legs = np.zeros((count, uavs), LEG)
        self._bound_to: list[Any] = []
        self._gains: Floats = np.zeros(0)

    def hold(
        self, n: int, world: World, belief: Belief, fleet: Row[FleetState], log: Row[OpenLog], window: Row[LoadWindow]
    ) -> None:
        """Make row n the place of a mission's arrays."""
        self._believed.adopt(n, belief.row)
        self._recent.adopt(n, belief.recent)
        self._fleet.adopt(n, fleet)
        self._log.adopt(n, log)
        self._window.adopt(n, window)
        self.constants[n : n + 1] = _constants_of(world)
        self.show(n, world)

    def show(self, n: int, world: World) -> None:
        """Take in the truth of row n, anew if it has changed."""
        self._hidden.adopt(n, Row(world.hidden))
        stacks = self._hidden, self._believed, self._fleet, self._log, self._recent, self._window
        self._gains = max(self._gains, world.gains, key=len)  # Those for more sectors begin with those for fewer.
        arrays = [self._gains, *(stack.stacked for stack in stacks)]
        if not self._bound_to or any(map(is_not, arrays, self._bound_to)):  # Binding takes as long as a reset.
            self._bound_to = arrays
            self._scratch = Scratch(self._gains, np.empty(DRAWS, np.float32), np.empty(2, CROSSING))
            self._calls: dict[Callable[..., Any], Bound] = {}

    def run(self, kernel: Callable[..., Any], *more: Any) -> Any:
        """Call `kernel(state, scratch, *more)`. Each call of one kernel must give `more` the same types."""
        if (bound := self._calls.get(kernel)) is None:
            state = State(
                self._hidden.stacked,
                self._known(),
                self.moves,
                self.legs,
                self._log.stacked.legs,
                self._recent.stacked,
                self._window.stacked,
            )
            bound = self._calls[kernel] = Bound(kernel, state, self._scratch)
        return bound.call(*more)

    def observe(self, kernel: Callable[..., None], *more: Any) -> None:
        """Call `kernel(known, *more)`, which has no way to the truth."""
        if (bound := self._calls.get(kernel)) is None:
            bound = self._calls[kernel] = Bound(kernel, self._known())
        bound.call(*more)

    def short_of_loads(self) -> Ints:
        """The rows whose clock has come near to the end of their window."""
        time_s = self._fleet.stacked.uavs["time_s"][:, 0]
        span = self._window.stacked.span
        return np.flatnonzero(time_s > span["good_until_s"][:, 0])

    def _known(self) -> Known:
        return Known(self._believed.stacked, self._fleet.stacked, self.constants)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_calls": {}}


def _constants_of(world: World) -> Any:
    rules = world.rules
    shown = world.task.shown_objective
    cell_m = world.truth.cell_m
    heights_m = world.truth.heights_above_ground_m
    derived = {
        "cell_m": cell_m,
        "side_x": world.truth.shape[0],
        "side_y": world.truth.shape[1],
        "side_z": world.truth.shape[2],
        "knows_height": heights_m is not None,
        "lowest_m": heights_m[0] if heights_m else 0.0,
        "total_rounds": rules.total_rounds,
        "shown_mu1": shown.mu1,
        "shown_mu2": shown.mu2,
        "unit": shown.unit,
        "is_raw": world.task.presentation.is_raw,
        "has_load": rules.load is not None,
        "is_exact": rules.outage_model == "exact",
        "counts_energy": rules.cost == "energy",
        "has_cell_cost": rules.has_cell_cost,
        "cell_energy_j": rules.aircraft.level_energy_j(cell_m) or 1.0,
        "limit": np.inf if rules.outage_limit_m is None else rules.outage_limit_m / cell_m + TOLERANCE,
    }
    return record_of(CONSTANTS, vars(rules) | vars(rules.aircraft) | derived)
