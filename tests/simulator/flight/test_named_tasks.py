import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ckm_gym import InputError
from ckm_gym.envs.fleet import FleetEnv
from ckm_gym.fleet import parallel_env
from ckm_gym.flight.named_tasks import TASKS, core_tasks
from ckm_gym.flight.task import Task
from ckm_gym.flight.world import World
from helpers import random_map

# What the last published episode is, and what some fixed moves earn in its first rounds. If this test fails, a rule
# has changed: raise the task's version, fly its references anew, and only then pin the new values.
PINNED = {
    "explore-v0": [50, 10, 4879, 7613, 4000, 2.377, 4.537, -301.0],
    "blind-v0": [200, 2, 4817, 1742, 0, 2.861, 4.734, -594.0],
    "commute-v0": [30, 20, 7387, 562, 0, 1.263, 4.501, -738.0],
    "energy-v0": [50, 10, 4879, 7613, 4000, 2.377, 4.537, -439.712],
    "reliable-v0": [50, 10, 4879, 7613, 4000, 2.377, 4.537, -185.0],
    "mapping-v0": [50, 10, 4879, 7613, 4000, 2.377, 4.537, -376.982],
    "busy-v0": [50, 10, 4879, 7613, 4000, 7.568, 4.529, -225.0],
    "transfer-v0": [50, 10, 4879, 7613, 4000, 1.504, 4.901, -389.0],
    "fleet-v0": [20, 10, 2974, 1845, 4000, 2.609, 4.856, -3427.0],
    "large-v0": [4, 50, 246475, 275982, 200000, 4.15, 5.232, -839.0],
    "explore-v1": [50, 10, 4879, 7613, 4000, 3.326, 5.185, -257.0],
    "blind-v1": [200, 2, 4817, 1742, 0, 5.027, 5.313, -286.0],
    "commute-v1": [30, 20, 7387, 562, 0, 2.837, 4.619, -466.0],
    "energy-v1": [50, 10, 4879, 7613, 4000, 3.326, 5.185, -395.712],
    "reliable-v1": [50, 10, 4879, 7613, 4000, 3.326, 5.185, -185.0],
    "mapping-v1": [50, 10, 4879, 7613, 4000, 3.326, 5.185, -306.839],
    "busy-v1": [50, 10, 4879, 7613, 4000, 8.508, 5.174, -201.0],
    "transfer-v1": [50, 10, 4967, 7495, 3862, 2.049, 5.397, -359.0],
    "fleet-v1": [20, 10, 2974, 1845, 4000, 0.749, 3.365, -3803.0],
    "stream-v1": [50, 10, 4879, 7613, 4000, 3.326, 5.185, -380.809],
}


def pin(name):
    env, rng = FleetEnv(task=name, split="test"), np.random.default_rng(0)
    env.reset(seed=TASKS[name].episodes - 1)
    world, reward = env.mission.world, 0.0
    while len(env.mission.log) < (1 if name == "large" else 2):
        reward += sum(env.step({agent: rng.integers(6) for agent in env.agents})[1].values())
    exact = TASKS[name].episodes, env.rules.total_rounds, world.goal, world.starts[-1], int(world.known_at_reset.sum())
    return [*exact, *(round(float(x), 3) for x in (world.truth.sinr_db.mean(), world.truth.sinr_db.std(), reward))]


@pytest.mark.parametrize("name", TASKS)
def test_a_version_of_a_task_keeps_its_cities_and_rewards(name):
    found, pinned = pin(name), PINNED[TASKS[name].full_name]
    assert found[:5] == pinned[:5]
    assert found[5:] == pytest.approx(pinned[5:], abs=0.01, rel=1e-4)


@pytest.mark.parametrize(("split", "mean_db"), [("train", 3.511), ("validation", 2.18)])
def test_the_other_splits_keep_their_cities(split, mean_db):
    assert World.drawn(Task({"split": split}), 0).truth.sinr_db.mean() == pytest.approx(mean_db, abs=0.002)


