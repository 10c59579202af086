import numpy as np
import pytest
import torch
from ckm_agents.config import make_config

from ckm_agents import runs
from ckm_agents.belief.network import BeliefNetwork
from ckm_agents.belief.planner import BeliefPlanner, forecast
from ckm_agents.loading import PRETRAINED, load_belief
from ckm_agents.rl import routes
from ckm_agents.rl.policies import policy_for
from ckm_baselines import evaluate
from ckm_gym import ChannelMap
from helpers import started

SEEDS = range(1_000_000, 1_000_004)


@pytest.fixture(scope="module")
def belief():
    return load_belief(PRETRAINED / "belief")


@pytest.mark.parametrize("shape", [(2, 1, 1), (13, 6, 1), (9, 21, 12)])
def test_an_untrained_belief_is_kriging_on_any_grid(shape):
    knowledge = started(shape=shape).knowledge
    predicted = forecast(BeliefNetwork(4), knowledge)
    np.testing.assert_allclose(predicted.estimate_db, knowledge.estimate_db)
    np.testing.assert_allclose(predicted.outage, knowledge.outage_probability, atol=1.1e-3)


def test_averaging_over_all_mirror_images_makes_the_forecast_turn_with_the_map(belief):
    sinr_db, mask = started(shape=(9, 14, 2)).truth.sinr_db, np.random.default_rng(0).random((9, 14, 2)) < 0.5
    outages = []
    for turns in (0, 1):
        turned = {"map": ChannelMap(np.rot90(sinr_db, turns), 20), "mask": np.rot90(mask, turns)}
        start = tuple(np.argwhere(turned["mask"])[0])
        outages.append(
            np.rot90(forecast(belief, started(**turned, start=start, neighbours=256).knowledge).outage, -turns)
        )
    np.testing.assert_allclose(*outages, atol=1e-4)


def test_the_pretrained_belief_predicts_better_than_kriging(belief):
    for seed in SEEDS:
        env = started(seed, scenario="small")
        predicted, knowledge, truth = forecast(belief, env.knowledge), env.knowledge, env.truth.sinr_db
        assert np.mean((predicted.estimate_db - truth) ** 2) < np.mean((knowledge.estimate_db - truth) ** 2)
        assert np.mean((predicted.outage - (truth < 0)) ** 2) < np.mean(
            (knowledge.outage_probability - (truth < 0)) ** 2
        )


def test_an_untrained_route_agent_flies_as_the_belief_planner_does(belief):
    config = make_config({"algo": "route-ppo"})
    policy, kwargs = policy_for(config, routes.LAYOUT, routes.OBSERVATION_SPACE)
    fresh = policy(routes.OBSERVATION_SPACE, routes.RouteChoiceEnv.action_space, lambda _: 0.0, **kwargs).state_dict()
    flyers = routes.RouteAgent(belief, config.flying, config, fresh, "test"), BeliefPlanner(belief, config.flying)
    first, second = (list(evaluate(flyer, SEEDS[:1], scenario="tiny")["path"]) for flyer in flyers)
    assert first == second


def test_shaping_pays_nothing_for_the_plain_route(belief):
    env = routes.RouteChoiceEnv(belief, make_config().flying, scenario="tiny")
    env.reset(seed=0)
    steps = [env.step(0) for _ in range(3)]
    assert [step[1] for step in steps] == pytest.approx([0, 0, 0])
    assert steps[-1][2]
    assert any(step[4]["unshaped_reward"] for step in steps)


@pytest.mark.parametrize("name", ["pretrained-belief", "pretrained-ppo"])
def test_the_pretrained_agents_beat_spp_risk(name):
    agent, planner = (evaluate(policy, SEEDS, rounds=4) for policy in (name, "spp-risk"))
    assert not agent["overridden"].any()
    assert agent["reward"].mean() > planner["reward"].mean() + 5


def test_the_package_holds_under_5_mb_and_one_belief(belief):
    assert sum(path.stat().st_size for path in PRETRAINED.rglob("*") if path.is_file()) < 5e6
    copy = runs.read_weights(PRETRAINED / "ppo" / runs.BELIEF_FOLDER, "belief")
    assert all(torch.equal(tensor, copy[name]) for name, tensor in belief.state_dict().items())
