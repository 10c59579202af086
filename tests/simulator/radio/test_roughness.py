from dataclasses import replace

import numpy as np
import pytest

from ckm_gym import InputError, load_map, save_map
from ckm_gym.fleet import parallel_env
from ckm_gym.flight.task import TRACED_CITIES, Task
from ckm_gym.flight.world import World
from ckm_gym.radio.coverage import true_map
from ckm_gym.radio.network import draw_network
from ckm_gym.radio.register import register_of
from ckm_gym.radio.roughness import ripple_of, shadowing_db
from ckm_gym.radio.scenario import Scenario
from helpers import make, rollout, started

METRO = {"layout": "irregular", "buildings": "mixed", "roughness": "mixed"}


def fields(in_sight, draws=12, **settings):
    """[field, z, x, y]"""
    scenario = Scenario(shape=(12, 10, 3), sites=200, **settings)
    network = draw_network(scenario, np.random.default_rng(0))
    sight = np.full((200, 3, 120), in_sight)
    drawn = [shadowing_db(replace(network, shadowing_seed=seed), sight) for seed in range(draws)]
    return np.reshape(drawn, (-1, 3, 12, 10))


@pytest.mark.parametrize("range_m", [0, 5, 20, 60, 400, 1000])
def test_shadowing_has_its_deviation_everywhere_and_the_correlation_of_its_closed_form(range_m):
    drawn = fields(True, shadowing_db=6, shadowing_m=range_m)
    np.testing.assert_allclose(drawn.std(axis=0), 6, rtol=0.06)
    assert np.abs(drawn.mean(axis=0)).max() < 0.5
    cells = np.indices((3, 12, 10)).reshape(3, -1).T
    apart_m2 = ((20 * (cells[:, None] - cells)) ** 2).sum(axis=2)
    expected = np.exp(-apart_m2 / (4 * max(range_m, 1e-3) ** 2))
    np.testing.assert_allclose(np.corrcoef(drawn.reshape(len(drawn), -1).T), expected, atol=0.1)


@pytest.mark.parametrize("roughness", [0.5, 1])
def test_roughness_gives_the_shadowing_of_tr_36_777_in_and_out_of_sight(roughness):
    in_sight, hidden = (fields(is_seen, roughness=roughness) for is_seen in (True, False))
    expected_db = roughness * 4.64 * np.exp(-0.0066 * np.array([100, 120, 140]))
    np.testing.assert_allclose(in_sight.std(axis=(0, 2, 3)), expected_db, rtol=0.03)
    np.testing.assert_allclose(hidden.std(axis=0), roughness * 6, rtol=0.07)
    for cells in (1, 2, 3, 5):
        correlation = np.mean(hidden[:, :, cells:] * hidden[:, :, :-cells]) / hidden.var()
        assert correlation == pytest.approx(np.exp(-20 * cells / 50), abs=0.1)


def test_ripple_has_2_db_at_full_roughness():
    network = draw_network(Scenario(sites=100, roughness=1), np.random.default_rng(0))
    assert (10 * np.log10(ripple_of(network).gain)).std() == pytest.approx(2, rel=0.03)


def test_each_city_of_metro_has_a_network_and_a_roughness_of_its_own():
    scenario = Scenario(shape=(20, 20, 3), cell_m=40, floor_m=80, **METRO)
    networks = [draw_network(scenario, np.random.default_rng(seed)) for seed in range(150)]
    assert {len(network.masts.sites_m) for network in networks} == {5, 6, 7, 8, 9}
    assert np.histogram([network.roughness for network in networks], 3, (0, 1))[0].min() > 30
    assert len({network.masts.tilt_deg[0] for network in networks}) == len(networks)
    assert 0.25 < np.mean([true_map(network)[0].sinr_db < 0 for network in networks]) < 0.45


def test_the_register_is_exact_in_v0_and_a_little_off_in_metro():
    env = started(scenario="small")
    network = env.mission.world.scene.network
    masts = env.knowledge.masts
    np.testing.assert_allclose(masts.x_m, network.masts.sites_m[network.masts.site, 0] - network.origin_m[0])
    assert masts.azimuth_deg[:3].tolist() == [90, 330, 210]
    assert (masts.height_m[0], masts.tilt_deg[0], masts.power_dbm[0], masts.frequency_ghz[0]) == (25, 10, 20, 3)
    assert env.knowledge.samples.masts.tobytes() == masts.tobytes()
    assert env.truth.masts is None

    network = started(scenario="metro").mission.world.scene.network
    errors = np.abs(register_of(network) - register_of(network, is_exact=True))
    errors[:, 3] = np.minimum(errors[:, 3], 360 - errors[:, 3])
    assert (errors.max(axis=0) <= [5, 5, 1, 5, 0.7, 1, 0]).all()
    assert (errors.max(axis=0)[:6] > 0).all()


def test_a_map_file_keeps_the_register_and_an_older_one_gives_nan(here):
    truth = started(scenario="metro").truth
    save_map(truth, "city.npz")
    assert started(map="city.npz").knowledge.masts.tobytes() == truth.masts_on_record().tobytes()
    save_map(replace(truth, mast_register=None, masts=truth.mast_register[:, :4]), "older.npz")
    masts = load_map("older.npz").masts_on_record()
    assert np.isfinite(masts.azimuth_deg).all()
    assert np.isnan([masts.tilt_deg, masts.power_dbm, masts.frequency_ghz]).all()


@pytest.mark.parametrize(
    "settings",
    [{"load": 0.3}, {"reward_fading": True}, {"handover_cost": 2, "hysteresis_db": 3}, {"epochs": 2, "max_age": 1}],
)
def test_metro_flies_under_every_model(settings):
    env = make(scenario="metro", shape=(10, 10, 2), rounds=2, **settings)
    env.reset(seed=0)
    rollout(env)
    assert len(env.unwrapped.mission.log) == 2 * settings.get("epochs", 1)
    assert all(np.isfinite(flown.total()).all() for flown in env.unwrapped.mission.log)


def test_a_fleet_shares_the_register():
    env = parallel_env(task="fleet-v1")
    env.reset(seed=0)
    assert len({uav.knowledge.masts.tobytes() for uav in env.mission.uavs}) == 1


def test_long_range_shadowing_under_load_is_finite_and_a_map_that_is_not_is_never_flown():
    settings = {"shadowing_db": 6, "shadowing_m": 400, "load": 0.3}
    assert np.isfinite(World.drawn(Task(settings), 0).truth.sinr_db).all()
    wrong = settings | {"shadowing_db": 30, "shadowing_m": 1000, "legacy_models": True}
    with pytest.raises(InputError, match=r"finite|NaN"), np.errstate(all="ignore"):
        World.drawn(Task(wrong), 0)


@pytest.mark.parametrize("roughness", [-0.1, 2, "rough", True, float("nan")])
def test_a_roughness_out_of_range_lists_the_choices(roughness):
    with pytest.raises(InputError, match="from 0 to 1, or 'mixed'"):
        make(roughness=roughness)


def test_the_traced_cities_are_many_small_different_and_credited():
    paths = sorted(TRACED_CITIES.glob("*.npz"))
    assert len(paths) >= 48
    assert sum(path.stat().st_size for path in paths) < 3_000_000
    maps = [load_map(path) for path in paths]
    assert len({one.mast_register.tobytes() for one in maps}) == len(maps)
    for path, one in zip(paths, maps, strict=True):
        assert "OpenStreetMap" in one.assumptions[0]
        assert one.serving.max() < len(one.mast_register)
        assert (one.datum == "ground") != path.name.startswith("san_francisco")
