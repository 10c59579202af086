"""(P4): the cheapest open path from the first node through all others to the last, and trimming it to a budget."""

import math
from functools import cache, partial
from itertools import pairwise
from typing import Literal

import numpy as np

from ckm_baselines.solvers.tour_bound import is_optimal
from ckm_gym.kit.basics import Floats, Ints, kernel

Solver = Literal["pyvrp", "christofides", "annealing"]
_PYVRP_UNITS = 1e6  # PyVRP works in whole numbers.


def open_tour(weights: Floats, solver: Solver = "pyvrp", iterations: int = 200, seed: int = 0) -> list[int]:
    """The nodes in order, for symmetric weights. The result depends on `iterations` and `seed`, never on the clock."""
    if len(weights) <= 3:
        return list(range(len(weights)))
    if solver == "christofides":
        return _christofides(weights)
    if solver == "annealing":
        moves = np.random.default_rng(seed).random((iterations * 20 * len(weights), 4))
        orders = np.tile(np.arange(len(weights)), (3, 1))
        _anneal(weights, moves, 0.3 * weights.mean() + 1e-12, *orders)
        return [int(node) for node in orders[0]]
    return _pyvrp(weights, iterations, seed)


def path_sum(matrix: Floats, order: list[int]) -> float:
    """The sum of a matrix's entries along a path."""
    return math.fsum(matrix[a, b] for a, b in pairwise(order))


def trim(order: list[int], lengths: Floats, worth: Floats, budget: float) -> list[int]:
    """Drop the waypoints worth least for the length that they add until the path fits; then put back any that fit."""
    order = list(order)
    dropped = []
    while path_sum(lengths, order) > budget and len(order) > 2:
        before = order[:-2]
        inner = order[1:-1]
        after = order[2:]
        added = lengths[before, inner] + lengths[inner, after] - lengths[before, after]
        dropped.append(order.pop(1 + int(np.argmin(worth[inner] / np.maximum(added, 1e-6)))))
    for node in sorted(dropped, key=lambda node: -worth[node]):
        added = lengths[order[:-1], node] + lengths[node, order[1:]] - lengths[order[:-1], order[1:]]
        if path_sum(lengths, order) + added.min() <= budget:
            order.insert(1 + int(added.argmin()), node)
    return order


def _pyvrp(weights: Floats, iterations: int, seed: int) -> list[int]:
    import pyvrp
    from pyvrp.stop import MaxIterations

    last = len(weights) - 1
    distances = np.rint(weights * (_PYVRP_UNITS / weights.max())).astype(np.int64)
    data = pyvrp.ProblemData(
        [pyvrp.Location(0, 0) for _ in weights],
        [pyvrp.Client(node) for node in range(1, last)],
        [pyvrp.Depot(0), pyvrp.Depot(last)],
        [pyvrp.VehicleType(1, start_depot=0, end_depot=1)],
        [distances],
        [np.zeros_like(distances)],
    )
    is_spent = MaxIterations(iterations)
    is_proved = cache(partial(is_optimal, distances))
    result = pyvrp.solve(data, lambda cost: is_spent(cost) or is_proved(cost), seed, collect_stats=False)
    (route,) = result.best.routes()
    return [0, *(activity.idx + 1 for activity in route if activity.is_client()), last]


def _christofides(weights: Floats) -> list[int]:
    """The paper's route: make the start-end edge so cheap that a good cycle holds it, and cut the cycle there.

    The edge is always in the spanning tree, but Christofides' shortcuts may skip it. So the steps are taken one
    by one from NetworkX, and the Euler circuit is begun on that edge.
    """
    import networkx as nx

    last = len(weights) - 1
    graph = nx.from_numpy_array(weights + 1 - np.eye(len(weights)))  # A constant keeps weightless edges in the graph.
    graph[0][last]["weight"] = -len(weights) * (weights.max() + 1)
    tree = nx.MultiGraph(nx.minimum_spanning_tree(graph))
    graph[0][last]["weight"] = weights[0, last] + 1
    tree.add_edges_from(
        sorted(nx.min_weight_matching(graph.subgraph(node for node, degree in tree.degree if degree % 2)))
    )
    tree.remove_edge(0, last)
    walk = [node for _, node in nx.eulerian_path(tree, source=0)]
    return [0, *(node for node in dict.fromkeys(walk) if node not in (0, last)), last]


@kernel
def _anneal(weights: Floats, moves: Floats, hottest: float, best: Ints, order: Ints, trial: Ints) -> None:
    """Reverse a stretch or move one waypoint, cooling geometrically. NetworkX's annealer knows only closed tours."""
    size = len(weights)
    change = 0.0
    best_change = 0.0
    for n in range(len(moves)):
        a = 1 + int(moves[n, 0] * (size - 2))
        b = 1 + int(moves[n, 1] * (size - 2))
        low, high = min(a, b), max(a, b)
        for at in range(size):
            rolled = low + (at - low - (1 if a > b else -1)) % (high - low + 1)
            trial[at] = order[at if not low <= at <= high else low + high - at if moves[n, 2] < 0.5 else rolled]
        rise = 0.0
        for at in range(low - 1, high + 1):
            rise += weights[trial[at], trial[at + 1]] - weights[order[at], order[at + 1]]
        if rise <= -hottest * 0.003 ** (n / len(moves)) * np.log(moves[n, 3] + 1e-300):
            change += rise
            for at in range(size):
                order[at] = trial[at]
                best[at] = trial[at] if change < best_change else best[at]
            best_change = min(best_change, change)
