"""What `observation="guided"` adds: each move's regret, with the whole of the remaining budget in view.

The regret of a move is the expected cost of the best flight that begins with it, less that of the best move. It rests
on the estimator's probability of outage, corrected by the readings of this round.
"""

from typing import Any, NamedTuple

import numpy as np

from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.objective import link_of
from ckm_gym.flight.rules import Presentation
from ckm_gym.observation.features import SIZE as COMPACT_SIZE
from ckm_gym.observation.features import float32_fields, squash
from ckm_gym.observation.outlook import Outlook, correct, outlook_at_take_off
from ckm_gym.routing.cost_to_go import CostToGo, Region, cost_onward, detours_after, region_of, relaxed_cost_to_go
from ckm_gym.routing.link import Link, link_step
from ckm_gym.routing.navigation import TOLERANCE, Navigation
from ckm_gym.support.arrays import Floats, Ints
from ckm_gym.support.compiling import Bound, kernel, signed
from ckm_gym.support.records import dtype_of, viewed

GUIDED_MOVE_FEATURES = ("regret", "bold_regret", "corrected_outage_probability", "link_cost")
GUIDED_STATE_FEATURES = ("expected_reward_a_step", "expected_reward", "surprise", "unbroken_outage")
_OF_MOVE = float32_fields(GUIDED_MOVE_FEATURES)
_OF_STATE = float32_fields(GUIDED_STATE_FEATURES)
_MOVES_END = 6 * len(GUIDED_MOVE_FEATURES)
SIZE = _MOVES_END + len(GUIDED_STATE_FEATURES)
MAX_STATES = 2_000_000  # Cells times detours; past this the guide keeps to a corridor.
_STATES_A_STEP = 20_000  # The cost to go is redone as often as this much work for each step allows,
_LEAST_INTERVAL = 6  # but no more often than this.
_LOOK_AHEAD = 3  # Moves searched exactly, with no cell paying twice, before the cost to go takes over.
_VALUE_SCALE = 16


class _Depth:
    """A walk of the look-ahead after so many moves."""

    cell: int
    detours: int
    next_move: int
    spent: float
    unbroken: float


_DEPTH = dtype_of(_Depth)


class _Search(NamedTuple):
    """A region's graph, the plain and the bold cost to go over it, and room for looking ahead."""

    neighbours: Ints
    cells: Ints
    plain: CostToGo
    bold: CostToGo
    walk: Any
    plain_totals: Floats  # By first move, as are the next two.
    bold_totals: Floats
    link_costs: Floats


class _Scene(NamedTuple):
    search: _Search
    outlook: Outlook
    neighbours: Ints  # Of the whole lattice.


def expected_reward(observation: Floats, unit: float) -> Floats:
    """What the guide expects of the rest of the round, from guided observations and the objective's `unit`."""
    squashed = observation[..., COMPACT_SIZE + _MOVES_END + GUIDED_STATE_FEATURES.index("expected_reward")].astype(
        float
    )
    return np.asarray(_VALUE_SCALE / unit * squashed / (1 - np.abs(squashed)))


