"""Behaviour cloning: a small network learns the moves of `spp-risk`, and is then compared with it."""

from typing import Any

import numpy as np
import torch

from ckm_baselines import evaluate, make_policy
from ckm_gym import Knowledge

TRAINING_SEED = 2**40  # Reports use the seeds from 0 up, so training keeps far from them.


def demonstrations(episodes: int, **settings: Any) -> tuple[torch.Tensor, torch.Tensor]:
    """Observations, and the expert's move for each. One move in ten is random, so that it shows how to recover."""
    expert = make_policy("spp-risk")
    rng = np.random.default_rng(0)
    pairs = []
    env = expert.make_env(observation="guided", **settings)
    for episode in range(episodes):
        observation, info = env.reset(seed=TRAINING_SEED + episode)
        over = False
        while not over:
            move = expert.act(observation, info, env.unwrapped.knowledge)
            pairs.append((observation, move))
            flown = move if rng.random() > 0.1 else rng.choice(np.flatnonzero(info["action_mask"]))
            observation, _, over, _, info = env.step(flown)
    observations, moves = zip(*pairs, strict=True)
    return torch.tensor(np.array(observations)), torch.tensor(moves)


class Clone:
    """A policy for `evaluate` and `compare`."""

    def __init__(self, observations: torch.Tensor, moves: torch.Tensor, steps: int = 1500) -> None:
        torch.manual_seed(0)
        layers = torch.nn.Linear(observations.shape[1], 64), torch.nn.ReLU(), torch.nn.Linear(64, 6)
        self.network = torch.nn.Sequential(*layers)
        optimizer = torch.optim.AdamW(self.network.parameters(), 3e-3)
        for batch in torch.randint(len(moves), (steps, 256)):
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(self.network(observations[batch]), moves[batch]).backward()
            optimizer.step()

    def make_env(self, **settings: Any) -> Any:
        return make_policy("guide").make_env(**settings)

    def act(self, observation: Any, info: dict[str, Any], knowledge: Knowledge) -> int:
        scores = self.network(torch.from_numpy(observation)).detach().numpy()
        return int(np.where(info["action_mask"], scores, -np.inf).argmax())


def main(episodes: int = 40, **settings: Any) -> dict[str, float]:
    policies = {"clone": Clone(*demonstrations(episodes, **settings)), "spp-risk": "spp-risk", "shortest": "shortest"}
    return {name: round(evaluate(one, range(10), **settings)["reward"].mean(), 1) for name, one in policies.items()}


if __name__ == "__main__":
    print("Mean reward per round:", main())
