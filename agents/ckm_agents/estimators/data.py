"""Training examples for the belief: what a flying UAV knew, beside the truth."""

from typing import Any

import numpy as np

from ckm_agents.estimators.network import HAS_HEIGHT, HEIGHT, SCALE_DB, encode
from ckm_agents.runs.config import TrainConfig
from ckm_agents.runs.variety import varied_settings
from ckm_baselines import plan_route
from ckm_gym.kit.basics import Floats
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


def varied_task(grid: int, config: TrainConfig, rng: np.random.Generator) -> Task:
    """A task on one of the grids, in a city of the varied family."""
    pattern = {"mask": "random"} if grid and rng.random() < 0.5 else {}
    is_empty = config.belief.empty_share and rng.random() < config.belief.empty_share
    settings = varied_settings(rng) | _GRIDS[grid] | pattern | (_EMPTY if is_empty else {})
    return kriged_task(Task(settings | config.env))


def kriged_task(task: Task) -> Task:
    """A task on Kriging, which is what the network corrects.

    On a survey only real cells are targets. Drawn ones are readings as any others, as they are in an episode.
    """
    return task if task.estimator.is_kriging else task.with_settings(estimator="local")


def examples(task: Task, rng: np.random.Generator) -> Floats:
    """Snapshots [snapshot, channel, z, x, y] at random moments of a mission flown by a quick risk-aware planner."""
    mission = Mission(World.drawn(task, rng))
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
        snapshots.append(_snapshot(mission))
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


def _snapshot(mission: Mission) -> Floats:
    knowledge = mission.knowledge
    truth = mission.world.truth
    counted = truth.real & ~knowledge.measured
    error = np.where(counted, (truth.sinr_db - knowledge.estimate_db) / SCALE_DB, 0)
    targets = np.array([error, mission.world.outage(), counted])
    samples = knowledge.samples
    return np.concatenate([encode(samples, samples.kriging()), targets.transpose(0, 3, 1, 2)])
