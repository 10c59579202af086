"""The compact observation: features of each of the six moves, then the mission's state. All lie in [-1, 1]."""

from typing import Any

import numpy as np

from ckm_gym.flight.belief import ESTIMATE, MEASURED, OUTAGE, VARIANCE
from ckm_gym.flight.lattice import MOVES
from ckm_gym.flight.mission import Mission
from ckm_gym.flight.navigation import BUDGET, LEFT, POSITION, ROUND, fill_mask, is_open
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.compiling import helper, kernel, ordering_kernel, signed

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
_PER_MOVE, _STATE = len(MOVE_FEATURES), len(STATE_FEATURES)
SIZE = len(MOVES) * _PER_MOVE + _STATE
STATE = slice(SIZE - _STATE, SIZE)
_RAY_CELLS = 6


class Features:
    """Reads only the mission's belief and navigation."""

    ARRAYS = ("to_go",)  # What `observe_all` takes.

    def __init__(self, mission: Mission) -> None:
        self._belief, self._navigation, rules = mission.belief, mission.navigation, mission.rules
        objective = rules.objective
        self.constants = np.array([*objective.prices, objective.unit, rules.threshold_db, rules.total_rounds])
        self.to_go = np.empty((len(mission.belief.measured) + 1, 2))
        self.begin_round()

    def begin_round(self) -> None:
        """Work out `to_go[cell + 1]`: the cost of the best shortest route, without and with pay for fresh cells.

        Shortest routes hold no cycle, so one pass serves even with negative weights.
        """
        belief, navigation = self._belief, self._navigation
        self.to_go.fill(np.inf)
        _cost_to_go(navigation.neighbours, navigation.order, belief.outage, belief.measured, self.constants, self.to_go)

    def observe(self, out: Floats) -> None:
        """Fill in the first `SIZE` values."""
        belief, navigation = self._belief, self._navigation
        known = belief.values, belief.flags, belief.residual_db
        _observe(*known, navigation.neighbours, navigation.steps, navigation.state, self.to_go, self.constants, out)


def squash(value: Any) -> Any:
    """Map any number or array into [-1, 1], with slope 1 at 0."""
    return value / (1 + abs(value))


compiled_squash = helper(squash)


@ordering_kernel
def _cost_to_go(
    neighbours: Ints, order: Ints, outage: Floats, measured: Bools, constants: Floats, to_go: Floats
) -> None:
    """Entering a cell is included in its cost to go. Only neighbours nearer to the goal are finite when it is met."""
    per_length, per_outage, per_fresh = constants[0], constants[1], constants[2]
    for n in range(len(order)):
        cell = np.uint32(order[n])
        safe = rewarding = np.inf if n else 0.0
        for move in range(6):
            other = np.uint32(neighbours[cell, move] + 1)
            safe, rewarding = min(to_go[other, 0], safe), min(to_go[other, 1], rewarding)
        cost, row = per_length + per_outage * outage[cell], np.uint32(cell + 1)
        to_go[row, 0], to_go[row, 1] = safe + cost, rewarding + cost + per_fresh * (not measured[cell])


@helper
def _gain(values: Floats, flags: Bools, constants: Floats, cell: int) -> float:
    """The expected reward of entering a cell, scaled into [-1, 1]."""
    at = np.uint64(cell)
    cost = constants[0] + constants[1] * values[OUTAGE, at] + constants[2] * (not flags[MEASURED, at])
    return -constants[3] * cost  # type: ignore[no-any-return]


@ordering_kernel
def _observe(
    values: Floats,
    flags: Bools,
    residual: Floats,
    neighbours: Ints,
    steps: Ints,
    state: Floats,
    to_go: Floats,
    constants: Floats,
    out: Floats,
) -> None:
    unit, threshold, here, left = constants[3], constants[4], int(state[POSITION]), state[LEFT]
    for at in range(SIZE):
        out[at] = 0
    least_safe = least_rewarding = np.inf
    for move in range(6):
        first = signed(neighbours[here, move])
        if is_open(steps, first, left - 1):
            least_safe, least_rewarding = (
                min(least_safe, to_go[first + 1, 0]),
                min(least_rewarding, to_go[first + 1, 1]),
            )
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
                    onward = max(onward, _gain(values, flags, constants, third))
            gain = _gain(values, flags, constants, second)
            two, three = max(two, gain), max(three, gain + onward)
        cell, ray_fresh, ray_gain = first, 0, 0.0
        for _ in range(_RAY_CELLS):
            if cell < 0:
                ray_gain -= unit
                continue
            ray_fresh += not flags[MEASURED, cell]
            ray_gain += _gain(values, flags, constants, cell)
            cell = signed(neighbours[cell, move])
        at, gain = move * _PER_MOVE, _gain(values, flags, constants, first)
        out[at], out[at + 1], out[at + 2] = 1, not flags[MEASURED, first], values[OUTAGE, first]
        out[at + 3] = compiled_squash((values[ESTIMATE, first] - threshold) / 4)
        out[at + 4] = compiled_squash(np.sqrt(values[VARIANCE, first]) / 4)
        out[at + 5], out[at + 6], out[at + 7] = gain, compiled_squash(gain + two), compiled_squash(gain + three)
        out[at + 8], out[at + 9] = ray_fresh / _RAY_CELLS, compiled_squash(ray_gain / 2)
        out[at + 10] = steps[here] - steps[first]
        out[at + 11] = compiled_squash(unit * (to_go[first + 1, 0] - least_safe))
        out[at + 12] = compiled_squash(unit * (to_go[first + 1, 1] - least_rewarding))
        out[at + 13], out[at + 14] = steps[first] == 0, move >= 4
    at = 6 * _PER_MOVE
    slack = left - steps[here]
    out[at], out[at + 1], out[at + 2] = compiled_squash(slack / 10), slack >= 2, compiled_squash(steps[here] / 20)
    out[at + 3], out[at + 4] = max(left, 0.0) / state[BUDGET], state[ROUND] / constants[5]
    out[at + 5], out[at + 6] = values[OUTAGE, here], compiled_squash((values[ESTIMATE, here] - threshold) / 4)
    out[at + 7], out[at + 8] = compiled_squash(residual[0] / 3), compiled_squash(-unit * to_go[here + 1, 1] / 8)
    out[at + 9], out[at + 10] = compiled_squash(constants[1] / 8), compiled_squash(constants[2] / 3)


@kernel
def observe_all(b: Any, u: Any, to_go: Floats, constants: Floats, out: Floats, masks: Ints) -> None:
    """The features and the action mask of each mission in a batch, from its beliefs' and its UAVs' arrays."""
    for n in range(len(out)):
        _observe(b[0][n], b[1][n], b[3][n], u[0][n], u[1][n], u[2][n], to_go[n], constants, out[n])
        fill_mask(u[0][n], u[1][n], u[2][n], masks[n])
