"""The comparison that ends `ckm-train`: each run on its own task, beside baselines on that task."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from ckm_agents.algorithms.table import algorithm_of
from ckm_agents.rl.validation import baseline_reward
from ckm_agents.runs import folder as runs
from ckm_agents.runs.algorithm import Algorithm, References
from ckm_agents.runs.config import TrainConfig
from ckm_agents.runs.maps import overlaps, tested_on
from ckm_baselines.evaluation import folder as stored
from ckm_baselines.evaluation.backlog import Backlog
from ckm_baselines.evaluation.episode import USUAL, Episode
from ckm_baselines.evaluation.executor import Failure, WorkerPool
from ckm_baselines.evaluation.learning import Learning
from ckm_baselines.evaluation.study import Job, Recording, Study, try_out_on
from ckm_baselines.policies.baselines import BASELINES
from ckm_baselines.policies.spec import PolicySpec, parse_policies
from ckm_baselines.report.comparison import Comparison
from ckm_baselines.report.experiment import check_metrics, conduct
from ckm_baselines.report.request import REFERENCES, Request
from ckm_baselines.seeds import FIRST_EVALUATION_SEED
from ckm_baselines.suite.references import deciding_s, paths_of, references_of, validation_rewards
from ckm_gym.kit.basics import console, exclusive, field_names, plugins, unknown_name
from ckm_gym.kit.tasks import TASKS, Presentation, Task

_OF_THE_AGENT = {"estimator", "cities", *field_names(Presentation)}  # Runs that differ in these alone share a task.
_USUAL_EPISODES = 100
_MOST_LINES = 6  # Baselines in the figure of learning.

Configs = dict[Path, TrainConfig]
_Value = TypeVar("_Value")


class _Group(NamedTuple):
    """The runs of one task, and what they are compared with."""

    configs: Configs
    agents: dict[Path, PolicySpec]
    references: References
    study: Study


class _AfterTraining(Comparison):
    """A comparison in a run's own folder."""

    def check(self, pool: WorkerPool) -> None:
        """`FinalEvaluation.check` has done that, before the training."""


@dataclass(frozen=True)
class FinalEvaluation:
    """What the comparison was asked to be. No `baselines` means those that the algorithm names."""

    out: Path
    baselines: Sequence[str] | None
    episodes: int | None  # None for a task of v1's official ones, and otherwise a hundred.
    request: Request

    def check(self, configs: Collection[TrainConfig], pool: WorkerPool) -> None:
        """Refuse before training what would fail after it."""
        named = parse_policies(self.baselines or ())
        defaults = (spec for config in configs for spec in algorithm_of(config).references(False).baselines)
        labels = {spec.label for spec in (defaults if self.baselines is None else named)}
        if unknown := set(self.request.references) - labels:
            raise unknown_name("reference", min(unknown), labels)
        for task in dict.fromkeys(map(tested_on, configs)):
            try_out_on(pool, named, task)
            check_metrics(task, self.request)

    def baseline_jobs(self, configs: Configs, pool: WorkerPool) -> dict[Path, Job]:
        """The baselines' episodes, which idle workers can fly during training. That saves a seventh of the main job."""
        if self.episodes == 0 or pool.timeout_s is not None or (self.out / stored.MANIFEST).exists():
            return {}
        studies = [replace(group.study, policies=group.references.baselines) for group in self._groups(configs)]
        return Backlog(studies, self.out, pool).jobs

    def compare(self, configs: Configs, pool: WorkerPool, flown: dict[Path, Episode]) -> bool:
        """Evaluate the trained runs, given what was `flown` of `baseline_jobs`. Returns whether every policy flew."""
        groups = self._groups(configs)
        if len(groups) > 1 and "ckm-train --sweep" in stored.manifest_of(self.out).replaced_for:
            with exclusive(self.out):
                earlier = stored.set_aside(self.out)
            console().print(f"The earlier evaluation flew every run on one task, and is moved whole to {earlier}.")
        planners_to_beat = [group.references.strongest.label for group in groups]
        request = replace(
            self.request,
            command=runs.read_command(next(iter(configs))),
            references=self.request.references or list(dict.fromkeys([*REFERENCES, *planners_to_beat])),
            is_held_out=all(config.test_map for config in configs.values()),
            overlaps=overlaps(configs.values()),
        )
        studies = [replace(group.study, learning=_learning(group, pool)) for group in groups]
        comparison = _AfterTraining(studies, self.out, request)
        comparison.flown = flown
        _, failures = conduct(comparison, pool)
        return not failures

    def _groups(self, configs: Configs) -> list[_Group]:
        swept = _swept_settings(configs)
        return [self._group(of_one_task, swept) for of_one_task in _by_task(configs, swept)]

    def _group(self, configs: Configs, swept: list[str]) -> _Group:
        task = _shared_task(configs)
        agents = {folder: self._agent(folder, config, task, swept) for folder, config in configs.items()}
        references = self._references(configs, agents, task)
        shipped = _shipped_name(task)
        usual_episodes = _USUAL_EPISODES if shipped is None else TASKS[shipped].episodes
        study = Study(
            policies=[*agents.values(), *references.baselines],
            seeds=list(range(FIRST_EVALUATION_SEED, FIRST_EVALUATION_SEED + (self.episodes or usual_episodes))),
            task=task,
            point={name: task.given.get(name) for name in swept},
            parts=_parts_of_the_gain(references, _first(agents)),
            recordings={} if shipped is None else _recordings(shipped, references.baselines),
        )
        return _Group(configs, agents, references, study)

    def _agent(self, folder: Path, config: TrainConfig, task: Task, swept: list[str]) -> PolicySpec:
        """A run as a policy. Runs that differ only in their seed get one label."""
        names = [name for name in folder.relative_to(self.out).parts if not name.startswith("seed-")]
        label = " ".join([config.algo, *(_without(swept, config, name) for name in names)]).strip()
        settings = {}
        if "estimator" in config.task.given and "estimator" not in task.given:
            settings["estimator"] = config.task.rules.estimator
        return PolicySpec(label, plugins.RUN_FOLDER, settings | {"path": str(folder.resolve())})

    def _references(self, group: Configs, agents: dict[Path, PolicySpec], task: Task) -> References:
        """Choose the baselines. Several methods get those that suit any algorithm."""
        algorithm = algorithm_of(_first(group))
        if len({agent.label for agent in agents.values()}) == 1:
            references = algorithm.references(task.sets("estimator"))
        else:
            references = Algorithm.references(algorithm, task.sets("estimator"))
        if self.baselines is None:
            return references._replace(baselines=stored.manifest_of(self.out).among_stored(references.baselines))
        named = parse_policies(self.baselines)
        return references._replace(baselines=named, lines=named if references.lines else [])


