import itertools
from dataclasses import replace

import numpy as np
import pytest

from ckm_gym import build_map
from ckm_gym.estimation.skyline import chain
from ckm_gym.estimation.skyline.estimator import Skyline
from ckm_gym.estimation.skyline.mixtures import Misfit, Readings, chance_below, moments, sight_given
from ckm_gym.estimation.skyline.patterns import Register, patterns_of
from ckm_gym.fleet import parallel_env
from ckm_gym.radio.scenario import Scenario
from helpers import make, rollout, started

CITY = {"scenario": "small", "shape": (24, 24, 3), "rounds": 2}


def error(env, answer):
    return np.mean((answer[0] - env.truth.sinr_db)[~env.knowledge.measured] ** 2)


def patterns_in(truth):
    points_m = truth.centres_m(np.indices(truth.shape).reshape(3, -1).T) - (*truth.origin_m[:2], 0)
    return patterns_of(Register.of(truth.masts_on_record()), Scenario(), points_m)


def test_the_true_pattern_of_sight_gives_the_true_map():
    world = started(**CITY).mission.world
    patterns = patterns_in(world.truth)
    sites_m = world.scene.network.masts.sites_m
    in_sight = world.scene.reception.in_sight[np.lexsort(sites_m.T[::-1])].T
    pattern = np.take_along_axis(in_sight, patterns.site, axis=1) @ 2 ** np.arange(7)
    cells = np.arange(len(pattern))
    np.testing.assert_allclose(patterns.sinr_db[cells, pattern], world.truth.sinr_db.reshape(-1), atol=1e-3)
    assert np.mean(patterns.serving[cells, pattern] == world.truth.serving.reshape(-1)) > 0.995


def test_only_sectors_on_one_channel_interfere():
    masts = {"x_m": [-300, 250, 0, 0], "y_m": [0, 90, 400, 400], "frequency_ghz": [2, 2, 2, 3.5]}
    place = build_map(masts=masts, scenario="tiny")
    np.testing.assert_allclose(patterns_in(place).sinr_db[:, -1], place.sinr_db.reshape(-1), atol=1e-3)


def test_the_chain_equals_a_sum_over_every_skyline():
    rng = np.random.default_rng(0)
    prior = rng.dirichlet(np.ones(3))
    row, level = rng.integers(5, size=12), rng.integers(3, size=12)
    log_odds = rng.normal(0, 2, 8)
    total, in_sight = 0, np.zeros(12)
    for skyline in map(np.array, itertools.product(range(3), repeat=5)):
        steps = 0.94 * (skyline[1:] == skyline[:-1]) + 0.06 * prior[skyline[1:]]
        is_seen = skyline[row] <= level
        weight = prior[skyline[0]] * steps.prod() * np.exp(log_odds @ is_seen[:8])
        total, in_sight = total + weight, in_sight + weight * is_seen
    views = chain.Views((3 * row + level)[:, None], np.array([0, 5]))
    found = chain.chance_of_sight(views, prior, np.arange(8), log_odds[:, None])
    np.testing.assert_allclose(found[:, 0], in_sight / total, atol=1e-5)


def test_the_mixtures_equal_sums_over_every_pattern():
    patterns = patterns_in(started(sites=3).truth)
    rng = np.random.default_rng(0)
    chance = rng.uniform(0.2, 0.8, patterns.site.shape)
    bits = np.arange(8)[:, None] >> np.arange(3) & 1
    weight = np.where(bits, chance[:, None], 1 - chance[:, None]).prod(axis=2)
    mean_db = (weight * patterns.sinr_db).sum(axis=1)
    variance = (weight * (patterns.sinr_db - mean_db[:, None]) ** 2).sum(axis=1)
    np.testing.assert_allclose(moments(patterns, chance), [mean_db, variance], atol=1e-3)
    below = chance_below(patterns, chance, 1.0, mean_db, np.zeros(len(chance)))
    np.testing.assert_allclose(below, (weight * (patterns.sinr_db < mean_db[:, None])).sum(axis=1), atol=1e-5)

    readings = Readings(np.arange(len(chance)), rng.normal(3, 5, len(chance)), rng.integers(9, size=len(chance)))
    weight *= (1 + (readings.sinr_db[:, None] - patterns.sinr_db) ** 2 / 12) ** -2.0
    weight *= np.where(patterns.serving == readings.serving[:, None], 1, 0.2)
    _, after = sight_given(patterns, chance, readings, Misfit(2.0, 0.2, 0.0))
    np.testing.assert_allclose(after, weight @ bits / weight.sum(axis=1, keepdims=True), atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "most"),
    [({}, 0.4), ({"scenario": "metro", "roughness": 0.2}, 0.6), ({"missing": 1}, 0.7), ({"load": 0.3}, 0.7)],
)
def test_it_beats_kriging_with_no_setting(settings, most):
    envs = [started(seed, **CITY | settings) for seed in range(4)]
    own = sum(error(env, Skyline().estimate(env.knowledge.samples)) for env in envs)
    assert own < most * sum(error(env, env.knowledge.samples.kriging()) for env in envs)


def spoiled(samples, how):
    masts = samples.masts.copy()
    if how == "another city's":
        masts = started(99, scenario="metro").knowledge.masts
    elif how == "too short":
        masts = masts[:4]
    elif how == "absent":
        masts = None
    else:
        masts[how][::2] = np.nan
    return replace(samples, masts=masts)


@pytest.mark.parametrize("how", ["another city's", "too short", "absent", "x_m", "azimuth_deg", "tilt_deg", "height_m"])
def test_a_bad_register_leaves_it_about_as_good_as_kriging(how):
    envs = [started(seed, **CITY) for seed in range(3)]
    answers = [Skyline().estimate(spoiled(env.knowledge.samples, how)) for env in envs]
    assert np.isfinite(answers).all()
    kriged = sum(error(env, env.knowledge.samples.kriging()) for env in envs)
    assert sum(map(error, envs, answers)) < 1.2 * kriged


@pytest.mark.parametrize("estimator", ["skyline", "skyline-net"])
def test_its_answer_does_not_depend_on_an_unmeasured_cell(estimator):
    truth = started(**CITY | {"scenario": "metro"}).truth
    mask = np.indices(truth.shape)[0] % 6 < 3
    bare = replace(truth, sector_power_db=None)
    other = replace(bare, sinr_db=np.where(mask, truth.sinr_db, -9.0), serving=np.where(mask, truth.serving, 0))
    first, second = (
        started(map=one, mask=mask, start=(0, 0, 0), estimator=estimator).knowledge for one in (bare, other)
    )
    np.testing.assert_array_equal(first.live(), second.live())
    assert not np.allclose(first.estimate_db, first.samples.kriging().estimate_db, atol=0.5)


@pytest.mark.parametrize("estimator", ["skyline", "skyline-net"])
@pytest.mark.parametrize("settings", [{"epochs": 2, "max_age": 0}, {"load": 0.3}, {"missing": 1}, {"missing": 0}])
def test_it_serves_wherever_an_estimator_does(estimator, settings):
    name = f"tracking(base={estimator})" if "load" in settings else estimator
    env = make(estimator=name, measurement_noise_db=1, **settings)
    env.reset(seed=0)
    env.step(0)
    assert np.isfinite(env.unwrapped.knowledge.live()).all()
    rollout(env)
    assert 0 < env.unwrapped.mission.mse < 30
    fleet = parallel_env(scenario="tiny", estimator=name, **settings)
    assert all(np.isfinite(seen).all() for seen in fleet.reset(seed=0)[0].values())
