"""The `ckm_gym.policies` entry points."""

from pathlib import Path
from typing import Any

import torch

from ckm_agents.algorithms.table import algorithm_of
from ckm_agents.estimators.loading import PRETRAINED_BELIEF
from ckm_agents.runs import folder as runs
from ckm_gym.kit.basics import unknown_name
from ckm_gym.kit.tasks import TASKS, core_tasks


def pretrained_belief(**settings: Any) -> Any:
    """`pretrained-belief`."""
    return run_folder(str(PRETRAINED_BELIEF), **settings)


def pretrained_guided(**settings: Any) -> Any:
    """`pretrained-guided`."""
    return run_folder(str(runs.PRETRAINED / "guided"), **settings)


def pretrained_fleet(**settings: Any) -> Any:
    """`pretrained-fleet`."""
    return run_folder(str(runs.PRETRAINED / "fleet"), **settings)


def pretrained_ppo(**settings: Any) -> Any:
    """`pretrained-ppo`."""
    return run_folder(str(runs.PRETRAINED / "ppo"), **settings)


def pretrained_sensing(**settings: Any) -> Any:
    """`pretrained-sensing`."""
    return run_folder(str(runs.PRETRAINED / "sensing"), **settings)


def pretrained_sensing_v1(task: str = "explore-v1", **settings: Any) -> Any:
    """`pretrained-sensing-v1`: the best run of `sensing-ppo` on a task."""
    return _best_on_v1("sensing-ppo", task, settings)


def pretrained_raw_v1(task: str = "explore-v1", **settings: Any) -> Any:
    """`pretrained-raw-v1`: the best run of `raw-ppo` on a task."""
    return _best_on_v1("raw-ppo", task, settings)


def _best_on_v1(algo: str, task: str, settings: dict[str, Any]) -> Any:
    if task not in core_tasks(1):
        raise unknown_name("task of the shipped weights", task, core_tasks(1))
    return run_folder(str(runs.PRETRAINED / "v1" / algo / (TASKS[task].trained_on or task)), **settings)


def run_folder(path: str, **settings: Any) -> Any:
    """The best checkpoint of a run, on the CPU whatever it was trained on."""
    folder = Path(path)
    config = runs.read_config(folder)
    torch.set_num_threads(1)  # Episodes run side by side in processes, and sums then round alike everywhere.
    algorithm = algorithm_of(config)
    policy = algorithm.load(folder, **settings)
    vars(policy).update(
        training_steps=runs.steps_trained(folder, config),
        weight_files=sorted(folder.rglob(runs.RUN_WEIGHTS)),
        inner_estimator=algorithm.inner_estimator,
    )
    return policy
