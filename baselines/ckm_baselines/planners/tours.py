"""Planners that visit the waypoints of (P3): `tsp`, `tsp-spp` and `schedule`."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ckm_baselines.planners.routing import RouteSettings, prices_for
from ckm_baselines.planners.spp import Spp, believed_outage
from ckm_baselines.solvers.dijkstra import cheapest
from ckm_baselines.solvers.routes import DEFAULT_BEAM, best_route
from ckm_baselines.solvers.tours import Solver, open_tour, path_sum, trim
from ckm_baselines.solvers.waypoints import corridor, pick_waypoints
from ckm_gym import Knowledge
from ckm_gym.kit.basics import Bools, Floats, Ints, Settings, within
from ckm_gym.planning import TOLERANCE, UNREACHABLE, Lattice, Navigation, breadth_first, survey, trace


@dataclass(frozen=True)
class TourSettings(Settings):
    """`waypoints` is the paper's N, and `corridor_m` the greatest distance of one from the start-goal line."""

    waypoints: int = within(20, 0, 500)
    corridor_m: float = within(240.0, 0)
    solver: Solver = "pyvrp"
    iterations: int = within(200, 1, 10**6)

    def _nodes(self, knowledge: Knowledge, reachable: Bools) -> tuple[Ints, Floats]:
        """The start, the waypoints and the goal as flat cells, with each one's worth."""
        lattice = knowledge.lattice
        region = corridor(knowledge, self.corridor_m) & reachable.reshape(lattice.shape)
        picks = pick_waypoints(knowledge, region, self.waypoints)
        nodes = np.concatenate([[lattice.flat(knowledge.position)], picks.cells, [lattice.flat(knowledge.goal)]])
        return nodes, np.pad(picks.gain, 1)

    def _order(self, weights: Floats, lengths: Floats, worth: Floats, budget: float) -> list[int]:
        """Solve (P4); if the tour is too long, trim it and order what is left again."""
        order = open_tour(weights, self.solver, self.iterations)
        if path_sum(lengths, order) <= budget:
            return order
        kept = trim(order, lengths, worth, budget)
        again = [kept[node] for node in open_tour(weights[np.ix_(kept, kept)], self.solver, self.iterations)]
        return (
            again if path_sum(lengths, again) <= budget and path_sum(weights, again) < path_sum(weights, kept) else kept
        )


@dataclass(frozen=True)
class Tsp(TourSettings):
    """`tsp`: straight legs, ordered by the weights w_t = length + beta x outage. beta defaults to the mission's mu1."""

    beta: float | None = within(None, 0)

    def plan(self, knowledge: Knowledge) -> Ints:
        """The waypoints in order. A leg that a blocked cell cuts goes round it in straight pieces."""
        lattice = knowledge.lattice
        rehearsal = Navigation(lattice, lattice.flat(knowledge.goal))
        nodes, worth = self._nodes(knowledge, rehearsal.steps < UNREACHABLE)
        outage = believed_outage(knowledge).reshape(-1).astype(float)
        known = (outage, knowledge.measured.reshape(-1), knowledge.variance.reshape(-1), knowledge.rules.outage_model)
        scores = np.array([survey(lattice.blocked, node, nodes, *known) for node in nodes])
        lengths = scores[..., 0]
        outages = scores[..., 1]
        detours = _detours(lattice, nodes, lengths)
        for (a, b), route in detours.items():
            pieces = [survey(lattice.blocked, route[n], route[n + 1 : n + 2], *known) for n in range(len(route) - 1)]
            lengths[a, b], outages[a, b] = np.concatenate(pieces)[:, :2].sum(axis=0)
        # Only a waypoint that the goal walls off from another is left with an endless leg; trimming drops it first.
        lengths = np.minimum(lengths, 2 * knowledge.budget)
        beta = knowledge.rules.mu1 if self.beta is None else self.beta
        allowance = budget = knowledge.budget
        while True:
            order = self._order(lengths + beta * outages, lengths, worth, allowance)
            route = np.concatenate([detours[leg][1:] if leg in detours else nodes[[leg[1]]] for leg in pairwise(order)])
            # Out of sight of the goal the UAV must keep a lattice route in reserve, which a short tour can still lack.
            if len(order) == 2 or _is_legal(rehearsal, int(nodes[0]), route, budget):
                return lattice.cells(route)
            allowance = min(allowance, path_sum(lengths, order)) - 1


