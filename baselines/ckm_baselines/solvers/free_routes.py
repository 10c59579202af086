"""(P2) with straight legs in any direction: a search over short legs, and then the shortcuts that pay."""

from functools import cache
from itertools import pairwise

import numpy as np

from ckm_baselines.solvers import free_beam
from ckm_baselines.solvers.flight_cost import FurtherCost
from ckm_baselines.solvers.legs import LegGraph, add_handovers, leg_graph
from ckm_gym.kit.basics import Floats, Ints
from ckm_gym.kit.routing import Prices
from ckm_gym.planning import UNREACHABLE, Lattice, Navigation, region_of, survey, trace

DEFAULT_BEAM = 256
_GREED = 0.6
_BENDS_A_LEG = 0.3  # What the rest of a flight is expected to turn.
_WARINESS = (0.0, 0.04, 0.15, 0.5, 3.0)  # Further prices of outage, as shares of what is at stake.
MAX_CELLS = 24_000  # Past this the search keeps to a corridor.


def best_free_route(prices: Prices, further: FurtherCost | None, width: int, rival: Ints | None = None) -> Ints:
    """The flat waypoints after the UAV's own. With no `further` cost, only the prices by cell count.

    The search expects the rest of a flight to earn as much as the best leg from the `_GREED` quantile of the cells.
    That can miss a lone large bonus, so a `rival` route is taken instead if it does better. It cannot count the outage
    so far, so where that has a price it is run at several prices of outage, and the best of those flights is taken.
    """
    knowledge = prices.knowledge
    cost = prices.cost
    bonus = prices.bonus.copy()
    lattice = knowledge.lattice
    budget = knowledge.budget
    model = knowledge.rules.outage_model
    start = lattice.flat(knowledge.position)
    goal = lattice.flat(knowledge.goal)
    navigation = Navigation(lattice, goal)
    bonus[start] = 0
    away = np.sqrt(sum(axis**2 for axis in lattice.offsets_from(knowledge.position))).reshape(-1)
    home = np.sqrt(sum(axis**2 for axis in lattice.offsets_from(knowledge.goal))).reshape(-1)
    routes = list[Ints]()
    at_stake = prices.per_violation + prices.per_long_outage if further else 0.0
    for share in _WARINESS if at_stake else (0.0,):
        wary = cost + share * at_stake * prices.outage
        cells = np.flatnonzero((away + home <= budget) & (navigation.steps < UNREACHABLE))
        if len(cells) > MAX_CELLS:
            moves = max(int(budget), int(navigation.steps[start]))
            states = MAX_CELLS * ((moves - int(navigation.steps[start])) // 2 + 1)
            cells = region_of(lattice, wary, bonus, start, goal, moves, states).cells.astype(np.int64)
        cells = cells[np.argsort(navigation.steps[cells], kind="stable")]
        graph = leg_graph(lattice, cells, wary, bonus, model)
        reserve = free_beam.reserves(graph, navigation.ways_home(cells))
        first = int(graph.local[start])
        if reserve[first] > budget:  # Earlier legs of this round have left only the straight line.
            return np.array([goal])
        turns = _priced(graph, further) if further else np.zeros((1, len(graph.shapes.length)))
        rate = _going_rate(graph, _BENDS_A_LEG * prices.per_bend)
        routes.append(
            cells[free_beam.search(graph, bonus, reserve, away[cells], first, budget, rate, width, turns=turns)]
        )
    routes += [] if rival is None or len(rival) > budget else [rival]
    distinct = dict.fromkeys((start, *route.tolist()) for route in routes)
    return np.array(
        min(_with_shortcuts(lattice, list(candidate), cost, bonus, model, further) for candidate in distinct)[1][1:]
    )


def _priced(graph: LegGraph, further: FurtherCost) -> Floats:
    """Adds the legs' own prices to the graph. Returns those of turning, as `free_beam` takes them."""
    prices = further.prices
    legs = graph.shapes.offsets
    straight = prices.of_legs(legs, legs)
    graph.cost[:] += straight
    if further.link is not None:
        add_handovers(graph, further.link.handover, prices.knowledge.lattice.shape)
    before = np.vstack([prices.last_leg, legs]) if prices.per_bend else np.zeros((1, 3), int)
    return np.ascontiguousarray(prices.of_legs(legs, before[:, None]) - straight)


def _going_rate(graph: LegGraph, per_leg: float) -> float:
    best = np.where(graph.end >= 0, (graph.bonus - graph.cost - per_leg) / graph.shapes.length, 0).max(axis=1)
    return float(np.quantile(best[best > 0], _GREED)) if (best > 0).any() else 0.0


def _with_shortcuts(
    lattice: Lattice, route: list[int], cost: Floats, bonus: Floats, outage_model: str, further: FurtherCost | None
) -> tuple[float, list[int]]:
    """The cost and the route, with stretches replaced by one leg wherever that pays. No flight gets longer by it."""
    least = float(cost.min())
    extra = cost - least
    unpaid = bonus == 0

    @cache
    def leg(a: int, b: int) -> tuple[float, frozenset[int]]:
        segment = trace(lattice.blocked, a, b)
        spent = least * segment.length + segment.lengths(outage_model) @ extra[segment.cells]
        return float(spent), frozenset(segment.measured.tolist())

    def total(waypoints: list[int]) -> float:
        costs, measured = zip(*(leg(a, b) for a, b in pairwise(waypoints)), strict=True)
        return float(sum(costs) - bonus[list(frozenset().union(*measured))].sum()) + (
            further(waypoints) if further else 0.0
        )

    def net(a: int, b: int) -> float:
        spent, measured = leg(a, b)
        return float(spent - bonus[list(measured)].sum())

    at = 0
    nets = [net(a, b) for a, b in pairwise(route)]
    least_total = total(route)
    while at < len(route) - 2:
        length, spent, _, earned = survey(
            lattice.blocked, route[at], np.array(route[at + 2 :]), extra, unpaid, bonus, outage_model
        ).T
        gains = np.cumsum(nets[at:])[1:] - np.where(length > 0, least * length + spent - earned, np.inf)
        # `gains` leaves the further cost out, so with one a few more stretches are tried.
        tried = np.argsort(-gains, kind="stable")[: 4 if further else 1]
        for skipped in tried[gains[tried] > (-np.inf if further else 1e-9)].tolist():
            shorter = route[: at + 1] + route[at + 2 + skipped :]
            if (shorter_total := total(shorter)) < least_total:
                nets = [*nets[:at], net(*shorter[at : at + 2]), *nets[at + 2 + skipped :]]
                route = shorter
                least_total = shorter_total
                break
        at += 1
    return least_total, route
