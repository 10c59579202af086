"""sensing-ppo and snarm."""

import numpy as np
import pandas as pd
import pytest

from ckm_agents.algorithms.table import algorithm_of, make_config
from ckm_agents.command import main
from ckm_agents.runs import folder as runs
from ckm_agents.runs.maps import tested_on as on_test
from ckm_baselines import evaluate
from ckm_gym import load_map
from ckm_gym.flight.task import Task
from helpers import fails, started, words

SNARM = {"algo": "snarm", "environments": 2, "snarm.simulated": 2, "env": {"scenario": "tiny", "threshold_db": 2}}


def test_sensing_ppo_learns_the_empty_map_and_the_report_shows_it_against_the_planners(here):
    brief = "--timesteps 8192 --workers 1 --episodes 2 --out run --set environments=16 validation_episodes=4"
    main(words(f"--algo sensing-ppo --task blind {brief}"))
    drawn = pd.read_csv("run/figures/learning.csv")
    curve = drawn.query("series == 'sensing-ppo'")
    assert curve["x"].tolist() == list(range(0, 8193, 1024))
    assert curve["y"].max() > curve["y"].iloc[0] + 20
    assert {"spp-live on swift", "spp-live on by-height", "spp-risk", "oracle"} < set(drawn["series"])
    assert "sensing-ppo rest on one run" in (here / "run" / "report.html").read_text()


@pytest.mark.parametrize(("algo", "shaping"), [("sensing-ppo", 2.5), ("snarm", 3.5)])
def test_the_shaping_is_the_steps_to_the_goal(algo, shaping):
    algorithm = algorithm_of(make_config({"algo": algo}))
    env = algorithm.make_env(scenario="small")
    observation, known = env.reset(seed=0)[0], env.unwrapped.knowledge
    assert algorithm.potential()(observation) == -shaping * np.abs(np.subtract(known.position, known.goal)).sum()


def test_transfer_is_trained_on_other_cities_than_it_is_tested_on():
    config = make_config({"env": {"task": "transfer"}})
    assert config.task == Task() and on_test(config).value("layout") == "grid"


def test_snarms_radio_map_holds_the_real_readings_and_no_others(here):
    algorithm = algorithm_of(make_config(SNARM))
    envs = algorithm.training_envs(algorithm.task, here)
    _, info = envs.reset(seed=list(range(6)))
    real, truth = envs._batches[0], started(**algorithm.task.given).truth
    while not info["round_done"][0]:
        info = envs.step(
            np.where(np.arange(6) == 0, 0, np.random.default_rng(len(real.knowledge[0].path)).integers(6))
        )[4]
    algorithm.after_stage()
    learned = load_map(here / "radio_map.npz")
    assert learned.real[real.knowledge[0].measured].all() and learned.real.sum() < 60
    np.testing.assert_allclose(learned.sinr_db[learned.real], truth.sinr_db[learned.real], atol=1e-4)
    assert not np.isclose(learned.sinr_db, truth.sinr_db, atol=1e-4)[~learned.real].any()
    assert {one.goal for batch in envs._batches for one in batch.knowledge} == {real.knowledge[0].goal}


def test_snarm_counts_real_steps_and_resumes_with_its_map(here, capsys):
    brief = "--algo snarm --scenario tiny --workers 1 --episodes 0 --out run"
    main(words(f"{brief} --timesteps 256 --set validations=2 validation_episodes=2 dqn.learning_starts=64"))
    before = load_map("run/radio_map.npz").real
    main(words("--resume --out run --timesteps 512 --episodes 0 --workers 1"))
    after = load_map("run/radio_map.npz").real
    assert [steps for steps, _ in runs.read_checkpoint(here / "run", "snarm")[1].scores] == [0, 128, 256, 512]
    assert after[before].all() and after.sum() > before.sum()
    assert not evaluate("run", range(2), scenario="tiny", place_seed=0)["overridden"].any()
    assert "one place" in fails(main, words("--algo snarm --set varied=true --out other"), capsys)
