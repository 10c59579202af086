from dataclasses import replace

import numpy as np
import pytest

from ckm_gym import ChannelMap, InputError
from helpers import make, random_map, rollout, started


def corridor(**settings):
    """Five cells in a row: outage in the second and third, and only the fourth is known."""
    channel_map = ChannelMap(
        np.array([5.0, -5, -5, 5, 5]).reshape(5, 1, 1), 10, measured=np.arange(5).reshape(5, 1, 1) == 3
    )
    return started(**({"map": channel_map, "start": (0, 0, 0), "goal": (4, 0, 0), "rounds": 2} | settings))


def test_a_worked_example():
    env = corridor()
    assert env.knowledge.budget_m == 60
    steps = [env.step(action) for action in (0, 1, 0, 1, 0, 0, 0, 0, 0, 0)]
    assert [step[1] for step in steps] == [-2, -5, -5, -6, -5, 2, -5, -9, -5, -1]
    assert [step[4]["overridden"] for step in steps] == [False] * 3 + [True] + [False] * 6
    assert [step[4]["round"] for step in steps] == [0] * 6 + [1] * 4
    assert [index for index, step in enumerate(steps) if step[4]["round_done"]] == [5, 9]
    assert [step[2] for step in steps] == [False] * 9 + [True]
    assert steps[5][4]["mse"] == 0 < steps[4][4]["mse"]


def test_the_optional_reward_terms():
    plain, with_mse, with_fading = (
        rollout(corridor(**extra)) for extra in ({}, {"mse_weight": 2}, {"reward_fading": True})
    )
    fall = plain[0][4]["mse"] - plain[-1][4]["mse"]
    assert sum(step[1] for step in with_mse) == pytest.approx(sum(step[1] for step in plain) + 2 * fall)
    for _, reward, _, _, info in with_fading:
        assert reward == pytest.approx(-1 - 0.8 * info["fading_outage_m"] + 3 * info["measured"])


