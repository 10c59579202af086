"""What `observation="guided"` adds: each move's regret, with the whole of the remaining budget in view.

The regret of a move is the expected cost of the best flight that begins with it, less that of the best move. It rests
on the estimator's probability of outage, corrected by the readings of this round.
"""

import numpy as np
from scipy.special import expit, logit

from ckm_gym.envs.features import compiled_squash
from ckm_gym.flight.cost_to_go import CostToGo, Region, region_of, relaxed_cost_to_go
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.link import Link, link_of, link_step
from ckm_gym.support.arrays import Floats, Ints
from ckm_gym.support.compiling import kernel, signed

GUIDED_MOVE_FEATURES = ("regret", "bold_regret", "corrected_outage_probability", "link_cost")
GUIDED_STATE_FEATURES = ("expected_reward_a_step", "expected_reward", "surprise", "unbroken_outage")
_PER_MOVE = len(GUIDED_MOVE_FEATURES)
SIZE = 6 * _PER_MOVE + len(GUIDED_STATE_FEATURES)
MAX_STATES = 2_000_000  # Cells times detours; past this the guide keeps to a corridor.
_STATES_A_STEP = 20_000  # The cost to go is redone as often as this much work for each step allows,
_LEAST_INTERVAL = 6  # but no more often than this.
_LOOK_AHEAD = 3  # Moves searched exactly, with no cell paying twice, before the cost to go takes over.
_BOLDNESS = 1.0  # Deviations added to the estimate by the bold guide in the first round; it falls to 0 by the last.
_LOGITS_A_DEVIATION = 1.7
_VALUE_SCALE = 16
_REACH = 3
# How an estimate's error in one cell correlates with that in the cells around it; fitted on tuning seeds.
_ALONG, _UP = 1.2, 0.8
_OFFSETS = np.abs(np.indices((2 * _REACH + 1,) * 3) - _REACH)
_CORRELATION = np.exp(-np.hypot(np.hypot(*_OFFSETS[:2]) / _ALONG, _OFFSETS[2] / _UP))
# The rows of the guide's beliefs, by flat cell.
_MEAN, _DEVIATION, _LOGIT, _SHIFT, _UNEXPLAINED, _OUTAGE, _PLAIN, _BOLD, _BONUS = range(9)


def expected_reward(observation: Floats, unit: float) -> Floats:
    """What the guide expects of the rest of the round, from guided observations and the objective's `unit`."""
    squashed = observation[..., GUIDED_STATE_FEATURES.index("expected_reward") - len(GUIDED_STATE_FEATURES)].astype(
        float
    )
    return np.asarray(_VALUE_SCALE / unit * squashed / (1 - np.abs(squashed)))


