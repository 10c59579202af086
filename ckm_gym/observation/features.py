"""The compact observation: features of each of the six moves, then the mission's state. All lie in [-1, 1]."""

from typing import Any, NamedTuple

import numpy as np

from ckm_gym.estimation.belief import Believed
from ckm_gym.flight.mission import Mission
from ckm_gym.flight.missions import Missions
from ckm_gym.flight.step import Constants, Known
from ckm_gym.routing.lattice import MOVES
from ckm_gym.routing.navigation import UavState, fill_mask, is_open
from ckm_gym.support.arrays import Floats, Ints
from ckm_gym.support.compiling import helper, ordering_kernel, signed
from ckm_gym.support.records import Row, RowStack, dtype_of, row_of, viewed

MOVE_FEATURES = (
    "legal",
    "fresh",
    "outage_probability",
    "margin",
    "deviation",
    "reward",
    "best_two_steps",
    "best_three_steps",
    "fresh_on_ray",
    "reward_on_ray",
    "progress",
    "safe_route_regret",
    "rewarding_route_regret",
    "arrives",
    "vertical",
)
STATE_FEATURES = (
    "slack",
    "can_detour",
    "steps_to_goal",
    "budget_left",
    "round",
    "outage_here",
    "margin_here",
    "residual",
    "route_reward",
    "mu1",
    "mu2",
)


def float32_fields(names: tuple[str, ...]) -> np.dtype[Any]:
    """Through this dtype, compiled code writes a stretch of an observation by name."""
    return np.dtype((np.record, [(name, np.float32) for name in names]))


_OF_MOVE = float32_fields(MOVE_FEATURES)
_OF_STATE = float32_fields(STATE_FEATURES)
_MOVES_END = len(MOVES) * len(MOVE_FEATURES)
SIZE = _MOVES_END + len(STATE_FEATURES)
STATE = slice(_MOVES_END, SIZE)
_RAY_CELLS = 6


class RouteCosts:
    """The costs of the best shortest route that begins by entering a cell, without and with the pay for fresh cells."""

    safe: float
    rewarding: float


_ROUTE_COSTS = dtype_of(RouteCosts)


class _ToGo(NamedTuple):
    costs: Any  # `RouteCosts` at cell + 1; the first entry is infinite, and serves a neighbour of -1.


class Features:
    """Makes the compact features of every UAV of some missions. It reads only their beliefs and their navigation."""

    def __init__(self, owner: Missions) -> None:
        self._owner = owner
        self._table = RowStack[_ToGo](len(owner.moves))
        self._rows: dict[int, Row[_ToGo]] = {}

    def begin_round(self, mission: Mission) -> None:
        """Work out `to_go`. Shortest routes hold no cycle, so one pass serves even with negative weights."""
        cells = mission.belief.cells
        navigation = mission.navigation
        costs = np.full(2 * (len(cells.outage) + 1), np.inf)
        _cost_to_go(navigation.neighbours, navigation.order, cells, mission.world.task.shown_objective.prices, costs)
        self._rows[mission.row] = Row(_ToGo(costs.view(_ROUTE_COSTS)))
        self._table.adopt(mission.row, self._rows[mission.row])

    def to_go(self, mission: Mission, cells: Ints) -> Any:
        """The `RouteCosts` of some cells."""
        return self._rows[mission.row].arrays.costs[cells + 1]

    def observe(self, vectors: Floats, masks: Ints) -> None:
        """Fill in the first `SIZE` values of each float32 row, and the int8 action masks: mission by mission."""
        self._owner.observe(_observe_all, self._table.stacked.costs, vectors, masks)


@helper
def squash(value: Any) -> Any:
    """Map any number or array into [-1, 1], with slope 1 at 0."""
    return value / (1 + abs(value))


@ordering_kernel
def _cost_to_go(
    neighbours: Ints, order: Ints, believed: Believed, prices: tuple[float, float, float], out: Floats
) -> None:
    """Only the neighbours that are nearer to the goal are finite when a cell is met."""
    per_length, per_outage, per_fresh = prices
    to_go = viewed(out, _ROUTE_COSTS)
    for n in range(len(order)):
        cell = np.uint32(order[n])
        safe = rewarding = np.inf if n else 0.0
        for move in range(6):
            other = to_go[np.uint32(neighbours[cell, move] + 1)]
            safe = min(other.safe, safe)
            rewarding = min(other.rewarding, rewarding)
        cost = per_length + per_outage * believed.outage[cell]
        if len(believed.cell_cost):
            cost += believed.cell_cost[cell]
        costs = to_go[np.uint32(cell + 1)]
        costs.safe = safe + cost
        costs.rewarding = rewarding + cost + per_fresh * (not believed.measured[cell])


