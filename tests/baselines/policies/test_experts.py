import pytest

from ckm_agents.algorithms.table import algorithm_of, make_config
from ckm_baselines import evaluate, make_policy
from ckm_gym.flight.task import Task
from helpers import rollout


def test_a_planner_acts_as_it_plans_and_recovers_from_other_moves():
    for text in ("spp-risk", "oracle", "guide"):
        env = make_policy(text).make_env(scenario="tiny")
        expert, (observation, info), total, over = make_policy(text, env=env), env.reset(seed=0), 0, False
        while not over:
            move = expert.act(observation, info, env.unwrapped.knowledge)
            assert move == expert.act(observation, info, env.unwrapped.knowledge)
            observation, reward, over, _, info = env.step(move)
            total += reward
        assert total == pytest.approx(evaluate(make_policy(text), [0], scenario="tiny")["reward"].sum())
    expert = make_policy("spp-risk")
    observation, info = env.reset(seed=1)
    for _ in range(25):
        assert info["action_mask"][expert.act(observation, info, env.unwrapped.knowledge)]
        observation, *_, info = rollout(env, limit=1)[0]


@pytest.mark.parametrize(
    ("policy", "task"),
    [
        ("spp-live", "blind"),
        ("guide", "blind"),
        ("pretrained-sensing", "blind"),
        ("fleet-split", "fleet"),
        ("pretrained-fleet", "fleet"),
    ],
)
def test_a_policys_environment_is_in_the_training_split_unless_asked(policy, task):
    wrapped = make_policy(policy)
    for maker in (wrapped, wrapped.spec.build(Task())[0].made):
        if hasattr(maker, "make_env"):
            assert maker.make_env(task=task).unwrapped.rules.split == "train"
            assert maker.make_env(task=task, split="test").unwrapped.rules.split == "test"


def test_a_free_flying_agents_environment_is_in_the_training_split_too():
    design = algorithm_of(make_config({"algo": "waypoint-ppo"}))
    assert design.make_env(task="blind").unwrapped.rules.split == "train"