class Guide:
    """Follows one mission through its `knowledge`."""

    def __init__(self, knowledge: Knowledge) -> None:
        self._knowledge, self._round, self._last, self._age, self._interval = knowledge, -1, -1, 0, 0
        self._region: Region | None = None
        self._goal = knowledge.lattice.flat(knowledge.goal)
        self._prices = np.array([*knowledge.rules.objective.prices, knowledge.rules.objective.unit])
        self._walk, self._costs = np.empty((3, _LOOK_AHEAD + 1), np.int64), np.empty((2, _LOOK_AHEAD + 1))

    def observe(self, out: Floats) -> None:
        """Fill in `SIZE` values. Call it after every step."""
        knowledge, lattice = self._knowledge, self._knowledge.lattice
        out[:] = 0
        here, budget = lattice.flat(knowledge.position), int(knowledge.budget)
        if here == self._goal:
            return
        if knowledge.round != self._round:
            self._take_off()
        elif here != self._last:
            self._read(here)
        if self._region is None or self._region.local[here] < 0:
            self._region = region_of(
                lattice, self._beliefs[_PLAIN], self._beliefs[_BONUS], here, self._goal, budget, MAX_STATES
            )
            self._age = self._interval
        region = self._region
        start = int(region.local[here])
        detours = max(budget - int(region.steps[start]), 0) // 2
        self._age += here != self._last
        if self._age >= self._interval or self._to_reach[start] + detours > len(self._guides[0].best) - 1:
            self._plan(start, detours)
        self._last = here
        totals, unbroken = np.zeros((3, 6)), knowledge.unbroken_outage_m / knowledge.cell_m
        self._costs[:, 0] = 0.0, unbroken
        for row, guide, total in zip((_PLAIN, _BOLD), self._guides, totals, strict=False):
            known = self._beliefs[row], self._beliefs[_BONUS], self._link
            _look_ahead(
                region.neighbours,
                region.cells,
                *known,
                *guide,
                start,
                detours,
                self._walk,
                self._costs,
                total,
                totals[2],
            )
        _features(totals, lattice.neighbours, here, self._beliefs, self._prices, budget, self._surprise, unbroken, out)

    def _take_off(self) -> None:
        knowledge, rules = self._knowledge, self._knowledge.rules
        self._round, self._region, self._surprise = knowledge.round, None, 0.0
        self._boldness = _LOGITS_A_DEVIATION * _BOLDNESS * (1 - (knowledge.round + 1) / rules.total_rounds)
        fresh, outage = ~knowledge.measured.reshape(-1), knowledge.outage_probability.reshape(-1)
        self._beliefs = beliefs = np.empty((9, len(fresh)))
        beliefs[_MEAN], beliefs[_DEVIATION] = knowledge.estimate_db.reshape(-1), np.sqrt(knowledge.variance).reshape(-1)
        beliefs[_LOGIT], beliefs[_SHIFT], beliefs[_UNEXPLAINED] = logit(np.clip(outage, 1e-9, 1 - 1e-9)), 0, fresh
        per_length, per_outage, per_fresh, _ = self._prices
        beliefs[_PLAIN], beliefs[_BONUS] = per_length + per_outage * outage, -per_fresh * fresh
        beliefs[_BOLD] = per_length + per_outage * np.where(fresh, expit(beliefs[_LOGIT] - self._boldness), outage)
        beliefs[_OUTAGE], link = outage, link_of(knowledge, outage)
        self._link = link and link._replace(outage=beliefs[_OUTAGE])

    def _read(self, here: int) -> None:
        """Take in the cells measured since the last step: on the lattice, at most the UAV's own."""
        knowledge, beliefs = self._knowledge, self._beliefs
        measured = knowledge.measured.reshape(-1)
        oblique = self._last not in knowledge.lattice.neighbours[here].tolist()
        for cell in np.flatnonzero(measured & (beliefs[_UNEXPLAINED] > 0)).tolist() if oblique else [here]:
            if beliefs[_UNEXPLAINED, cell]:
                reading = knowledge.estimate_db.item(cell), knowledge.outage_probability.item(cell)
                shape = knowledge.lattice.shape
                self._surprise = _correct(beliefs, *shape, cell, *reading, _CORRELATION, self._prices, self._boldness)

    def _plan(self, start: int, detours: int) -> None:
        assert self._region is not None
        region = self._region
        self._to_reach, bonus = region.detours_to_reach(start), self._beliefs[_BONUS, region.cells]
        move_cost = None if self._link is None else self._link.handover[region.cells]
        self._guides: list[CostToGo] = [
            relaxed_cost_to_go(
                region.neighbours, self._to_reach, self._beliefs[row, region.cells], bonus, detours, move_cost
            )
            for row in (_PLAIN, _BOLD)
        ]
        self._age, self._interval = 0, max(len(bonus) * (detours + 1) // _STATES_A_STEP, _LEAST_INTERVAL)


@kernel
def _correct(
    beliefs: Floats,
    nx: int,
    ny: int,
    nz: int,
    cell: int,
    reading: float,
    outage: float,
    correlation: Floats,
    prices: Floats,
    boldness: float,
) -> float:
    """Pass a reading's error on to the unmeasured cells around it. Returns it, in deviations that remained."""
    error = (reading - beliefs[_MEAN, cell]) / max(beliefs[_DEVIATION, cell], 1e-6) - beliefs[_SHIFT, cell]
    surprise = min(max(error / np.sqrt(beliefs[_UNEXPLAINED, cell]), -4.0), 4.0)
    beliefs[_PLAIN, cell] = beliefs[_BOLD, cell] = prices[0] + prices[1] * outage
    beliefs[_OUTAGE, cell], beliefs[_UNEXPLAINED, cell], beliefs[_BONUS, cell] = outage, 0.0, 0.0
    x, y, z = cell // (ny * nz), cell // nz % ny, cell % nz
    for i in range(max(x - _REACH, 0), min(x + _REACH + 1, nx)):
        for j in range(max(y - _REACH, 0), min(y + _REACH + 1, ny)):
            for k in range(max(z - _REACH, 0), min(z + _REACH + 1, nz)):
                other, shared = (i * ny + j) * nz + k, correlation[i - x + _REACH, j - y + _REACH, k - z + _REACH]
                if beliefs[_UNEXPLAINED, other] == 0 or shared < 0.03:
                    continue
                beliefs[_SHIFT, other] += shared * np.sqrt(beliefs[_UNEXPLAINED, other]) * surprise
                beliefs[_UNEXPLAINED, other] *= 1 - shared * shared
                odds = beliefs[_LOGIT, other] - _LOGITS_A_DEVIATION * beliefs[_SHIFT, other]
                against = np.exp(-odds / np.sqrt(beliefs[_UNEXPLAINED, other]))
                beliefs[_OUTAGE, other] = 1 / (1 + against)
                beliefs[_PLAIN, other] = prices[0] + prices[1] / (1 + against)
                beliefs[_BOLD, other] = prices[0] + prices[1] / (1 + against * np.exp(boldness))
    return surprise


@kernel
def _look_ahead(
    neighbours: Ints,
    cells: Ints,
    cost: Floats,
    bonus: Floats,
    link: Link | None,
    best: Floats,
    second: Floats,
    first_move: Ints,
    start: int,
    detours: int,
    walk: Ints,
    spent: Floats,
    totals: Floats,
    link_costs: Floats,
) -> None:
    """The least expected cost after each first move, by a depth-first search, and that move's own cost for the link.

    By depth, `walk` holds the cell, the detours left and the next move, and `spent` the cost and the unbroken outage.
    """
    for move in range(6):
        totals[move] = np.inf
    depth, walk[0, 0], walk[1, 0], walk[2, 0] = 0, start, detours, 0
    while depth >= 0:
        cell, move = walk[0, depth], walk[2, depth]
        if move == 6:
            depth -= 1
            continue
        walk[2, depth] += 1
        other = signed(neighbours[cell, move])
        after = walk[1, depth] - (other > cell)
        if other < 0 or after < 0:
            continue
        pay = bonus[cells[other]]
        for earlier in range(depth):
            pay *= walk[0, earlier] != other
        total = spent[0, depth] + cost[cells[other]] - pay
        if link is not None:
            extra, _, spent[1, depth + 1] = link_step(link, cells[cell], move, cells[other], 0, spent[1, depth])
            total += extra
            if depth == 0:
                link_costs[move] = extra
        if other and depth + 1 < spent.shape[1] - 1:
            depth += 1
            walk[0, depth], walk[1, depth], walk[2, depth], spent[0, depth] = other, after, 0, total
            continue
        onward = np.float64(best[after, other])
        if other and first_move[after, other] == move ^ 1:
            onward = min(second[after, other], onward + bonus[cells[cell]])
        totals[walk[2, 0] - 1] = min(totals[walk[2, 0] - 1], total + onward)


@kernel
def _features(
    totals: Floats,
    neighbours: Ints,
    here: int,
    beliefs: Floats,
    prices: Floats,
    budget: int,
    surprise: float,
    unbroken: float,
    out: Floats,
) -> None:
    """A move that is illegal, or leaves the corridor, has the regret 1."""
    unit, lowest = prices[3], np.inf
    for row in range(1, -1, -1):
        lowest = np.inf
        for move in range(6):
            lowest = min(lowest, totals[row, move])
        for move in range(6):
            out[_PER_MOVE * move + row] = (
                compiled_squash(4 * unit * (totals[row, move] - lowest)) if totals[row, move] < np.inf else 1.0
            )
    for move in range(6):
        if neighbours[here, move] >= 0:
            out[_PER_MOVE * move + 2] = beliefs[_OUTAGE, neighbours[here, move]]
            out[_PER_MOVE * move + 3] = compiled_squash(4 * unit * totals[2, move])
    at = 6 * _PER_MOVE
    out[at], out[at + 1] = (
        compiled_squash(-4 * unit * lowest / max(budget, 1)),
        compiled_squash(-unit * lowest / _VALUE_SCALE),
    )
    out[at + 2], out[at + 3] = surprise / 4, compiled_squash(unbroken / 2)