class Guide:
    """Follows one UAV through its `knowledge`."""

    def __init__(self, knowledge: Knowledge, navigation: Navigation, presentation: Presentation) -> None:
        self._knowledge = knowledge
        self._navigation = navigation
        self._is_farsighted = presentation.farsighted
        self._round = -1
        self._last = -1
        self._age = 0
        self._interval = 0
        self._region: Region | None = None

    def observe(self, out: Floats) -> None:
        """Fill in `SIZE` values. Call it after every step."""
        navigation = self._navigation
        here = navigation.position
        budget = int(max(navigation.left, 0.0) + TOLERANCE / 2)
        if here == navigation.goal:
            out[:] = 0
            return
        if navigation.round != self._round:
            self._take_off()
        elif here != self._last:
            self._read(here)
        if self._region is None or self._region.local.item(here) < 0:
            costs = self._outlook.plain_cost, self._outlook.bonus
            self._region = region_of(navigation.lattice, *costs, here, navigation.goal, budget, MAX_STATES)
            self._age = self._interval
        start = self._region.local.item(here)
        detours = max(budget - self._region.steps.item(start), 0) // 2
        self._age += here != self._last
        if self._age >= self._interval or self._to_reach.item(start) + detours > self._detours:
            self._plan(self._region, start, detours)
        self._last = here
        unbroken = self._knowledge.unbroken_outage_m / self._knowledge.cell_m
        self._observe.call(start, detours, budget, self._surprise, unbroken, out)

    def _take_off(self) -> None:
        self._round = self._navigation.round
        self._region = None
        self._surprise = 0.0
        self._outlook = outlook_at_take_off(self._knowledge)
        link = link_of(self._knowledge, self._outlook.outage)
        self._link = link and link._replace(outage=self._outlook.outage)
        self._correct = Bound(correct, self._outlook)

    def _read(self, here: int) -> None:
        """Take in the cells measured since the last step: on the lattice, at most the UAVs' own."""
        knowledge = self._knowledge
        unexplained = self._outlook.unexplained
        cells = [here]
        if len(uavs := self._navigation.fleet.arrays.uavs) > 1:
            cells = sorted(uavs["position"].tolist())
        elif self._last not in self._navigation.neighbours[here].tolist():
            cells = np.flatnonzero(knowledge.measured.reshape(-1) & (unexplained > 0)).tolist()
        for cell in cells:
            if unexplained.item(cell):
                reading_db = knowledge.estimate_db.item(cell)
                if table := knowledge.rules.cost_table:
                    self._outlook.fixed_cost[cell] = self._outlook.prices.per_length + table(reading_db)
                surprise = self._correct.call(cell, reading_db, knowledge.outage_probability.item(cell))
                self._surprise = surprise if cell == here or len(uavs) == 1 else self._surprise

    def _plan(self, region: Region, start: int, detours: int) -> None:
        outlook = self._outlook
        self._detours = detours
        self._to_reach = region.detours_to_reach(start)
        bonus = outlook.bonus[region.cells]
        move_cost = None if self._link is None else self._link.handover[region.cells]
        further = self._link.long_outage_by_cell(region.cells) if self._link and self._is_farsighted else 0.0
        plain, bold = (
            relaxed_cost_to_go(
                region.neighbours, self._to_reach, cost[region.cells] + further, bonus, detours, move_cost
            )
            for cost in (outlook.plain_cost, outlook.bold_cost)
        )
        room = np.empty(_LOOK_AHEAD + 1, _DEPTH), np.zeros(6), np.zeros(6), np.zeros(6)
        search = _Search(region.neighbours, region.cells, plain, bold, *room)
        self._observe = Bound(_observe, _Scene(search, outlook, self._navigation.neighbours), self._link)
        self._age = 0
        self._interval = max(len(bonus) * (detours + 1) // _STATES_A_STEP, _LEAST_INTERVAL)


@kernel
def _observe(
    scene: _Scene,
    link: Link | None,
    start: int,
    detours: int,
    budget: int,
    surprise: float,
    unbroken: float,
    out: Floats,
) -> None:
    """A move that is illegal, or leaves the corridor, has the regret 1."""
    search, outlook, neighbours = scene
    unit = outlook.prices.unit
    here = search.cells[start]
    moves = viewed(out[:_MOVES_END], _OF_MOVE)
    first = search.walk[0]
    first.cell = start
    first.detours = detours
    first.spent = 0.0
    first.unbroken = unbroken
    for move in range(6):
        search.link_costs[move] = 0.0
    least = _look_ahead(search, outlook.plain_cost, outlook.bonus, link, search.plain, search.plain_totals)
    least_bold = _look_ahead(search, outlook.bold_cost, outlook.bonus, link, search.bold, search.bold_totals)
    for move in range(6):
        shown = moves[move]
        plain = search.plain_totals[move]
        bold = search.bold_totals[move]
        shown.regret = squash(4 * unit * (plain - least)) if plain < np.inf else 1.0
        shown.bold_regret = squash(4 * unit * (bold - least_bold)) if bold < np.inf else 1.0
        other = neighbours[here, move]
        shown.corrected_outage_probability = outlook.outage[other] if other >= 0 else 0.0
        shown.link_cost = squash(4 * unit * search.link_costs[move])
    state = viewed(out[_MOVES_END:], _OF_STATE)[0]
    state.expected_reward_a_step = squash(-4 * unit * least / max(budget, 1))
    state.expected_reward = squash(-unit * least / _VALUE_SCALE)
    state.surprise = surprise / 4
    state.unbroken_outage = squash(unbroken / 2)


@kernel
def _look_ahead(
    search: _Search, cost: Floats, bonus: Floats, link: Link | None, to_go: CostToGo, totals: Floats
) -> float:
    """The least expected cost after each first move, by a depth-first search. Returns the least of all."""
    cells = search.cells
    walk = search.walk
    depth = 0
    least = np.inf
    for move in range(6):
        totals[move] = np.inf
    walk[0].next_move = 0
    while depth >= 0:
        now = walk[depth]
        then = walk[depth + 1]
        cell = now.cell
        move = now.next_move
        if move == 6:
            depth -= 1
            continue
        now.next_move += 1
        other = signed(search.neighbours[cell, move])
        after = detours_after(now.detours, cell, other)
        if after < 0:
            continue
        pay = bonus[cells[other]]
        for earlier in range(depth):
            pay *= walk[earlier].cell != other
        total = now.spent + cost[cells[other]] - pay
        if link is not None:
            extra, _, then.unbroken = link_step(link, cells[cell], move, cells[other], 0, now.unbroken)
            total += extra
            if depth == 0:
                search.link_costs[move] = extra
        if other and depth + 1 < _LOOK_AHEAD:
            then.cell = other
            then.detours = after
            then.next_move = 0
            then.spent = total
            depth += 1
            continue
        total += cost_onward(to_go, after, other, move, bonus[cells[cell]])
        first_move = walk[0].next_move - 1
        totals[first_move] = min(totals[first_move], total)
        least = min(least, total)
    return least
