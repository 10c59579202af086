"""The reward on validation seeds, by which a run's best weights are chosen."""

from dataclasses import replace
from typing import Any

from ckm_agents.belief.blend import Blend
from ckm_agents.belief.estimator import LearnedBelief
from ckm_agents.rl.wrappers import wrapped
from ckm_agents.runs.config import TrainConfig
from ckm_baselines import evaluate, make_policy
from ckm_baselines.evaluation.watchdog import watched
from ckm_baselines.seeds import FIRST_VALIDATION_SEED
from ckm_gym.referee import make_estimator


def training_settings(config: TrainConfig) -> dict[str, Any]:
    """A learned belief averages over fewer mirror images, since its forecasts are much of the training time."""
    estimator = make_estimator(config.estimator)
    quick = config.estimator
    if isinstance(estimator, LearnedBelief):
        quick = replace(estimator, mirrors=config.guided.mirrors)
    elif isinstance(estimator, Blend):
        quick = Blend(replace(estimator.learned, mirrors=config.guided.mirrors))
    return config.env | {"estimator": quick}


def validation_reward(policy: Any, config: TrainConfig, settings: dict[str, Any]) -> float:
    """The mean per round; with wrappers, of their reward."""
    seeds = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + config.validation_episodes)
    if not config.wrappers:
        return float(evaluate(policy, seeds, **settings)["reward"].mean())
    env: Any = wrapped(make_policy(policy).make_env(**settings), config.wrappers)
    flyer, total = make_policy(policy, env=env), 0.0
    for seed in seeds:
        (observation, info), over = env.reset(seed=seed), False
        flyer.reset(0)
        while not over:
            observation, reward, terminated, truncated, info = env.step(
                flyer.act(observation, info, env.unwrapped.knowledge)
            )
            total, over = total + float(reward), terminated or truncated
    return total / len(seeds) / int(env.unwrapped.rules.total_rounds)


def baseline_reward(config: TrainConfig, baseline: str, timeout_s: float | None = None) -> float:
    """That of another policy. If it flies on the agent's estimator, it gets the same quick form of it."""
    policy = make_policy(baseline)
    if policy.spec.build(config.env)[1].get("estimator") == config.estimator:
        policy = make_policy(policy, estimator=training_settings(config)["estimator"])
    with watched(timeout_s and timeout_s * config.validation_episodes) as begin:
        begin()
        return validation_reward(policy, config, config.env)