@dataclass(frozen=True)
class TspSpp(TourSettings, RouteSettings):
    """`tsp-spp`: the waypoints of (P3), ordered by the cost of their SPP legs, and each leg flown by SPP."""

    def plan(self, knowledge: Knowledge) -> Ints:
        """The route's cells. What the tour leaves of the budget is shared among the legs by their length."""
        lattice = knowledge.lattice
        budget = int(knowledge.budget)
        goal = lattice.flat(knowledge.goal)
        graph = _ending_at(lattice, goal)
        from_start = breadth_first(graph, [lattice.flat(knowledge.position)])[0].astype(np.int64)
        to_goal = lattice.steps_from(goal)
        nodes, worth = self._nodes(knowledge, from_start + to_goal <= budget)
        prices = prices_for(knowledge, believed_outage(knowledge), self)
        cost = prices.cost
        bonus = prices.bonus
        steps, weights = np.zeros((2, len(nodes), len(nodes)))
        for a, node in enumerate(nodes[:-1]):
            later = nodes[a + 1 :]
            steps[a, a + 1 :] = breadth_first(graph, [node], budget)[0][later]
            weights[a, a + 1 :] = cheapest(graph, cost, node, later).cost[later] + (cost[node] - cost[later]) / 2
        steps += steps.T
        order = self._order(weights + weights.T, steps, worth, budget)
        around_goal = Lattice(lattice.blocked | (to_goal == 0).reshape(lattice.shape))
        route: list[int] = []
        for at, (a, b) in enumerate(pairwise(order)):
            allowed = int((budget - len(route)) * steps[a, b] / path_sum(steps, order[at:]) + 1e-9)
            airspace = lattice if nodes[b] == goal else around_goal
            leg = best_route(airspace, cost, bonus, nodes[a], nodes[b], allowed, self.beam or DEFAULT_BEAM)
            bonus[leg] = 0
            route += leg.tolist()
        return lattice.cells(route)


@dataclass(frozen=True)
class Schedule(Tsp, Spp):
    """`schedule`: `tsp` in each epoch's early rounds, then `spp`.

    The switch comes at `switch_round` (by default after a third of the rounds), or, if `switch_variance` is given
    instead, whenever the mean variance over free cells is at or below that many dB^2.
    """

    switch_round: int | None = within(None, 0)
    switch_variance: float | None = within(None, 0)

    def plan(self, knowledge: Knowledge) -> Ints:
        """The waypoints of whichever planner has this round."""
        rounds = knowledge.rules.rounds
        default_switch = -(-rounds // 3) if self.switch_variance is None else rounds
        exploring = knowledge.round % rounds < (default_switch if self.switch_round is None else self.switch_round)
        if self.switch_variance is not None:
            exploring &= bool(knowledge.variance[~knowledge.blocked].mean() > self.switch_variance)
        return Tsp.plan(self, knowledge) if exploring else Spp.plan(self, knowledge)


def _is_legal(navigation: Navigation, start: int, route: Ints, budget: float) -> bool:
    navigation.take_off(start, budget - TOLERANCE / 2)
    for cell in route.tolist():
        if not navigation.can_fly_to(cell):
            return False
        navigation.rehearse(cell)
    return True


def _ending_at(lattice: Lattice, goal: int) -> Ints:
    """The lattice's neighbours with no way out of the goal, since arriving there ends the round."""
    neighbours = lattice.neighbours.copy()
    neighbours[goal] = -1
    return neighbours


def _detours(lattice: Lattice, nodes: Ints, lengths: Floats) -> dict[tuple[int, int], Ints]:
    """Ways round blocked cells, both ends included, for the pairs of nodes whose straight length is infinite."""
    routes = {}
    for a, node in enumerate(nodes[:-1]):
        cut = [b for b in range(a + 1, len(nodes)) if np.isinf(lengths[a, b])]
        if cut:
            tree = cheapest(_ending_at(lattice, nodes[-1]), np.ones(lattice.blocked.size), node, nodes[cut])
            for b in (b for b in cut if np.isfinite(tree.cost[nodes[b]])):
                routes[a, b] = _pulled_taut(lattice, np.concatenate([[node], tree.route(nodes[b])]))
                routes[b, a] = routes[a, b][::-1]
    return routes


def _pulled_taut(lattice: Lattice, route: Ints) -> Ints:
    """Keep only the cells of a lattice route at which the line of sight from the last one kept is about to break."""
    kept = [route[0]]
    for previous, cell in pairwise(route[1:]):
        if not trace(lattice.blocked, kept[-1], cell).clear:
            kept.append(previous)
    return np.array([*kept, route[-1]])
