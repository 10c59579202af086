"""A policy of your own. Compare it with: ckm-eval examples/my_policy.py:Greedy spp oracle"""

from typing import Any

import numpy as np

from ckm_gym import Knowledge

MOVES = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]])


class Greedy:
    """Step into the legal neighbour with the best expected reward."""

    def act(self, observation: Any, info: dict[str, Any], knowledge: Knowledge) -> int:
        legal = np.flatnonzero(info["action_mask"])
        cells = tuple((knowledge.position + MOVES[legal]).T)
        cost = (
            knowledge.rules.mu1 * knowledge.outage_probability[cells] + knowledge.rules.mu2 * ~knowledge.measured[cells]
        )
        return int(legal[np.argmin(cost)])


if __name__ == "__main__":
    from ckm_baselines import evaluate

    print(evaluate(Greedy(), seeds=range(3)).groupby("seed")[["reward", "outage_m", "measured"]].mean())
