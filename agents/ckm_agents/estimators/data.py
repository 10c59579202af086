"""Training examples for the belief: what a flying UAV knew, beside the truth."""

from dataclasses import replace
from typing import Any

import numpy as np

from ckm_agents.estimators.inputs import HAS_HEIGHT, HEIGHT, SCALE_DB, inputs_of
from ckm_agents.estimators.misleading import misleading_register
from ckm_agents.runs.config import TrainConfig
from ckm_agents.runs.variety import varied_settings
from ckm_baselines import plan_route
from ckm_gym import Samples
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.estimators import FollowingSkyline
from ckm_gym.kit.simulation import Mission, World
from ckm_gym.kit.tasks import Task

# The channels that follow the network's inputs.
ERROR = -3
OUTAGE = -2
WEIGHT = -1
_SNAPSHOTS = 2
_MAX_ROUNDS = 8
# A batch holds one shape. Deep, fine grids and flat ones teach the network to serve any number of layers.
_GRIDS: list[dict[str, Any]] = [
    {},
    {"shape": (28, 28, 10), "cell_m": 10.0},
    {"shape": (64, 64, 2)},
    {"shape": (88, 88, 1)},
]
_EMPTY = {"missing": 1, "mu2": 0, "rounds": 3}
_WITHOUT_HEIGHTS = 0.2  # The share of examples that hide them, as some maps do.
GRID_SHARES = (0.8, 0.12, 0.04, 0.04)


class Missions:
    """The missions of one run, each as snapshots [snapshot, channel, z, x, y]."""

    def __init__(self, config: TrainConfig) -> None:
        self._config = config
        self._task = kriged_task(config.task)

    def usual(self, rng: np.random.Generator) -> Floats:
        """A mission of the run's own task, as it is."""
        return examples(self._task, rng, self._config.belief.masts)

    def drawn(self, grid: int, rng: np.random.Generator) -> Floats:
        """A mission to train on. In a varied run it is on one of the grids, in a city of the varied family."""
        config = self._config
        settings = config.belief
        pattern = {"mask": "random"} if grid and rng.random() < 0.5 else {}
        emptied = _EMPTY if settings.empty_share and rng.random() < settings.empty_share else {}
        if config.varied:
            task = kriged_task(Task(varied_settings(rng) | _GRIDS[grid] | pattern | emptied | config.env))
        else:
            task = self._task.with_settings(**emptied)
        is_misled = bool(settings.misleading_share) and rng.random() < settings.misleading_share
        return examples(task, rng, settings.masts, is_misled)


def kriged_task(task: Task) -> Task:
    """A task on Kriging, which is what the network corrects.

    On a survey only real cells are targets. Drawn ones are readings as any others, as they are in an episode.
    """
    return task if task.estimator.is_kriging else task.with_settings(estimator="local")


def examples(task: Task, rng: np.random.Generator, knows_masts: bool = False, is_misled: bool = False) -> Floats:
    """Snapshots [snapshot, channel, z, x, y] at random moments of a mission flown by a quick risk-aware planner."""
    mission = Mission(World.drawn(task, rng))
    masts = misleading_register(mission.knowledge.masts, rng) if is_misled else mission.knowledge.masts
    skyline = FollowingSkyline() if knows_masts else None
    snapshots = []
    for moment in np.sort(rng.uniform(0, min(task.rules.total_rounds, _MAX_ROUNDS), _SNAPSHOTS)):
        navigation = mission.navigation
        knowledge = mission.knowledge
        while True:
            route = plan_route(knowledge, knowledge.outage_probability, beam=2)
            last = navigation.round == int(moment)
            for cell in route[: int(moment % 1 * len(route))] if last else route:
                mission.fly(navigation.lattice.flat(cell))
            if last:
                break
        snapshots.append(_snapshot(mission, replace(knowledge.samples, masts=masts), skyline))
    return np.array(snapshots, np.float16)


def reoriented(example: Floats, rng: np.random.Generator) -> Floats:
    """The example under a random symmetry of the ground plan."""
    example = example[..., :: rng.choice([1, -1]), :: rng.choice([1, -1])]
    return example.swapaxes(-1, -2) if example.shape[-1] == example.shape[-2] and rng.random() < 0.5 else example


def sometimes_without_heights(example: Floats, rng: np.random.Generator) -> Floats:
    """Hide the heights at random, in one example or several."""
    if rng.random() >= _WITHOUT_HEIGHTS:
        return example
    example = example.copy()
    example[..., HAS_HEIGHT : HEIGHT + 1, :, :, :] = 0
    return example


def _snapshot(mission: Mission, samples: Samples, skyline: FollowingSkyline | None) -> Floats:
    truth = mission.world.truth
    base, channels = inputs_of(samples, skyline)
    counted = truth.real & ~samples.measured
    error = np.where(counted, (truth.sinr_db - base.estimate_db) / SCALE_DB, 0)
    targets = np.array([error, mission.world.outage(), counted])
    return np.concatenate([channels, targets.transpose(0, 3, 1, 2)])
