"""Training on many maps, sweeps of the task, learning curves, shaping, and the examples."""

import json
import runpy

import gymnasium
import numpy as np
import pandas as pd
import pytest

from ckm_agents.command import main
from ckm_agents.loading.estimators import blend
from ckm_agents.rl.vector import TrainingEpisodes
from ckm_agents.runs import folder as runs
from ckm_baselines import evaluate
from ckm_baselines.seeds import FIRST_VALIDATION_SEED
from ckm_gym import ChannelMap, save_map
from ckm_gym.radio.noise import smooth_noise
from helpers import ROOT, fails, random_map, started, words

BRIEF = "--timesteps 64 --workers 1 --set environments=2 validation_episodes=1 validations=2 ppo.n_steps=16"
BRIEF += " ppo.batch_size=16 belief.channels=2 belief.batch_size=4 --out run --scenario tiny"


@pytest.fixture
def maps(here):
    for n in range(3):
        shape = (6 + n, 6, 2)
        save_map(random_map(shape, n, surveyed=np.indices(shape)[1] % 2 == 0), here / "maps" / f"m{n}.npz")
    return here / "maps"


def test_a_test_map_is_kept_from_training_under_any_name_and_a_changed_map_is_noticed(maps, here, capsys):
    (here / "held.npz").write_bytes((maps / "m1.npz").read_bytes())
    main(words(f"{BRIEF} --map maps --test-map held.npz --env outage_share=0.3 --episodes 2 --baselines spp-risk"))
    config, rounds = runs.read_config(here / "run"), pd.read_csv("run/rounds.csv")
    assert config.env["map"] == [str(maps / "m0.npz"), str(maps / "m2.npz")]
    assert set(rounds["map"]) == {"held"}
    assert set(rounds.query("policy == 'guided-ppo'")["estimator"]) == {"blend"}
    assert "never met" in capsys.readouterr().out
    assert "none is left" in fails(main, words("--map held.npz --test-map maps"), capsys)
    save_map(random_map(), maps / "m2.npz", overwrite=True)
    assert "m2.npz has changed" in fails(main, words("--resume --out run --timesteps 128"), capsys)


def test_a_belief_trains_on_maps_of_several_grids_and_only_real_cells_are_targets(maps):
    from ckm_agents.belief import data

    main(words(f"{BRIEF} --algo belief --map maps --episodes 0"))
    assert np.isfinite(evaluate("spp-risk,estimator=run", [0], scenario="tiny", map=maps)["mse"]).all()
    weights = data.examples(data.kriged_task({"map": maps}), np.random.default_rng(0))[:, data.WEIGHT]
    assert weights[..., ::2].any() and not weights[..., 1::2].any()


def test_each_point_of_a_sweep_is_evaluated_on_its_own_task_and_has_its_curves(here):
    main(words(f"{BRIEF} --algo ppo --sweep env.missing=[0.2,0.8] --seed 0 1 --episodes 2 --baselines spp-risk"))
    rounds, curves = pd.read_csv("run/rounds.csv"), pd.read_csv("run/figures/learning.csv")
    for missing in (0.2, 0.8):
        own, panel = rounds[rounds["missing"] == missing], curves[curves["panel"].str.contains(str(missing))]
        for label, policy in (("ppo", f"run/env.missing={missing}"), ("spp-risk", "spp-risk")):
            alone = evaluate(policy, range(2), scenario="tiny", missing=missing)
            np.testing.assert_allclose(own[own["policy"] == label]["reward"], alone["reward"])
        scores = [json.loads(path.read_text())["scores"] for path in here.glob(f"run/*{missing}/*/progress.json")]
        np.testing.assert_allclose(panel.query("series == 'ppo'")[["x", "y"]], np.mean(scores, axis=0))
        line = evaluate("spp-risk", [FIRST_VALIDATION_SEED], scenario="tiny", missing=missing)["reward"].mean()
        np.testing.assert_allclose(panel.query("series == 'spp-risk'")["y"], line)


def test_baselines_flown_while_the_agent_trains_give_the_same_report(here):
    for workers in (1, 2):
        main(words(f"{BRIEF} --algo ppo --episodes 3 --baselines spp tsp --workers {workers} --out w{workers}"))
    one, two = (pd.read_csv(f"w{n}/rounds.csv").drop(columns=["plan_s", "estimate_s"]) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)


@pytest.mark.parametrize("by_round", [False, True])
def test_shaping_adds_only_the_first_potential_to_each_return(by_round):
    def potential(observations):
        return 50.0 * observations.sum(axis=1)

    def make(shaping):
        envs = TrainingEpisodes(
            gymnasium.make_vec("ckm_gym:CKMFlightBatch-v0", 1, scenario="tiny"), 1, by_round, shaping
        )
        envs.seed(0)
        return envs, envs.reset()

    (plain, first), (shaped, _), added, returns = make(None), make(potential), 0.0, 0
    for actions in np.random.default_rng(0).integers(6, size=(150, 1)):
        observations, reward, done, _ = plain.step(actions)
        added += (shaped.step(actions)[1] - reward).item()
        if done:
            assert added == pytest.approx(-potential(first).item(), abs=0.05)
            first, added, returns = observations, 0.0, returns + 1
    assert returns


def test_blend_keeps_to_the_network_on_a_city_and_is_calibrated_where_that_is_far_too_sure():
    def scores(estimator, **settings):
        env = started(FIRST_VALIDATION_SEED, scenario="small", estimator=estimator, **settings)
        hidden = ~env.knowledge.measured
        squared = (env.knowledge.estimate_db - env.truth.sinr_db)[hidden] ** 2
        return squared.mean(), np.mean(squared <= 1.96**2 * env.knowledge.variance[hidden])

    assert scores(blend())[0] < 1.05 * scores("pretrained")[0] < 0.9 * scores("fitted")[0]
    rng = np.random.default_rng(0)
    field = smooth_noise((40, 40, 2), 2, rng)
    wild = ChannelMap(20 * field / field.std() + rng.normal(0, 10, field.shape), 20)
    assert scores("pretrained", map=wild)[1] < 0.8
    assert 0.9 < scores("blend", map=wild)[1] < 0.99


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_the_clone_of_a_planner_beats_the_shortest_route():
    rewards = example("clone_a_planner")["main"](40, scenario="tiny")
    assert rewards["clone"] > rewards["shortest"] + 0.5 * (rewards["spp-risk"] - rewards["shortest"])


def test_the_data_set_holds_the_truth_where_it_was_read_and_nowhere_else():
    data = example("estimator_data_set")["collect"](2, scenario="tiny")
    np.testing.assert_array_equal(data["readings_db"], np.where(data["target"], np.nan, data["true_db"]))
    assert (np.diff(data["target"][:3].sum(axis=(1, 2, 3))) < 0).all()


def test_the_own_objective_trains_and_is_the_same_as_a_reward_and_as_a_metric(here):
    own = example("energy_objective")
    own["main"](words(f"{BRIEF} --seed 0 --episodes 2"))
    assert json.loads((here / "run/summary.json").read_text())["rank_by"] == "energy_reward"
    line = pd.read_csv("run/figures/learning.csv").query("series == 'spp-risk'")["y"]
    rounds = evaluate("spp-risk", [FIRST_VALIDATION_SEED], scenario="tiny", metrics={"own": own["energy_reward"]})
    np.testing.assert_allclose(line, rounds["own"].mean())
