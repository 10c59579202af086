"""An objective of your own, from training to report: the cost of a flight is its energy, and no longer its length.

Climbs and turns take energy, and the built-in planners know nothing of either. `python examples/energy_objective.py`
trains three runs on the wrapper's reward, and ranks them against planners by the same objective as a metric.
"""

import sys
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from ckm_agents.command import main as train

RULES = gymnasium.make("ckm_gym:CKMFlight-v0").unwrapped.rules  # type: ignore[attr-defined]
CELL_M = 20.0
UNIT_J = RULES.aircraft.effort([(0, 0, 0), (CELL_M, 0, 0)]).energy_j  # One cell of straight, level flight costs 1.
# The planners fly on the agent's estimator. The weights of the first were tuned for this objective, on tuning seeds.
PLANNERS = ["spp-risk,estimator=pretrained,mu1=6,mu2=-2,label=tuned", "guide,estimator=pretrained", "spp-risk"]


def energy_reward(flight: Any) -> float:
    """The metric: a round's usual reward, with energy in the place of length."""
    outage_m = flight.inside_m @ (flight.sinr_db < RULES.threshold_db)
    cost = RULES.aircraft.effort(flight.points_m).energy_j / UNIT_J + RULES.mu1 * outage_m / CELL_M
    return float(-cost - RULES.mu2 * flight.is_fresh.sum())


class EnergyCost(gymnasium.Wrapper[Any, Any, Any, Any]):
    """The same objective, step by step."""

    def step(self, action: Any) -> Any:
        before = self.unwrapped.knowledge.path[-2:]  # type: ignore[attr-defined]
        observation, reward, terminated, truncated, info = self.env.step(action)
        points_m = CELL_M * np.vstack([before, info["cell"]])
        energy_j = RULES.aircraft.effort(points_m).energy_j - RULES.aircraft.effort(points_m[:-1]).energy_j
        return observation, float(reward) + info["distance_m"] / CELL_M - energy_j / UNIT_J, terminated, truncated, info


def main(more: Sequence[str] = ()) -> None:
    own = [
        "--wrappers",
        f"{__file__}:EnergyCost",
        "--metrics",
        f"{__file__}:energy_reward",
        "--rank-by",
        "energy_reward",
    ]
    train(
        [
            *own,
            "--baselines",
            *PLANNERS,
            "--reference",
            "tuned",
            *([] if "--seed" in more else ["--seed", "0", "1", "2"]),
            *more,
        ]
    )


if __name__ == "__main__":
    main(sys.argv[1:])