def city(env, seed):
    env.reset(seed=seed)
    return env.unwrapped.truth.sinr_db.tobytes()


def test_no_seed_gives_two_splits_one_city_and_the_test_split_is_the_released_ids():
    seeds = [*range(6), 1_000_000, 2**40, None]
    envs = [gymnasium.make("ckm_gym:CKM/Explore-v0", split=split) for split in ("train", "validation", "test")]
    train, validation, test = ([city(env, seed) for seed in seeds] for env in envs)
    assert len({*train, *validation, *test}) == 3 * len(seeds)
    assert [city(gymnasium.make("ckm_gym:CKMFlight-v0"), 1), city(parallel_env(), 1)] == [test[1]] * 2
    assert [city(gymnasium.make("ckm_gym:CKM/Explore-v0"), 1), city(parallel_env(task="fleet"), 1)] == [train[1]] * 2


@pytest.mark.parametrize("name", [*core_tasks(0), *core_tasks(1)])
def test_an_id_is_its_task_alone_and_in_a_batch(name):
    env = gymnasium.make(f"ckm_gym:{TASKS[name].gymnasium_id}", split="test")
    assert env.unwrapped.task.name == name
    batch = gymnasium.make_vec(f"ckm_gym:{TASKS[name].gymnasium_id}", 2, split="test")
    np.testing.assert_array_equal(batch.reset(seed=3)[0][1], env.reset(seed=4)[0])


def test_an_id_passes_gymnasiums_checker():
    check_env(gymnasium.make("ckm_gym:CKM/Blind-v0").unwrapped, skip_render_check=True)


def test_transfer_cannot_be_trained_on():
    with pytest.raises(InputError, match=r"only a test split.*CKM/Explore-v0"):
        gymnasium.make("ckm_gym:CKM/Transfer-v0")


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"task": "blind", "estimator": "fitted", "observation": "sensed", "split": "train", "mu1": 8}, "blind"),
        ({"task": "blind", "mu1": 7}, None),
        ({"task": "blind", "speed_m_s": 3}, None),
        ({"task": "blind", "sites": 3}, None),
        ({"task": "blind", "outage_model": "spherical"}, None),
        ({"task": "blind", "map": random_map()}, None),
        ({"task": "mapping", "estimator": "fitted"}, None),
    ],
)
def test_a_changed_task_loses_its_name(settings, name):
    assert Task(settings).name == name


def test_so_does_one_that_is_changed_later():
    env = gymnasium.make("ckm_gym:CKM/Blind-v0").unwrapped
    env.mu1 = 2
    assert env.task.name is None


def test_a_name_or_an_id_with_no_version_stays_on_v0_and_v0_is_not_called_out_of_date():
    assert [Task({"task": name}).name for name in ("blind", "blind-v0", "blind-v1")] == ["blind", "blind", "blind-v1"]
    with pytest.warns(UserWarning, match="CKM/Blind-v0"):
        assert gymnasium.make("ckm_gym:CKM/Blind").unwrapped.task.name == "blind"
    with warnings.catch_warnings(action="error"):
        versions = [gymnasium.make(f"ckm_gym:CKM/Blind-v{version}").spec.version for version in (0, 1)]
    assert versions == [0, 1]


def test_an_unknown_version_lists_the_choices():
    with pytest.raises(InputError, match="explore-v0, explore-v1"):
        Task({"task": "explore-v7"})
    with pytest.raises(gymnasium.error.VersionNotFound, match=r"v1.*v0"):
        gymnasium.make("ckm_gym:CKM/Explore-v7")


@pytest.mark.parametrize("settings", [{"task": "transfer-v1"}, {"scenario": "traced"}])
@pytest.mark.parametrize("split", ["train", "validation"])
def test_nothing_is_trained_or_tuned_on_the_traced_cities(settings, split):
    with pytest.raises(InputError, match="only"):
        Task(settings | {"split": split})
