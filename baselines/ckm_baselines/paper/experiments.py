"""The three experiments behind Figs. 5 to 11, under each condition of the map."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ckm_baselines.evaluation.episode import Protocol
from ckm_baselines.evaluation.statistics import by_round
from ckm_baselines.evaluation.study import Study
from ckm_baselines.policies.spec import parse_policy
from ckm_gym.kit.basics import Cell, Floats
from ckm_gym.kit.tasks import Task

MU1 = (0, 1, 2, 8, 32)
MU2 = (0, -0.5, -1, -3)
WAYPOINTS = (5, 10, 20, 40)
BETA = (0, 2, 8, 32)
USUAL_MU1 = 8
USUAL_WAYPOINTS = 20
SPP_COMPLETERS = ("spp,mu2=-1", "spp,mu2=-3")
TOURS = ("tsp,waypoints=40", "tsp,waypoints=100")
COMPLETERS = SPP_COMPLETERS + TOURS
SPHERES = Protocol("spherical")

KNOWN = "fully known"
CONDITIONS: dict[str, dict[str, Any]] = {
    "random cells missing": {"mask": "random"},
    "patches missing": {"mask": "patches"},
    KNOWN: {"missing": 0},
}
# Not the paper's setting: grids that 50 flights can cover, so that fresh cells run out and our budget stops binding.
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
    """The rounds of one condition's experiments, and its task."""

    task: Task
    rounds: dict[str, pd.DataFrame]

    @property
    def is_fully_known(self) -> bool:
        """Whether nothing was left to measure."""
        return self.task.rules.missing == 0

    @property
    def longest_repeat_m(self) -> float:
        """The longest lattice flight that the budget allows between the fixed ends."""
        task = self.task
        shortest = int(np.ptp(list(_ends(task.common_shape("ckm-paper")).values()), axis=0).sum())
        return (shortest + (int(task.rules.endurance * shortest) - shortest) // 2 * 2) * float(task.value("cell_m"))

    def values(self, experiment: str, policy: str, column: str) -> Floats:
        """[1, episode, round]."""
        rounds = self.rounds[experiment]
        return by_round(rounds[rounds["policy"] == policy], column)

    def mse_from_reset(self, policy: str) -> Floats:
        """[1, episode, round + 1]."""
        return np.concatenate(
            [self.values("complete", policy, "mse_before")[..., :1], self.values("complete", policy, "mse")], axis=2
        )

    def swept(self, policies: list[str], column: str) -> list[float]:
        """The mean of a column at each of some points of the sweep."""
        return [float(self.values("sweep", policy, column).mean()) for policy in policies]

    def first_path(self, policy: str) -> list[list[int]]:
        """A policy's flight in the sweep's first episode."""
        sweep = self.rounds["sweep"]
        return list(sweep[sweep["policy"] == policy]["path"].iloc[0])


def studies(task: Task, seeds: list[int]) -> list[tuple[str, Study]]:
    """`sweep`: a flight for each pair of weights. `repeat`: one start for all rounds. `complete`: random starts."""
    ends = _ends(task.common_shape("ckm-paper"))
    once = ends | {"rounds": 1}
    whole = {"endurance": 100}  # As in the paper, tours visit all N waypoints: this budget trims none.

    def study(policies: Sequence[str], settings: dict[str, Any]) -> Study:
        return Study(
            [spec for policy in policies for spec in parse_policy(policy)],
            seeds,
            task.with_settings(**settings),
            SPHERES,
        )

    if task.rules.missing == 0:  # Nothing is left to measure, so only mu1 has a part.
        return [("sweep", study([spp(mu1) for mu1 in MU1], once))]
    sweeps = [("sweep", study(SPP_POINTS, once)), ("sweep", study(TSP_POINTS, once | whole))]
    completions = [("complete", study(SPP_COMPLETERS, {})), ("complete", study(TOURS, whole))]
    return [*sweeps, ("repeat", study(["spp"], ends)), *completions]


def _ends(shape: Cell) -> dict[str, Cell]:
    nx, ny, nz = shape
    return {"start": (int(0.15 * nx), int(0.35 * ny), nz // 2), "goal": (int(0.85 * nx), int(0.65 * ny), nz // 2)}