@ordering_kernel
def _observe_all(missions: Known, to_go: Any, vectors: Floats, masks: Ints) -> None:
    row = 0
    for n in range(len(to_go)):
        mission = row_of(missions, n)
        neighbours, steps, uavs, _ = mission.fleet
        for uav in uavs:
            for at in range(SIZE):
                vectors[row, at] = 0
            _observe_moves(mission, uav, to_go[n], viewed(vectors[row, :_MOVES_END], _OF_MOVE))
            _observe_state(mission, uav, to_go[n], viewed(vectors[row, _MOVES_END:SIZE], _OF_STATE)[0])
            fill_mask(neighbours, steps, uav.position, uav.left, masks[row])
            row += 1


@helper
def _gain(believed: Believed, constants: Constants, cell: int) -> float:
    """The expected reward of entering a cell, scaled into [-1, 1]."""
    at = np.uint64(cell)
    cost = 1 + constants.shown_mu1 * believed.outage[at]
    if constants.has_cell_cost:
        cost = min(cost + believed.cell_cost[at], 1 / constants.unit)
    return -constants.unit * (cost + constants.shown_mu2 * (not believed.measured[at]))  # type: ignore[no-any-return]


@ordering_kernel
def _observe_moves(mission: Known, uav: UavState, to_go: Any, moves: Any) -> None:
    believed = mission.believed
    constants = mission.constants
    neighbours, steps, _, _ = mission.fleet
    unit = constants.unit
    here = uav.position
    left = uav.left
    least_safe = least_rewarding = np.inf
    for move in range(6):
        first = signed(neighbours[here, move])
        if is_open(steps, first, left - 1):
            least_safe = min(least_safe, to_go[first + 1].safe)
            least_rewarding = min(least_rewarding, to_go[first + 1].rewarding)
    for move in range(6):
        first = signed(neighbours[here, move])
        if not is_open(steps, first, left - 1):
            continue
        two = three = -1.0 if steps[first] else 0.0
        for turn in range(6 if steps[first] else 0):
            second = signed(neighbours[first, turn])
            if second == here or not is_open(steps, second, left - 2):
                continue
            onward = -1.0 if steps[second] else 0.0
            for last in range(6 if steps[second] else 0):
                third = signed(neighbours[second, last])
                if third != first and is_open(steps, third, left - 3):
                    onward = max(onward, _gain(believed, constants, third))
            gain = _gain(believed, constants, second)
            two = max(two, gain)
            three = max(three, gain + onward)
        cell = first
        ray_fresh = 0
        ray_gain = 0.0
        for _ in range(_RAY_CELLS):
            if cell < 0:
                ray_gain -= unit
                continue
            ray_fresh += not believed.measured[cell]
            ray_gain += _gain(believed, constants, cell)
            cell = signed(neighbours[cell, move])
        out = moves[move]
        gain = _gain(believed, constants, first)
        out.legal = 1
        out.fresh = not believed.measured[first]
        out.outage_probability = believed.outage[first]
        out.margin = squash((believed.estimate_db[first] - constants.threshold_db) / 4)
        out.deviation = squash(np.sqrt(believed.variance[first]) / 4)
        out.reward = gain
        out.best_two_steps = squash(gain + two)
        out.best_three_steps = squash(gain + three)
        out.fresh_on_ray = ray_fresh / _RAY_CELLS
        out.reward_on_ray = squash(ray_gain / 2)
        out.progress = steps[here] - steps[first]
        out.safe_route_regret = squash(unit * (to_go[first + 1].safe - least_safe))
        out.rewarding_route_regret = squash(unit * (to_go[first + 1].rewarding - least_rewarding))
        out.arrives = steps[first] == 0
        out.vertical = move >= 4


@helper
def _observe_state(mission: Known, uav: UavState, to_go: Any, out: Any) -> None:
    believed = mission.believed
    constants = mission.constants
    here = uav.position
    steps = mission.fleet.steps[here]
    out.slack = squash((uav.left - steps) / 10)
    out.can_detour = uav.left - steps >= 2
    out.steps_to_goal = squash(steps / 20)
    out.budget_left = max(uav.left, 0.0) / uav.budget
    out.round = uav.in_round / constants.total_rounds
    out.outage_here = believed.outage[here]
    out.margin_here = squash((believed.estimate_db[here] - constants.threshold_db) / 4)
    out.residual = squash(uav.residual_db / 3)
    out.route_reward = squash(-constants.unit * to_go[here + 1].rewarding / 8)
    out.mu1 = squash(constants.mu1 / 8)
    out.mu2 = squash(constants.mu2 / 3)
