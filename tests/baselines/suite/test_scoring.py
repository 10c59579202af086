import numpy as np
import pytest

from ckm_baselines.suite.scoring import FLOOR, Anchored, interquartile_mean, mean_score


def test_the_overall_score_and_its_interval_are_rliables(monkeypatch):
    # rliable needs a release of arch that calls this as pandas 2 had it.
    monkeypatch.setattr("pandas.util._decorators.deprecate_kwarg", lambda *_, **__: lambda function: function)
    library, metrics = (pytest.importorskip(f"rliable.{name}") for name in ("library", "metrics"))
    scores = np.random.default_rng(0).normal(np.linspace(-0.5, 1, 8), 0.3, (5, 8))
    found = interquartile_mean(
        [Anchored(np.outer(3 + 4 * runs, np.ones(6)), np.full(6, 3.0), np.full(6, 7.0)) for runs in scores.T]
    )
    np.random.seed(0)  # noqa: NPY002 (rliable draws from it)
    mean, ends = library.get_interval_estimates({"": scores}, lambda x: np.array([metrics.aggregate_iqm(x)]), reps=4000)
    assert found["mean"] == pytest.approx(mean[""].item())
    assert [found["low"], found["high"]] == pytest.approx(ends[""].reshape(-1), abs=0.015)


def test_a_task_with_more_runs_weighs_no_more():
    def task(score, runs):
        return Anchored(np.full((runs, 4), score), np.zeros(4), np.ones(4))

    assert interquartile_mean([task(0.1, 1), task(0.2, 3), task(0.6, 1), task(5, 2)])["mean"] == pytest.approx(0.4)


def test_one_run_has_an_interval_that_holds_the_truth():
    rng, held = np.random.default_rng(0), []
    for _ in range(60):
        tasks = []
        for score in np.linspace(0, 0.7, 8):
            zero = rng.normal(0, 20, 50)
            tasks.append(
                Anchored((zero + 40 * score + rng.normal(0, 10, 50))[None], zero, zero + rng.normal(40, 10, 50))
            )
        found = interquartile_mean(tasks)
        held.append(found["low"] < 0.35 < found["high"])
        assert found["high"] - found["low"] < 0.1
    assert np.mean(held) >= 0.88


def flat(score):
    return Anchored(np.full((1, 4), score) + np.array([-0.01, 0.01, 0, 0]), np.zeros(4), np.ones(4))


def test_the_mean_counts_the_worst_tasks_down_to_a_floor():
    tasks = [flat(score) for score in (-4.5, -0.5, 0.4, 0.6)]
    assert mean_score(tasks, FLOOR)["mean"] == pytest.approx(-0.125)
    assert mean_score(tasks)["mean"] == pytest.approx(-1)


SCORES = np.linspace(-0.3, 0.7, 8)
EPISODES = (50, 200, 30, 50, 50, 50, 50, 50)


def simulated(rng, runs, is_one_network):
    """Two methods on eight tasks that share their cities. The last task's episodes share twelve maps."""
    city = rng.normal(0, 1, (4, 200))
    methods = [[], []]
    shared = rng.normal(0, 0.12, (2, runs, 1))
    for task, (score, episodes) in enumerate(zip(SCORES, EPISODES, strict=True)):
        map_index = rng.permutation(episodes) % 12 if task == 7 else None
        effects = city[:, :episodes] if map_index is None else rng.normal(0, 1, (4, 12))[:, map_index]
        zero = 20 * effects[0]
        one = zero + 40 + 10 * effects[1]
        for n, tasks in enumerate(methods):
            luck = shared[n] if is_one_network else rng.normal(0, 0.12, (runs, 1))
            own = zero + 40 * (score + luck) + 8 * effects[2 + n] + rng.normal(0, 5, (runs, episodes))
            tasks.append(Anchored(own, zero, one, map_index))
    return methods


def holds(interval, truth):
    return interval["low"] < truth < interval["high"]


@pytest.mark.parametrize("runs", [2, 3])
@pytest.mark.parametrize("is_one_network", [False, True])
def test_the_intervals_of_v1_hold_the_truth(runs, is_one_network):
    rng = np.random.default_rng(0)
    trials = [simulated(rng, runs, is_one_network) for _ in range(400)]
    overall = np.mean([holds(mean_score(own, FLOOR), SCORES.mean()) for own, _ in trials])
    paired = np.mean([holds(mean_score(own, FLOOR, less=other), 0) for own, other in trials])
    transfer = np.mean([holds(own[7].score(), SCORES[7]) for own, _ in trials])
    print(f"coverage: overall {overall:.1%}, paired {paired:.1%}, on shared maps {transfer:.1%}")
    assert min(overall, paired, transfer) >= 0.92


def test_for_one_task_and_one_run_it_is_the_interval_of_a_ratio():
    (task, *_), _ = simulated(np.random.default_rng(1), 1, is_one_network=True)
    assert mean_score([task]) == pytest.approx(task.score())
