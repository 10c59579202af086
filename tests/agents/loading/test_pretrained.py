import pytest

from ckm_agents.estimators.loading import load_network
from ckm_agents.runs import folder as runs
from ckm_agents.runs.folder import PRETRAINED
from ckm_baselines import evaluate

SEEDS = range(1_000_000, 1_000_004)


@pytest.fixture(scope="module")
def belief():
    return load_network(PRETRAINED / "belief")


@pytest.mark.parametrize("name", ["pretrained-belief", "pretrained-ppo", "pretrained-guided"])
def test_the_pretrained_agents_beat_spp_risk(name):
    agent, planner = (evaluate(policy, SEEDS, rounds=4) for policy in (name, "spp-risk"))
    assert not agent["overridden"].any()
    assert agent["reward"].mean() > planner["reward"].mean() + 5


def test_the_package_holds_under_6_mb_and_no_copy_of_a_belief(belief):
    assert sum(path.stat().st_size for path in PRETRAINED.rglob("*") if path.is_file()) < 6e6
    assert {path.parent.name for path in PRETRAINED.rglob("*.safetensors") if path.stat().st_size > 5e5} == {
        "belief",
        "swift",
        "skyline-net",
    }
    assert runs.read_calibration(PRETRAINED / "belief", belief) is not None


@pytest.mark.parametrize("policy", ["pretrained-sensing", "spp-risk,estimator=swift"])
def test_what_is_shipped_for_the_empty_map_beats_kriging_there(policy):
    own, plain = (evaluate(one, range(1_000_000, 1_000_016), task="blind") for one in (policy, "spp-risk"))
    assert own["reward"].mean() > plain["reward"].mean() + 20
