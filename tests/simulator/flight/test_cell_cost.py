import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from ckm_baselines import compare, evaluate
from ckm_baselines.commands import evaluate as command
from ckm_gym import CandidateWaypoints, InputError
from ckm_gym.fleet import parallel_env
from ckm_gym.radio.cell_cost import CostTable
from helpers import batch, make, random_map, rollout, started, walks, words

STREAM = {"mu1": 0, "mu2": 0, "wanted_mbit_s": 25}


def smooth(sinr_db):
    return 6 / (1 + np.exp(sinr_db / 3))


def step(sinr_db):
    return 5.0 * (sinr_db < 2.3)


def shortfall(sinr_db):
    return 8 * np.maximum(1 - 10 * np.log2(1 + 10 ** (sinr_db / 10)) / 25, 0)


def test_the_table_is_close_to_a_smooth_function_and_exact_at_a_step():
    sinr_db = np.r_[np.random.default_rng(0).uniform(-40, 40, 5000), np.arange(-400, 400) / 10, np.nextafter(2.3, 0)]
    np.testing.assert_allclose(CostTable.of(smooth)(sinr_db), smooth(sinr_db), atol=1e-4)
    for function in (step, lambda sinr_db: 5.0 * (sinr_db <= -3)):
        np.testing.assert_array_equal(CostTable.of(function)(sinr_db), function(sinr_db))


@pytest.mark.parametrize(("mean_db", "deviation_db"), [(0, 0.5), (3, 1), (-2, 4.4), (9, 12)])
def test_the_expectation_equals_the_integral(mean_db, deviation_db):
    def expected(function):
        return CostTable.of(function).expected(np.array([1.0 * mean_db]), deviation_db**2)[0]

    integral = quad(lambda x: shortfall(x) * norm.pdf(x, mean_db, deviation_db), -80, 80, points=[mean_db, 6.7])[0]
    assert expected(shortfall) == pytest.approx(integral, abs=0.01)
    assert expected(step) == pytest.approx(5 * norm.cdf(2.3, mean_db, deviation_db), abs=0.01)


@pytest.mark.parametrize("env_id", ["CKMFlight-v0", "CKMWaypoint-v0", "CKMWaypoint-v1", "CKMContinuous-v0"])
@pytest.mark.parametrize("settings", [{}, {"load": 0.3}, {"hysteresis_db": 4}])
def test_a_step_function_is_charged_as_mu1_is(env_id, settings):
    rewards = []
    for objective in ({"mu1": 5}, {"mu1": 0, "cell_cost": step}):
        env = make(env_id, threshold_db=2.3, **settings | objective)
        env.reset(seed=1)
        rewards.append([reward for _, reward, *_ in rollout(env)])
    np.testing.assert_allclose(*rewards, atol=1e-9)


@pytest.mark.parametrize("observation", ["compact", "guided"])
def test_a_step_function_shows_in_the_observation_as_mu1_does(observation):
    shared = {"threshold_db": 2.3, "observation": observation}
    by_weight, by_function = (
        make(**shared | objective).reset(seed=1)[0] for objective in ({"mu1": 5}, {"mu1": 0, "cell_cost": step})
    )
    assert (np.abs(by_weight - by_function) > 0.02).sum() <= 1 + 6 * (observation == "guided")  # mu1, bold regrets.


@pytest.mark.parametrize("env_id", ["CKMWaypoint-v1", "CKMContinuous-v0"])
def test_so_it_does_in_free_flight(env_id):
    envs = [make(env_id, threshold_db=2.3, **more) for more in ({"mu1": 5}, {"mu1": 0, "cell_cost": step})]
    seen = [(CandidateWaypoints(env) if "Way" in env_id else env).reset(seed=1)[0] for env in envs]
    assert (np.abs(np.subtract(*seen)) > 0.02).sum() == 1


def test_a_batch_and_a_fleet_charge_it():
    envs, alone = batch(2, cell_cost=smooth), started(4, cell_cost=smooth)
    envs.reset(seed=3)
    _, rewards, *_, infos = envs.step(np.array([0, 2]))
    _, reward, *_, info = alone.step(2)
    assert (rewards[1], infos["cell_cost"][1]) == (reward, info["cell_cost"])

    fleet = parallel_env(scenario="tiny", uavs=2, mu1=0, mu2=0, conflict_cost=0, cell_cost=smooth)
    _, before = fleet.reset(seed=0)
    _, rewards, *_, after = fleet.step({agent: n for n, agent in enumerate(fleet.agents)})
    for agent, reward in rewards.items():
        ends_db = [fleet.truth.sinr_db[tuple(infos[agent]["cell"])] for infos in (before, after)]
        assert reward == pytest.approx(-1 - smooth(np.array(ends_db)).mean(), abs=1e-3)


