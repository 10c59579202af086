import numpy as np

from ckm_agents.command import main
from ckm_agents.loading.estimators import blend
from ckm_baselines import evaluate
from ckm_baselines.seeds import FIRST_VALIDATION_SEED
from ckm_gym import ChannelMap
from ckm_gym.flight.task import Task
from ckm_gym.radio.noise import smooth_noise
from helpers import started, words

BRIEF = "--timesteps 64 --workers 1 --set environments=2 validation_episodes=1 validations=2 ppo.n_steps=16"


BRIEF += " ppo.batch_size=16 belief.channels=2 belief.batch_size=4 --out run --scenario tiny"


def test_a_belief_trains_on_maps_of_several_grids_and_only_real_cells_are_targets(maps):
    from ckm_agents.estimators import data

    main(words(f"{BRIEF} --algo belief --map maps --episodes 0"))
    assert np.isfinite(evaluate("spp-risk,estimator=run", [0], scenario="tiny", map=maps)["mse"]).all()
    weights = data.examples(data.kriged_task(Task({"map": maps})), np.random.default_rng(0))[:, data.WEIGHT]
    assert weights[..., ::2].any() and not weights[..., 1::2].any()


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
