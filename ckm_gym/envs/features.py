"""The compact observation: features of each of the six moves, then the mission's state. All lie in [-1, 1]."""

import numpy as np

from ckm_gym.flight.lattice import MOVES
from ckm_gym.flight.mission import Mission
from ckm_gym.support.arrays import Bools, Floats, Ints, kernel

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
_RAY_CELLS = 6


class Features:
    """Reads only the mission's belief and navigation."""

    def __init__(self, mission: Mission) -> None:
        self._belief, self._navigation, rules = mission.belief, mission.navigation, mission.rules
        self._constants = np.array([rules.mu1, rules.mu2, rules.threshold_db, rules.total_rounds])
        self._round = -1
        self._to_go = np.zeros((len(mission.belief.measured), 2))

    def cost_to_go(self) -> Floats:
        """[cell, 2]: the expected cost of the best shortest route to the goal, without and with pay for fresh cells.

        Shortest routes hold no cycle, so one pass serves even with negative weights. Redone once a round.
        """
        belief, navigation = self._belief, self._navigation
        if self._round != navigation.round:
            self._round = navigation.round
            graph = (navigation.lattice.neighbours, navigation.steps, navigation.order)
            _cost_to_go(*graph, belief.outage, belief.measured, self._constants, self._to_go)
        return self._to_go

    def observe(self) -> Floats:
        """A new float32 vector."""
        belief, navigation = self._belief, self._navigation
        vector = np.zeros(SIZE, np.float32)
        _observe(
            vector,
            navigation.lattice.neighbours,
            navigation.steps,
            self.cost_to_go(),
            belief.outage,
            belief.measured,
            belief.estimate_db,
            belief.variance,
            self._constants,
            navigation.position,
            navigation.left,
            navigation.budget,
            navigation.round,
            belief.residual_db,
        )
        return vector


@kernel
def squash(value: float) -> float:
    """Map any number into [-1, 1], with slope 1 at 0. Works on arrays too."""
    return value / (1 + np.abs(value))  # type: ignore[no-any-return]


@kernel
def _cost_to_go(
    neighbours: Ints, steps: Ints, order: Ints, outage: Floats, measured: Bools, constants: Floats, to_go: Floats
) -> None:
    """Entering a cell is included in its cost to go."""
    mu1, mu2 = constants[0], constants[1]
    to_go[:] = np.inf
    for cell in order:
        safe = rewarding = np.inf if steps[cell] else 0.0
        for move in range(6):
            other = neighbours[cell, move]  # Only neighbours nearer to the goal are finite yet.
            if other >= 0:
                safe, rewarding = min(safe, to_go[other, 0]), min(rewarding, to_go[other, 1])
        cost = 1 + mu1 * outage[cell]
        to_go[cell, 0], to_go[cell, 1] = safe + cost, rewarding + cost + mu2 * (not measured[cell])


@kernel
def _observe(
    out: Floats,
    neighbours: Ints,
    steps: Ints,
    to_go: Floats,
    outage: Floats,
    measured: Bools,
    estimate: Floats,
    variance: Floats,
    constants: Floats,
    here: int,
    left: float,
    budget: float,
    flown_rounds: int,
    residual: float,
) -> None:
    mu1, mu2, threshold = constants[0], constants[1], constants[2]
    unit = 1 / (1 + max(mu1, -mu2))

    def gain(cell: int) -> float:
        return -unit * (1 + mu1 * outage[cell] + mu2 * (not measured[cell]))  # type: ignore[no-any-return]

    def open_within(cell: int, moves: int) -> bool:
        return cell >= 0 and steps[cell] + moves <= left

    least_safe = least_rewarding = np.inf
    for move in range(6):
        first = neighbours[here, move]
        if open_within(first, 1):
            least_safe, least_rewarding = min(least_safe, to_go[first, 0]), min(least_rewarding, to_go[first, 1])
    for move in range(6):
        first = neighbours[here, move]
        if not open_within(first, 1):
            continue
        two = three = -1.0 if steps[first] else 0.0
        for turn in range(6 if steps[first] else 0):
            second = neighbours[first, turn]
            if second == here or not open_within(second, 2):
                continue
            onward = -1.0 if steps[second] else 0.0
            for last in range(6 if steps[second] else 0):
                third = neighbours[second, last]
                if third != first and open_within(third, 3):
                    onward = max(onward, gain(third))
            two, three = max(two, gain(second)), max(three, gain(second) + onward)
        cell, ray_fresh, ray_gain = first, 0, 0.0
        for _ in range(_RAY_CELLS):
            ray_fresh += cell >= 0 and not measured[cell]
            ray_gain += gain(cell) if cell >= 0 else -unit
            cell = neighbours[cell, move] if cell >= 0 else cell
        at = move * _PER_MOVE
        out[at], out[at + 1], out[at + 2] = 1, not measured[first], outage[first]
        out[at + 3], out[at + 4] = squash((estimate[first] - threshold) / 4), squash(np.sqrt(variance[first]) / 4)
        out[at + 5], out[at + 6], out[at + 7] = gain(first), squash(gain(first) + two), squash(gain(first) + three)
        out[at + 8], out[at + 9] = ray_fresh / _RAY_CELLS, squash(ray_gain / 2)
        out[at + 10] = steps[here] - steps[first]
        out[at + 11] = squash(unit * (to_go[first, 0] - least_safe))
        out[at + 12] = squash(unit * (to_go[first, 1] - least_rewarding))
        out[at + 13], out[at + 14] = steps[first] == 0, move >= 4
    at = 6 * _PER_MOVE
    slack = left - steps[here]
    out[at], out[at + 1], out[at + 2] = squash(slack / 10), slack >= 2, squash(steps[here] / 20)
    out[at + 3], out[at + 4] = max(left, 0.0) / budget, flown_rounds / constants[3]
    out[at + 5], out[at + 6], out[at + 7] = outage[here], squash((estimate[here] - threshold) / 4), squash(residual / 3)
    out[at + 8] = squash(-unit * to_go[here, 1] / 8)
    out[at + 9], out[at + 10] = squash(mu1 / 8), squash(mu2 / 3)
