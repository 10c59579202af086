"""Reference flights as a Minari data set, for offline RL."""

import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import gymnasium
import numpy as np

from ckm_baselines.evaluation.episode import paths_by_round
from ckm_baselines.evaluation.study import Job, fly
from ckm_baselines.policies.following import move_along
from ckm_baselines.policies.spec import parse_policy
from ckm_baselines.suite.protocol import OFFICIAL
from ckm_baselines.suite.references import paths_of, references_of
from ckm_gym import InputError, __version__
from ckm_gym.kit.basics import plugins, progress, unknown_name
from ckm_gym.kit.tasks import TASKS, Task, named_task


def export(task: str, policy: str, split: str, episodes: int | None, observation: str) -> Any:
    """The shipped flights are those of the test split. In another one, the policy flies anew."""
    try:
        import minari
    except ModuleNotFoundError as error:
        raise plugins.missing_extra("A data set", "minari", error) from error
    task = named_task(task).name
    published = named_task(task).episodes
    if Task({"task": task, "split": split}).rules.uavs > 1:
        raise InputError("Minari holds the episodes of one agent, and so none of a fleet. Choose another task.")
    if policy not in references_of(task):
        raise unknown_name(f"reference policy of {task}", policy, references_of(task))
    if not 1 <= (episodes := published if episodes is None else episodes) <= (published if split == "test" else 10**6):
        raise InputError(f"{task} has from 1 to {published} published episodes. For more, add --split train.")
    name = "".join(mark if mark.isalnum() else "-" for mark in policy).strip("-")
    dataset_id = f"ckm/{TASKS[task].ability}/{name}-{split}-{observation}-v{named_task(task).version}"
    if dataset_id in minari.list_local_datasets():
        raise InputError(f"The data set {dataset_id} exists and is left as it is. Remove it with `minari delete`.")
    is_free = references_of(task)[policy].track == "free"
    env_id = "CKMWaypoint-v1" if is_free else TASKS[task].gymnasium_id
    env = minari.DataCollector(
        gymnasium.make(f"ckm_gym:{env_id}", task=task, split=split, observation=observation), record_infos=True
    )
    with progress("episodes", episodes) as bar:
        for seed, paths in enumerate(_flights(task, policy, split, episodes)):
            env.reset(seed=seed)
            for (path,) in paths:
                for action in np.array(path[1:]) if is_free else _moves(path):
                    env.step(action)
            bar.done += 1
    description = f"{policy} on the {split} split of {TASKS[task].full_name}, by ckm-gym {__version__}."
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # It would like an author and an address.
        return env.create_dataset(dataset_id, algorithm_name=policy, description=description)


def _flights(task: str, policy: str, split: str, episodes: int) -> Iterator[list[list[Any]]]:
    if split == "test":
        return iter(paths_of(task, policy)[:episodes])
    (spec,) = parse_policy(policy)
    flown = Task({"task": task, "split": split})
    return (paths_by_round(fly(Job(spec, seed, flown, OFFICIAL, None)).rows) for seed in range(episodes))


def _moves(path: list[list[int]]) -> Iterator[int]:
    for start, end in pairwise(path):
        leg = np.subtract(end, start)
        yield from [move_along(np.sign(leg))] * int(np.abs(leg).sum())