def _first(by_folder: dict[Path, _Value]) -> _Value:
    return next(iter(by_folder.values()))


def _shipped_name(task: Task) -> str | None:
    """The task of v1 whose shipped flights serve for this one, since no setting differs."""
    name = task.name
    is_official = task.rules.split == "test" and not task.given.keys() & {"estimator", "neighbours"}
    return name if name and TASKS[name].version and is_official else None


def _is_shipped(task: str, spec: PolicySpec) -> bool:
    """A user's baseline may only bear a reference's label."""
    return spec.label in references_of(task) and [spec] == parse_policies([spec.label])


def _recordings(task: str, baselines: list[PolicySpec]) -> dict[str, list[Recording]]:
    if "uavs" in TASKS[task].settings:
        return {}
    return {
        spec.label: [Recording(paths, deciding_s(task, spec.label)) for paths in paths_of(task, spec.label)]
        for spec in baselines
        if _is_shipped(task, spec) and spec.source in BASELINES
    }


def _value_of(name: str, config: TrainConfig) -> str:
    """A setting as it is in force in a run's evaluation, in a form that can be compared."""
    return repr(USUAL.scored(tested_on(config)).value(name))


def _swept_settings(configs: Configs) -> list[str]:
    """The settings of the task in which the runs differ."""
    names = dict.fromkeys(name for config in configs.values() for name in tested_on(config).given)
    return [
        name
        for name in names
        if name not in _OF_THE_AGENT and len({_value_of(name, config) for config in configs.values()}) > 1
    ]


def _by_task(configs: Configs, swept: list[str]) -> list[Configs]:
    groups = defaultdict[tuple[str, ...], Configs](dict)
    for folder, config in configs.items():
        groups[tuple(_value_of(name, config) for name in swept)][folder] = config
    return list(groups.values())


def _shared_task(group: Configs) -> Task:
    """The task of some runs, without the settings in which they differ."""
    first, *others = map(tested_on, group.values())
    differing = [name for name, value in first.given.items() if any(task.given.get(name) != value for task in others)]
    return first.without(differing)


def _parts_of_the_gain(references: References, agent: PolicySpec) -> dict[str, tuple[str, str]]:
    """Specs are compared, since a user's baseline that only bears the usual label would credit the wrong part."""
    flown = [*references.baselines, agent]
    parts = {}
    for name, (has, lacks) in references.parts.items():
        has = has or agent
        if has in flown and lacks in flown:
            parts[name] = has.label, lacks.label
    return parts


def _without(swept: list[str], config: TrainConfig, folder_name: str) -> str:
    """The name of a sweep's folder, less the settings of the task, which the report has as a column."""
    for name in swept:
        folder_name = folder_name.replace(runs.folder_name({f"env.{name}": config.env.get(name)}), "")
    return re.sub("__+", "_", folder_name).strip("_")


def _learning(group: _Group, pool: WorkerPool) -> Learning:
    """Read the runs' curves, and fly some baselines on the same validation seeds."""
    curves = defaultdict(list)
    for folder, config in group.configs.items():
        _, progress = runs.read_checkpoint(folder, config.algo)
        curves[group.agents[folder].label].append(progress.scores)
    algorithm = algorithm_of(_first(group.configs))
    lines = group.references.lines[:_MOST_LINES]
    rewards = {spec.label: _shipped_reward(spec, algorithm.config) for spec in lines}
    unknown = [spec for spec in lines if rewards[spec.label] is None]
    for n, reward in pool.run(partial(baseline_reward, algorithm, timeout_s=pool.timeout_s), unknown):
        rewards[unknown[n].label] = None if isinstance(reward, Failure) else reward
    flown = {label: reward for label, reward in rewards.items() if reward is not None}
    return Learning(dict(curves), flown, algorithm.score_name)


def _shipped_reward(spec: PolicySpec, config: TrainConfig) -> float | None:
    """A baseline's reward on a run's validation seeds, if that is shipped."""
    task = _shipped_name(config.task)
    if task is None or config.wrappers or not _is_shipped(task, spec):
        return None
    rewards = validation_rewards(task, spec.label)[: config.validation_episodes]
    return sum(rewards) / len(rewards) if len(rewards) == config.validation_episodes else None
