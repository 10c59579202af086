"""The three experiments behind Figs. 5 to 11, under each condition of the map."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ckm_baselines.evaluation.statistics import by_round
from ckm_baselines.evaluation.study import Study
from ckm_baselines.policies import parse_policy
from ckm_gym.flight.task import make_task
from ckm_gym.support.arrays import Floats

MU1 = (0, 1, 2, 8, 32)
MU2 = (0, -0.5, -1, -3)
WAYPOINTS = (5, 10, 20, 40)
BETA = (0, 2, 8, 32)
USUAL_MU1, USUAL_WAYPOINTS = 8, 20
COMPLETERS = ("spp,mu2=-1", "spp,mu2=-3", "tsp")

KNOWN = "fully known"
CONDITIONS: dict[str, dict[str, Any]] = {
    "random cells missing": {"mask": "random"},
    "patches missing": {"mask": "patches"},
    KNOWN: {"missing": 0},
}
# Not the paper's setting: each changes what might explain a claim that fails there.
PROBES: dict[str, dict[str, Any]] = {
    "40 x 40 x 1 cells": {"scenario": "small", "shape": (40, 40, 1), "floor_m": 130},
    "40 x 40 x 2 cells from 150 m, nothing known": {
        "scenario": "small",
        "shape": (40, 40, 2),
        "floor_m": 150,
        "missing": 1,
    },
}


def spp(mu1: float = USUAL_MU1, mu2: float = 0) -> str:
    """The label of a point of the SPP sweep."""
    return f"spp,mu1={mu1:g},mu2={mu2:g}"


def tsp(waypoints: int = USUAL_WAYPOINTS, beta: float = USUAL_MU1) -> str:
    """The label of a point of the TSP sweep."""
    return f"tsp,waypoints={waypoints},beta={beta:g}"


SPP_POINTS = [spp(mu1, mu2) for mu2 in MU2 for mu1 in MU1]
TSP_POINTS = [tsp(count, beta) for count in WAYPOINTS for beta in BETA]


@dataclass(frozen=True)
class Results:
    """The rounds of one condition's experiments, and its environment settings."""

    env: dict[str, Any]
    rounds: dict[str, pd.DataFrame]

    def has(self, experiment: str, policy: str) -> bool:
        """Whether the policy flew in that experiment."""
        return experiment in self.rounds and bool((self.rounds[experiment]["policy"] == policy).any())

    def values(self, experiment: str, policy: str, column: str) -> Floats:
        """[1, episode, round]."""
        rounds = self.rounds[experiment]
        return by_round(rounds[rounds["policy"] == policy], column)

    def curve(self, experiment: str, policy: str, column: str) -> Floats:
        """The mean over episodes, by round."""
        return self.values(experiment, policy, column).mean(axis=(0, 1))  # type: ignore[no-any-return]

    def swept(self, policies: list[str], column: str) -> list[float]:
        """The mean of a column at each of some points of the sweep."""
        return [float(self.values("sweep", policy, column).mean()) for policy in policies]

    def first_path(self, policy: str) -> list[list[int]]:
        """A policy's flight in the sweep's first episode."""
        sweep = self.rounds["sweep"]
        return list(sweep[sweep["policy"] == policy]["path"].iloc[0])


def studies(env: dict[str, Any], seeds: list[int]) -> list[tuple[str, Study]]:
    """`sweep`: a flight for each pair of weights. `repeat`: one start for all rounds. `complete`: random starts."""
    task = make_task(**env)
    nx, ny, nz = task.source.shape
    ends = {"start": (int(0.15 * nx), int(0.35 * ny), nz // 2), "goal": (int(0.85 * nx), int(0.65 * ny), nz // 2)}
    once = ends | {"rounds": 1}

    def study(policies: Sequence[str], settings: dict[str, Any]) -> Study:
        return Study([spec for policy in policies for spec in parse_policy(policy)], seeds, env | settings)

    repeat = ("repeat", study(["spp"], ends))
    if task.rules.missing == 0:  # Nothing is left to measure, so mu2, (P3) and the MSE have no part.
        return [("sweep", study([spp(mu1) for mu1 in MU1], once)), repeat]
    # As in the paper, the sweep's tours visit all N waypoints: their budget is too large to trim any.
    sweeps = [("sweep", study(SPP_POINTS, once)), ("sweep", study(TSP_POINTS, once | {"endurance": 100}))]
    return [*sweeps, repeat, ("complete", study(COMPLETERS, {}))]