@pytest.mark.parametrize("seed", range(8))
def test_masks_say_exactly_which_moves_are_flown(seed):
    env, rng = (
        started(seed, map=random_map(seed=seed, blocked_share=0.2), endurance=1 + seed / 5),
        np.random.default_rng(seed),
    )
    while not env.mission.finished:
        mask, action, before = env.action_masks(), rng.integers(6), np.array(env.knowledge.position)
        info = env.step(action)[4]
        assert info["overridden"] == (not mask[action])
        assert not env.knowledge.blocked[env.knowledge.position]
        assert env.mission.navigation.left >= 0
        if mask[action] and not info["round_done"]:
            assert (env.knowledge.position - before).tolist() == (np.eye(3)[action // 2] * (-1) ** action).tolist()


def test_starts_are_far_from_the_goal_and_do_not_depend_on_actions():
    def starts(action_seed):
        env = started(3, rounds=20)
        found = [env.knowledge.position]
        env.action_space.seed(action_seed)
        while len(found) < 20:
            if env.step(env.action_space.sample())[4]["round_done"]:
                found.append(env.knowledge.position)
        assert np.abs(np.subtract(found, env.knowledge.goal)).sum(axis=1).min() >= 23 / 3
        return found

    assert starts(1) == starts(2)
    assert len(set(starts(1))) > 10


def test_masks_of_each_kind(tmp_path):
    patches, scattered = (
        started(scenario="small", mask=name).mission.world.known_at_reset for name in ("patches", "random")
    )
    assert patches.mean() == scattered.mean() == 0.5
    assert (patches == patches[..., :1]).all()
    assert (patches[1:] == patches[:-1]).mean() > 0.85 > 0.55 > (scattered[1:] == scattered[:-1]).mean()
    np.save(tmp_path / "mask.npy", scattered)
    for given in (scattered, scattered.tolist(), str(tmp_path / "mask.npy")):
        np.testing.assert_array_equal(started(5, scenario="small", mask=given).mission.world.known_at_reset, scattered)


def test_the_mse_leaves_out_blocked_and_interpolated_cells():
    channel_map = random_map(blocked_share=0.2, surveyed=np.random.default_rng(5).random((9, 7, 3)) < 0.5)
    env = started(map=replace(channel_map, sinr_db=np.where(channel_map.blocked, np.nan, channel_map.sinr_db)))
    info, counted = rollout(env)[-1][4], channel_map.surveyed & ~channel_map.blocked
    assert info["mse"] == pytest.approx(np.mean((env.knowledge.estimate_db - channel_map.sinr_db)[counted] ** 2))
    assert not (env.knowledge.measured & channel_map.blocked).any()


@pytest.mark.parametrize("changes", [{"retilt_deg": 0, "rebuilt_share": 0.5}, {"rebuilt_share": 0}])
@pytest.mark.parametrize("max_age", [None, 1])
def test_an_epoch_changes_the_city_and_old_readings_expire(changes, max_age):
    env = started(epochs=2, max_age=max_age, **changes)
    first, last_round = env.truth.sinr_db.copy(), np.zeros((12, 12, 2), bool)
    last_round[env.knowledge.goal] = True
    while env.knowledge.round < 3:
        last_round[env.knowledge.position] |= env.knowledge.round == 2
        measured = env.knowledge.measured.copy()
        env.step(0)
    expected = last_round if max_age else measured | last_round
    expected[env.knowledge.position] = True
    np.testing.assert_array_equal(env.knowledge.measured, expected)
    assert np.abs(env.truth.sinr_db - first).max() > 0.5
    goal = env.knowledge.goal
    assert env.knowledge.estimate_db[goal] == first[goal]
    assert rollout(env)[-1][4]["round"] == 5
    assert env.knowledge.estimate_db[goal] == env.truth.sinr_db[goal]


def test_knowledge_and_truth_refuse_writes():
    env = started()
    for array in (
        env.knowledge.estimate_db,
        env.knowledge.variance,
        env.knowledge.measured,
        env.knowledge.blocked,
        env.truth.sinr_db,
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        env.knowledge.position = (0, 0, 0)


def test_numpy_values_serve_as_settings():
    rules = started(reward_fading=np.True_, rounds=np.int32(2), mu1=np.array(3.0)).rules
    assert (rules.reward_fading, rules.rounds, rules.mu1) == (True, 2, 3)
    assert type(rules.reward_fading) is bool


def test_commute_has_one_seeded_start_and_knows_nothing():
    env = started(3, scenario="commute")
    assert (env.rules.rounds, env.rules.mu2, env.knowledge.measured.sum()) == (20, 0, 1)
    assert len(set(env.mission.world.starts)) == 1
    assert env.knowledge.position != started(4, scenario="commute").knowledge.position


WALL = np.arange(9)[:, None, None] + np.zeros((9, 7, 3)) == 4


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"treshold_db": 1}, "Did you mean 'threshold_db'"),
        ({"scenario": "smal"}, "Did you mean 'small'"),
        ({"mu1": float("nan")}, "mu1 must be a finite number"),
        ({"mu2": 3}, "mu2 must be at most 0"),
        ({"rounds": -1}, "rounds must be at least 1"),
        ({"rounds": 2.5}, "whole number"),
        ({"endurance": "2"}, "finite number"),
        ({"start": (1, 2)}, "list of 3"),
        ({"start": (-1, 0, 0)}, "outside the 12 x 12 x 2 grid"),
        ({"start": (1, 1, 1), "goal": (1, 1, 1)}, "same cell"),
        ({"shape": (1, 1, 1)}, "needs two"),
        ({"shape": (10**5, 10**5, 10)}, "the limit is"),
        ({"scenario": "small", "neighbours": 1024}, "too many for 8,000 cells"),
        ({"map": random_map(), "handover_cost": 1}, "needs serving sectors"),
        ({"mask": [[1]]}, "the grid is 12 x 12 x 2"),
        ({"map": "nowhere.npz"}, "not found"),
        ({"map": random_map(), "sites": 3}, "no effect with a map"),
        ({"map": random_map(blocked=WALL), "start": (4, 0, 0)}, "blocked cell"),
        ({"map": random_map(blocked=WALL), "start": (0, 0, 0), "goal": (8, 0, 0)}, "cannot be reached"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(InputError, match=message):
        make(**settings).reset(seed=0)
