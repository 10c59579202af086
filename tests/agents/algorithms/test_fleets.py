import json

from ckm_agents.command import main as train
from ckm_baselines import evaluate
from helpers import words

TINY = {"scenario": "tiny", "rounds": 2}


def test_an_untrained_agent_is_the_split_rule_and_a_run_flies_fleets_of_other_sizes(here):
    brief = (
        "--set environments=4 validations=1 validation_episodes=1 ppo.n_steps=16 ppo.batch_size=16 learning_rate=1e-12"
    )
    train(
        words(f"--scenario tiny --env uavs=2 estimator=local --timesteps 64 --episodes 2 --workers 1 --out run {brief}")
    )
    assert "reinforcement learning" in json.loads((here / "run/summary.json").read_text())["parts"]
    ours, rule = (evaluate(name, range(3), uavs=3, **TINY) for name in ("run", "fleet-split"))
    assert ours["path"].tolist() == rule["path"].tolist()
    assert ours["reward"].tolist() == rule["reward"].tolist()
