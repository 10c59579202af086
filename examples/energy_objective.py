"""An objective of your own, from training to report: energy in a steady wind.

`cost="energy"` ships, for still air. Here flying against the wind takes more, which no built-in planner knows.
`python examples/energy_objective.py` trains three runs on the wrapper's reward, and ranks them against planners by the
same objective as a metric.
"""

import sys
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from ckm_agents.command import main as train

RULES = gymnasium.make("ckm_gym:CKMFlight-v0").unwrapped.rules  # type: ignore[attr-defined]
AIRCRAFT = RULES.aircraft
CELL_M = 20.0
WIND_M_S = np.array([-12.0, 0.0])  # From the east.
UNIT_J = AIRCRAFT.effort([(0, 0, 0), (CELL_M, 0, 0)]).energy_j  # One cell of level flight in still air costs 1.
# On the agent's estimator. The first plans for energy in still air.
PLANNERS = ["spp-aware,estimator=pretrained,label=still-air", "guide,estimator=pretrained", "spp-risk"]


def wind_energy(points_m: Any) -> float:
    """What the wind adds to the level legs between some points: the power is that of the speed through the air."""
    legs_m = np.diff(points_m, axis=0)[:, :2]
    seconds = np.linalg.norm(legs_m, axis=1) / AIRCRAFT.speed_m_s
    airspeed_m_s = np.linalg.norm(legs_m[seconds > 0] / seconds[seconds > 0, None] - WIND_M_S, axis=1)
    return float(seconds[seconds > 0] @ (AIRCRAFT.power_w(airspeed_m_s) - AIRCRAFT.power_w(AIRCRAFT.speed_m_s)))


def energy_reward(flight: Any) -> float:
    """The metric: a round's reward under `cost="energy"`, less what the wind adds."""
    energy_j = AIRCRAFT.effort(flight.points_m).energy_j + wind_energy(flight.points_m)
    outage_m = flight.inside_m @ (flight.sinr_db < RULES.threshold_db)
    return float(-energy_j / UNIT_J - RULES.mu1 * outage_m / CELL_M - RULES.mu2 * flight.is_fresh.sum())


class EnergyCost(gymnasium.Wrapper[Any, Any, Any, Any]):
    """The same objective, step by step."""

    def step(self, action: Any) -> Any:
        before = self.unwrapped.knowledge.position  # type: ignore[attr-defined]
        observation, reward, terminated, truncated, info = self.env.step(action)
        wind_j = wind_energy(CELL_M * np.array([before, info["cell"]]))
        return observation, float(reward) - wind_j / UNIT_J, terminated, truncated, info


def main(more: Sequence[str] = ()) -> None:
    own = ["--wrappers", f"{__file__}:EnergyCost", "--metrics", f"{__file__}:energy_reward"]
    report = ["--rank-by", "energy_reward", "--baselines", *PLANNERS, "--reference", "still-air"]
    train([*own, *report, "--env", "cost=energy", *([] if "--seed" in more else ["--seed", "0", "1", "2"]), *more])


if __name__ == "__main__":
    main(sys.argv[1:])
