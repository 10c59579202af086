"""From what a user gave to the policy, or the training runs, that fly each task."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ckm_baselines.policies.baselines import BASELINES
from ckm_baselines.policies.spec import PolicySpec, specs_of
from ckm_gym import InputError
from ckm_gym.kit.basics import source_and_settings, split_commas
from ckm_gym.kit.tasks import TASKS, is_task, named_task

_PLACEHOLDER = "{task}"


def entrants(policies: Any, tasks: Sequence[str]) -> dict[str, list[PolicySpec]]:
    """The runs that fly each task. `policies` are one policy, or several by label; any may be one for each task."""
    is_by_label = isinstance(policies, Mapping) and not _is_by_task(policies)
    labelled = list(policies.items()) if is_by_label else [(None, policies)]
    if not labelled:
        raise InputError("Give a policy, as in run_suite('spp-risk'), or several by label.")
    found: dict[str, list[PolicySpec]] = {task: [] for task in tasks}
    for label, policy in labelled:
        by_task = {task: specs_of(_for_task(policy, task)) for task in tasks}
        label = _label_of(policy, [spec for specs in by_task.values() for spec in specs]) if label is None else label
        for task, specs in by_task.items():
            found[task] += [replace(spec, label=str(label)) for spec in specs]
    return found


def _is_by_task(given: Any) -> bool:
    return isinstance(given, Mapping) and bool(given) and all(map(is_task, given))


def _label_of(policy: Any, specs: list[PolicySpec]) -> str:
    if isinstance(policy, str | os.PathLike):
        text = os.fspath(policy)
        return str(source_and_settings(text)[1].get("label", text)) if ",label=" in text else text
    return (
        specs[0].label if len({spec.label for spec in specs}) == 1 or not _is_by_task(policy) else "one for each task"
    )


def _for_task(policy: Any, task: str) -> Any:
    """A task that has only a test split takes the policy of the task to train on, unless it has one of its own."""
    names = list(filter(None, (task, TASKS[task].trained_on)))
    if isinstance(policy, Mapping):
        by_name = {named_task(key).name if is_task(key) else key: value for key, value in policy.items()}
        for name in (name for name in names if name in by_name):
            return by_name[name]
        raise InputError(f"No policy is given for {task}. Add one for {names[-1]}, or name the tasks to fly.")
    if isinstance(policy, list):
        return [_for_task(run, task) for run in policy]
    if not isinstance(policy, str | os.PathLike):
        return policy
    source, *settings = split_commas(text := os.fspath(policy))
    if source not in BASELINES and any(os.path.isdir(Path(source, name)) for name in TASKS):  # noqa: PTH112
        text = ",".join([f"{source}/{_PLACEHOLDER}", *settings])
    if _PLACEHOLDER not in text:
        return policy
    texts = [text.replace(_PLACEHOLDER, name) for name in names]
    return max(texts, key=_paths_that_exist)


def _paths_that_exist(policy: str) -> int:
    return sum(os.path.exists(part.rpartition("=")[2]) for part in split_commas(policy))  # noqa: PTH110 (never raises)
