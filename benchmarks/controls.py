"""`python -m benchmarks.controls` shows what cheap tricks score on v0 and on v1. It takes about five minutes.

Each trick is tuned on some validation episodes of each world, and scored on others.
"""

from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ckm_baselines import evaluate
from ckm_baselines.evaluation.statistics import gap_closed
from ckm_gym.support.arrays import Floats

_SLIDING_MEAN = f"{Path(__file__).parents[1] / 'examples' / 'sliding_mean.py'}:SlidingMean"
_EPISODES = {"explore": 50, "blind": 200}


def candidates(scenario: str) -> dict[tuple[str, str], list[str]]:
    """By trick and task, the policies to choose from."""
    city = "layout=irregular,buildings=mixed,roughness=mixed" if scenario == "metro" else "layout=ring"
    slopes = [(0.15, 0.35), (0.15, 0.55), (0.15, 0.9), (0.3, 0.55), (0.3, 0.7), (0.5, 0.3)]  # The last flies high.
    return {
        ("sliding mean", "explore"): [
            f"spp-risk,estimator={_SLIDING_MEAN}(scenario={scenario},trust={trust})" for trust in (0.5, 1.0)
        ],
        ("flying low", "blind"): [f"fly-low,lowest={lowest},highest={highest}" for lowest, highest in slopes],
        ("the mean by height", "blind"): [f"spp-risk,estimator=by-height({city})"],
    }


@cache
def rewards(policy: str, task: str, seeds: range) -> Floats:
    """[1, episode]: the mean reward of a round."""
    rounds = evaluate(policy, seeds, task=task, split="validation")
    return np.asarray(rounds.groupby("seed")["reward"].mean())[None]


def tuned_score(policies: list[str], task: str, episodes: int) -> str:
    """The best policy's score with its interval, and its settings."""
    tuning = range(episodes, 2 * episodes)
    best = max(policies, key=lambda policy: rewards(policy, task, tuning).mean()) if policies[1:] else policies[0]
    score = gap_closed(*(rewards(policy, task, range(episodes)) for policy in (best, "spp-risk", "oracle")))
    assert score is not None
    return f"{score['mean']:.2f} [{score['low']:.2f}, {score['high']:.2f}] | {best.replace(_SLIDING_MEAN, '')}"


if __name__ == "__main__":
    print("| trick | task | score | policy |\n|---|---|---|---|")
    with threadpool_limits(1):
        for version, scenario in enumerate(("small", "metro")):
            for (trick, ability), policies in candidates(scenario).items():
                task = f"{ability}-v{version}"
                print(f"| {trick} | {task} | {tuned_score(policies, task, _EPISODES[ability])} |", flush=True)
