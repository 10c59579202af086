import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks.references import algorithm_1, summed_variance
from ckm_baselines import evaluate
from ckm_baselines.solvers import waypoints
from ckm_baselines.solvers.tour_bound import is_optimal
from ckm_baselines.solvers.tours import open_tour, path_sum, trim
from helpers import started


def instance(seed, count):
    """Distances plus a penalty on some edges, which breaks the triangle inequality as outage does."""
    rng = np.random.default_rng(seed)
    points, penalty = rng.uniform(0, 40, (count + 2, 3)), np.triu(rng.random((count + 2, count + 2)) ** 3, 1)
    return cdist(points, points) * (1 + 4 * (penalty + penalty.T))


def held_karp(weights):
    inner = len(weights) - 2
    best = np.full((2**inner, inner), np.inf)
    best[2 ** np.arange(inner), np.arange(inner)] = weights[0, 1:-1]
    for visited in range(1, 2**inner):
        for node in range(inner):
            if not visited >> node & 1:
                best[visited | 1 << node, node] = (best[visited] + weights[1:-1, node + 1]).min()
    return (best[-1] + weights[1:-1, -1]).min()


@pytest.mark.parametrize("method", ["exact", "local"])
@pytest.mark.parametrize("seed", range(5))
def test_fast_p3_picks_what_algorithm_1_picks(seed, method, monkeypatch):
    knowledge = started(seed, shape=(8, 6, 2), mask=["random", "patches"][seed % 2], neighbours=64).knowledge
    region = waypoints.corridor(knowledge, [1e4, 50][seed // 3])
    known, unknown = np.argwhere(knowledge.measured), np.argwhere(region & ~knowledge.measured)
    if method == "local":
        monkeypatch.setattr(waypoints, "EXACT_UP_TO_SAMPLES", 0)
    goal = next((row for row, cell in enumerate(unknown) if tuple(cell) == knowledge.goal), -1)
    literal = algorithm_1(known, unknown, 20.0, knowledge.variogram, 5, never=goal)
    picks = waypoints.pick_waypoints(knowledge, region, 5)
    fast = [unknown.tolist().index(cell) for cell in knowledge.lattice.cells(picks.cells).tolist()]

    def left_after(rows):
        return summed_variance(
            np.vstack([known, unknown[rows]]) * 20.0, np.delete(unknown, rows, 0) * 20.0, knowledge.variogram
        )

    agreed = next((n for n in range(5) if fast[n] != literal[n]), 5)
    assert left_after(fast[: agreed + 1]) == pytest.approx(
        left_after(literal[: agreed + 1]), rel=1e-9
    )  # Only a tie may part them.
    np.testing.assert_allclose(picks.gain, -np.diff([left_after(fast[:n]) for n in range(6)]), rtol=1e-7)


def test_picks_do_not_hang_on_the_last_bits_of_the_variance():
    env = started(55, scenario="small")  # Here mirror-image cells compete for a place among the candidates.
    region = waypoints.corridor(env.knowledge, 240)
    before = waypoints.pick_waypoints(env.knowledge, region, 20).cells
    variance = env.knowledge.variance.base
    variance *= 1 + 1e-15 * np.random.default_rng(0).standard_normal(variance.shape)  # As another CPU would round.
    np.testing.assert_array_equal(waypoints.pick_waypoints(env.knowledge, region, 20).cells, before)


def test_local_errors_and_thinned_candidates_keep_most_of_the_exact_gain(monkeypatch):
    knowledge = started(scenario="small", shape=(30, 30, 3)).knowledge
    everywhere = ~knowledge.blocked

    def left_after(cells):
        measured = knowledge.measured.copy()
        measured.ravel()[cells] = True
        return summed_variance(np.argwhere(measured) * 20.0, np.argwhere(~measured) * 20.0, knowledge.variogram)

    monkeypatch.setattr(waypoints, "MAX_PAIRS", 400_000)
    rough = waypoints.pick_waypoints(knowledge, everywhere, 10)
    monkeypatch.setattr(waypoints, "MAX_PAIRS", 10**9)
    monkeypatch.setattr(waypoints, "EXACT_UP_TO_SAMPLES", 10**9)
    exact = waypoints.pick_waypoints(knowledge, everywhere, 10)
    assert left_after([]) - left_after(rough.cells) > 0.85 * exact.gain.sum()


def test_waypoints_keep_to_the_corridor():
    (row,) = evaluate(
        "tsp,corridor_m=30,waypoints=6", [0], rounds=1, start=(0, 20, 2), goal=(39, 20, 2), mask="random"
    ).to_dict("records")
    assert len(row["path"]) == 8
    assert np.hypot(*(np.array(row["path"])[:, 1:] - (20, 2)).T).max() <= 1.5


@pytest.mark.parametrize("count", range(1, 11))
def test_the_default_tour_is_optimal_up_to_ten_waypoints(count):
    for seed in range(8):
        weights = instance(seed, count)
        assert path_sum(weights, open_tour(weights)) == pytest.approx(held_karp(weights), rel=1e-5)


@pytest.mark.parametrize("solver", ["pyvrp", "christofides", "annealing"])
@pytest.mark.parametrize("count", [0, 1, 2, 3, 9, 25])
def test_each_solver_gives_a_repeatable_open_path(solver, count):
    for seed in range(5):
        order = open_tour(instance(seed, count), solver)
        assert (order[0], order[-1], sorted(order)) == (0, count + 1, list(range(count + 2)))
    assert order == open_tour(instance(seed, count), solver)


@pytest.mark.parametrize(("solver", "slack"), [("christofides", 1.2), ("annealing", 1.01)])
def test_the_other_solvers_come_near_the_optimum_on_plain_distances(solver, slack):
    matrices = [cdist(points, points) for points in np.random.default_rng(0).random((10, 11, 2))]
    assert np.mean([path_sum(weights, open_tour(weights, solver)) / held_karp(weights) for weights in matrices]) < slack


def test_trimming_drops_the_waypoint_worth_least_for_its_detour():
    points = np.array([[0, 0], [3, 4], [6, 0], [9, 4], [12, 0]])
    for worth, expected in (([0, 1, 9, 5, 0], [0, 2, 3, 4]), ([0, 5, 9, 1, 0], [0, 1, 2, 4])):
        assert trim([0, 1, 2, 3, 4], cdist(points, points), np.array(worth), 16) == expected


def test_only_the_best_path_is_called_optimal_and_most_best_ones_are():
    proved = 0
    for seed in range(40):
        rng, size = np.random.default_rng(seed), 4 + seed % 5
        distances = rng.integers(0, 50, (size, size))
        distances += distances.T
        orders = np.array([[0, *inner, size - 1] for inner in itertools.permutations(range(1, size - 1))])
        least = int(distances[orders[:, :-1], orders[:, 1:]].sum(axis=1).min())
        assert not is_optimal(distances, least + 1)
        proved += is_optimal(distances, least)
    assert proved > 30
