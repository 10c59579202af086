import numpy as np
import pandas as pd
import pytest

from ckm_agents import BatchVecEnv
from ckm_agents.algorithms.table import algorithm_of, make_config
from ckm_agents.command.train import main
from ckm_agents.runs.folder import PRETRAINED
from ckm_baselines.commands import evaluate
from ckm_baselines.planners.spp import Spp
from ckm_baselines.suite.references import references_of
from ckm_gym import InputError
from helpers import summary, words

QUICK = "--timesteps 256 --episodes 2 --workers 1 --out out --set environments=4 validations=1 validation_episodes=1"


@pytest.mark.parametrize(
    ("env", "algo"),
    [
        ({}, "guided-ppo"),
        ({"task": "explore-v1"}, "sensing-ppo"),
        ({"task": "fleet-v1"}, "guided-ppo"),
        ({"task": "transfer-v1", "observation": "raw"}, "raw-ppo"),
    ],
)
def test_the_default_algorithm_follows_the_version_and_the_observation(env, algo):
    config = make_config({"env": env})
    assert config.algo == algo
    assert config.task.map is None


def test_the_traced_cities_are_not_trained_on():
    with pytest.raises(InputError, match="only for tests"):
        make_config({"env": {"scenario": "traced"}})


def test_on_an_official_task_the_baselines_are_not_planned_again(here, monkeypatch):
    monkeypatch.setattr(Spp, "plan", lambda *_: pytest.fail("A baseline was planned again."))
    main(words(f"--algo raw-ppo --task explore-v1 {QUICK}"))
    rewards = pd.read_csv("out/rounds.csv").groupby(["policy", "seed"])["reward"].mean()
    for policy in ("spp", "spp-live,estimator=skyline-net", "oracle"):
        assert list(rewards[policy]) == pytest.approx(references_of("explore-v1")[policy].scores["reward"][0, :2])
    assert summary()["task"] == "explore-v1"
    assert {"spp", "oracle"} <= set(pd.read_csv("out/figures/learning.csv")["series"])
    evaluate.main(words("--verify out --workers 1"))


def test_with_another_setting_they_are(here):
    main(words(f"--task blind-v1 --mu1 2 --baselines spp {QUICK}"))
    assert "shipped flights" not in summary()["provenance"]


def test_every_shipped_run_has_a_rising_curve():
    curves = pd.read_csv(PRETRAINED / "v1" / "learning.csv").groupby(["algo", "task", "seed"])["validation_reward"]
    assert len(curves) == 22
    assert (curves.max() > curves.first()).all()


@pytest.mark.parametrize("settings", [{"cities": 2}, {"epochs": 3}])
def test_on_mapping_training_pays_for_cells_in_the_place_of_the_maps_error(settings, here):
    config = make_config({"env": {"task": "mapping-v1", "rounds": 2} | settings, "environments": 2})
    design = algorithm_of(config)
    envs = BatchVecEnv(design.training_envs(design.task, here))
    envs.seed(0)
    envs.reset()
    rng = np.random.default_rng(0)
    paid_for_the_map = []
    for _ in range(500):
        _, rewards, _, infos = envs.step([rng.choice(mask.nonzero()[0]) for mask in envs.action_masks()])
        for reward, info in zip(rewards, infos, strict=True):
            flight_cost = (info["distance_m"] + 8 * info["outage_m"]) / 20
            assert reward == pytest.approx(1.5 * info["measured"] - flight_cost, abs=1e-3)
            paid_for_the_map.append(info["unshaped_reward"] + flight_cost)
    assert np.sum(np.abs(paid_for_the_map) > 0.01) > 4


def test_the_reward_of_a_users_wrapper_gets_no_pay_for_cells(here):
    (here / "mine.py").write_text(
        "import gymnasium\n\nclass One(gymnasium.RewardWrapper):\n    def reward(self, reward):\n        return 1.0\n"
    )
    design = algorithm_of(make_config({"env": {"task": "mapping-v1"}, "environments": 1, "wrappers": ["mine.py:One"]}))
    envs = BatchVecEnv(design.training_envs(design.task, here))
    envs.seed(0)
    envs.reset()
    rng = np.random.default_rng(0)
    assert {envs.step([rng.choice(envs.action_masks()[0].nonzero()[0])])[1].item() for _ in range(100)} == {1.0}
