import time

import numpy as np
import pytest

from ckm_agents.estimators.calibration import Calibration, evidence
from ckm_agents.estimators.estimator import NetworkEstimator
from ckm_agents.estimators.loading import load_network
from ckm_agents.estimators.network import EstimatorNetwork
from ckm_agents.estimators.planner import forecast_outage
from ckm_agents.runs.folder import PRETRAINED
from ckm_baselines import evaluate
from ckm_gym import ChannelMap
from helpers import started

SEEDS = range(1_000_000, 1_000_004)


@pytest.fixture(scope="module")
def belief():
    return load_network(PRETRAINED / "belief")


@pytest.mark.parametrize("shape", [(2, 1, 1), (13, 6, 1), (9, 21, 12)])
def test_an_untrained_belief_is_kriging_on_any_grid(shape):
    knowledge = started(shape=shape).knowledge
    network = EstimatorNetwork(4)
    estimate_db, _, outage = NetworkEstimator("new", network, Calibration(network)).estimate(knowledge.samples)
    np.testing.assert_allclose(estimate_db, knowledge.estimate_db)
    for found in (outage, forecast_outage(network, knowledge.samples)):
        np.testing.assert_allclose(found, knowledge.outage_probability, atol=1.1e-3)


def test_every_policy_waits_for_forecasts_of_its_own(belief, monkeypatch):
    waits = []

    def slowly(*arguments):
        waits.append(time.sleep(0.2))
        return evidence(*arguments)

    monkeypatch.setattr("ckm_agents.estimators.estimator.evidence", slowly)
    settings = {"estimator": NetworkEstimator("own", belief, Calibration(belief)), "scenario": "tiny", "rounds": 1}
    for flown in (1, 2):
        began = time.perf_counter()
        rounds = evaluate("guide", SEEDS[:1], **settings)
        assert len(waits) == 2 * flown  # At reset, and after the round.
        assert time.perf_counter() - began > rounds["estimate_s"].item() >= 0.2


def test_averaging_over_all_mirror_images_makes_the_forecast_turn_with_the_map(belief):
    sinr_db, mask = started(shape=(9, 14, 2)).truth.sinr_db, np.random.default_rng(0).random((9, 14, 2)) < 0.5
    outages = []
    for turns in (0, 1):
        turned = {"map": ChannelMap(np.rot90(sinr_db, turns), 20), "mask": np.rot90(mask, turns)}
        start = tuple(np.argwhere(turned["mask"])[0])
        outages.append(
            np.rot90(forecast_outage(belief, started(**turned, start=start, neighbours=256).knowledge.samples), -turns)
        )
    np.testing.assert_allclose(*outages, atol=1e-4)


def test_the_pretrained_belief_predicts_better_than_kriging_and_knows_its_error():
    squared_scores = []
    for seed in range(SEEDS.start, SEEDS.start + 8):
        env, kriged = started(seed, scenario="small", estimator="pretrained"), started(seed, scenario="small").knowledge
        learned, truth = env.knowledge, env.truth.sinr_db
        assert np.mean((learned.estimate_db - truth) ** 2) < np.mean((kriged.estimate_db - truth) ** 2)
        assert np.mean((learned.outage_probability - (truth < 0)) ** 2) < np.mean(
            (kriged.outage_probability - (truth < 0)) ** 2
        )
        squared_scores.append(
            (learned.estimate_db - truth)[~learned.measured] ** 2 / learned.variance[~learned.measured]
        )
    assert np.mean(np.concatenate(squared_scores)) == pytest.approx(1, abs=0.25)
    assert np.mean(np.concatenate(squared_scores) < 1.96**2) == pytest.approx(0.95, abs=0.025)