def test_streaming_equals_a_recomputation_from_the_path():
    settings = STREAM | {"scenario": "tiny", "turn_s": 0, "climb_m_s": 10, "descent_m_s": 10}
    sinr_db = started(2).truth.sinr_db
    for row in evaluate("spp-aware", [2], **settings).itertuples():
        along_db = sinr_db[tuple(np.transpose(row.path))]
        assert row.cell_cost == pytest.approx(np.trapezoid(shortfall(along_db)), abs=0.02)
        assert row.reward == pytest.approx(-row.distance_m / 20 - row.cell_cost)
        assert row.uploaded_mbit == pytest.approx(2 * np.trapezoid(10 * np.log2(1 + 10 ** (along_db / 10))))


@pytest.mark.parametrize("seed", range(4))
def test_the_oracle_and_a_planner_that_knows_the_map_equal_brute_force(seed):
    truth = random_map((3, 3, 2), seed)
    costs = 1 + smooth(truth.sinr_db)
    routes = walks(truth.blocked, [(0, 0, 0)], (2, 2, 1), 7)
    least = min(np.trapezoid([costs[cell] for cell in route]) for route in routes)
    settings = {"start": (0, 0, 0), "goal": (2, 2, 1), "rounds": 1, "mu1": 0, "mu2": 0, "cell_cost": smooth}
    for policy, missing in (("oracle", 1), ("spp-aware", 0), ("spp-live", 0)):
        flown = evaluate(policy, [0], map=truth, missing=missing, **settings)
        assert flown["reward"][0] == pytest.approx(-least, abs=1e-3)


def only_above(sinr_db):
    if (sinr_db < -7).any():
        raise ValueError("no rate")
    return 0 * sinr_db


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (only_above, r"raises ValueError \(no rate\) at -7.1 dB"),
        (lambda sinr_db: math.exp(sinr_db), "raises TypeError"),
        (lambda sinr_db: 1.0, r"shape \(\)"),
        (lambda sinr_db: 12 - sinr_db, r"at 12\.\d dB"),
        (lambda sinr_db: np.abs(1 / sinr_db), "gives inf at 0.0 dB"),
        (lambda sinr_db: np.sqrt(sinr_db + 4), "gives nan at -4"),
        (3, "must be a function"),
        ("absent.py:cost", "Cannot load"),
    ],
)
def test_a_bad_function_is_refused_when_the_environment_is_made(function, message):
    with pytest.raises(InputError, match=message):
        make(cell_cost=function)


def test_a_result_verifies_without_the_code_and_takes_no_episode_of_a_changed_function(here, capsys):
    Path("cost.py").write_text("def cost(sinr_db): return 4.0 * (sinr_db < 3)\n")
    flying = words("spp-aware oracle --scenario tiny --episodes 2 --workers 1 --env cell_cost=cost.py:cost --out out")
    command.main(flying)
    assert "cell cost" in Path("out/report.html").read_text()
    Path("cost.py").unlink()
    command.main(words("--verify out --workers 1"))

    manifest = json.loads(Path("out/evaluation.json").read_text())
    ((name, table),) = manifest["cost_tables"].items()
    Path("out/evaluation.json").write_text(
        json.dumps(manifest | {"cost_tables": {name: "B" + table[1:-12] + 12 * "B"}})
    )
    with pytest.raises(SystemExit, match="1"):
        command.main(words("--verify out --workers 1"))

    compare({"a": "shortest"}, [0], "other", scenario="tiny", cell_cost=lambda sinr_db: step(sinr_db))
    with pytest.raises(InputError, match="other settings"):
        compare({"a": "shortest"}, [0], "other", scenario="tiny", cell_cost=lambda sinr_db: smooth(sinr_db))


def test_a_users_metric_may_keep_the_name_of_a_new_column():
    rounds = evaluate("shortest", [0], scenario="tiny", metrics={"uploaded_mbit": lambda flight: 7.0})
    assert set(rounds["uploaded_mbit"]) == {7}
