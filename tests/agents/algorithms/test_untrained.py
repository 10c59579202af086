import pytest

from ckm_agents.algorithms.agent import Agent
from ckm_agents.algorithms.table import algorithm_of, make_config
from ckm_agents.estimators.loading import load_network
from ckm_agents.estimators.planner import NetworkPlanner
from ckm_agents.rl import routes
from ckm_agents.rl.policies import ScoringPolicy, policy_arguments
from ckm_agents.runs.folder import PRETRAINED
from ckm_baselines import evaluate
from helpers import started

SEEDS = range(1_000_000, 1_000_004)


@pytest.fixture(scope="module")
def belief():
    return load_network(PRETRAINED / "belief")


@pytest.mark.parametrize(("scenario", "guide"), [("small", "guide"), ("commute", "guide,bold=true")])
def test_an_untrained_guided_agent_flies_as_its_guide_does(scenario, guide):
    config, space = make_config({"env.scenario": scenario}), started(observation="guided").observation_space
    algorithm = algorithm_of(config)
    policy, kwargs = algorithm.policy_class, policy_arguments(algorithm.layout(), config.hidden, space)
    agent = Agent(algorithm, policy(space, started().action_space, lambda _: 0.0, **kwargs).state_dict(), "test")
    first, second = (
        evaluate(flyer, [0], scenario="tiny", estimator="local")["reward"].tolist() for flyer in (agent, guide)
    )
    assert first == second


def test_an_untrained_route_agent_flies_as_the_belief_planner_does(belief):
    config = make_config({"algo": "route-ppo"})
    policy, kwargs = ScoringPolicy, policy_arguments(routes.LAYOUT, config.hidden, routes.OBSERVATION_SPACE)
    fresh = policy(routes.OBSERVATION_SPACE, routes.RouteChoiceEnv.action_space, lambda _: 0.0, **kwargs).state_dict()
    flyers = (
        routes.RouteAgent(
            planner := NetworkPlanner(belief, config.flying),
            algorithm_of(config).rebuild(routes.OBSERVATION_SPACE, fresh, "test"),
        ),
        planner,
    )
    first, second = (list(evaluate(flyer, SEEDS[:1], scenario="tiny")["path"]) for flyer in flyers)
    assert first == second


def test_shaping_pays_nothing_for_the_plain_route(belief):
    env = routes.RouteChoiceEnv(NetworkPlanner(belief, make_config().flying), scenario="tiny")
    env.reset(seed=0)
    steps = [env.step(0) for _ in range(3)]
    assert [step[1] for step in steps] == pytest.approx([0, 0, 0])
    assert steps[-1][2]
    assert any(step[4]["unshaped_reward"] for step in steps)
