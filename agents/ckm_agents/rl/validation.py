"""The reward on validation seeds, by which a run's best weights are chosen."""

from dataclasses import replace
from typing import Any

from ckm_agents.estimators.blend import Blend
from ckm_agents.estimators.estimator import NetworkEstimator
from ckm_agents.rl.wrappers import wrapped
from ckm_agents.runs.algorithm import Algorithm
from ckm_agents.runs.config import TrainConfig
from ckm_baselines import evaluate, make_policy
from ckm_baselines.evaluation.watchdog import watched
from ckm_baselines.policies.spec import PolicySpec
from ckm_baselines.seeds import FIRST_VALIDATION_SEED
from ckm_gym import Samples
from ckm_gym.kit.tasks import Task


class Seldom:
    """An estimator that is asked only after `every` so many rounds. Exact readings still show in their cells."""

    def __init__(self, estimator: NetworkEstimator, every: int) -> None:
        self.name = estimator.name
        self._estimator = estimator
        self._every = every
        self._asked = 0

    def for_episode(self) -> "Seldom":
        """Make a copy that has no answer yet."""
        return Seldom(self._estimator, self._every)

    def estimate(self, samples: Samples) -> Any:
        """The last answer."""
        if not self._asked % self._every:
            self._answer = self._estimator.estimate(samples)
        self._asked += 1
        return self._answer


def training_task(algorithm: Algorithm) -> Task:
    """A learned estimator's forecasts are much of the training time, so it makes quicker ones, and fewer."""
    estimator = algorithm.task.estimator.make()
    guided = algorithm.config.guided
    if isinstance(estimator, Blend):
        return algorithm.task.with_settings(estimator=Blend(replace(estimator.learned, mirrors=guided.mirrors)))
    if not isinstance(estimator, NetworkEstimator):
        return algorithm.task
    quick = replace(estimator, mirrors=guided.mirrors)
    return algorithm.task.with_settings(estimator=Seldom(quick, guided.every) if guided.every > 1 else quick)


def validation_reward(policy: Any, config: TrainConfig, task: Task) -> float:
    """The mean per round; with wrappers, of their reward."""
    seeds = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + config.validation_episodes)
    if not config.wrappers:
        return float(evaluate(policy, seeds, **task.given)["reward"].mean())
    env: Any = wrapped(make_policy(policy).make_env(**task.given), config.wrappers)
    flyer = make_policy(policy, env=env)
    total = 0.0
    for seed in seeds:
        observation, info = env.reset(seed=seed)
        over = False
        flyer.reset(0)
        while not over:
            observation, reward, terminated, truncated, info = env.step(
                flyer.act(observation, info, env.unwrapped.knowledge)
            )
            total = total + float(reward)
            over = terminated or truncated
    return total / len(seeds) / int(env.unwrapped.rules.total_rounds)


def baseline_reward(algorithm: Algorithm, baseline: PolicySpec, timeout_s: float | None = None) -> float:
    """A baseline's validation reward. If it flies on the agent's estimator, it gets the same quick form of it."""
    config = algorithm.config
    policy = make_policy(baseline)
    if baseline.build(config.task)[1].rules.estimator == algorithm.task.rules.estimator:
        policy = make_policy(policy, estimator=training_task(algorithm).rules.estimator)
    with watched(timeout_s and timeout_s * config.validation_episodes) as begin:
        begin()
        return validation_reward(policy, config, config.task)
