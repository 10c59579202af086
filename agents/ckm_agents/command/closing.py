"""The comparison that ends `ckm-train`: each run on its own task, beside baselines on that task."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from pathlib import Path
from typing import Any, NamedTuple

from ckm_agents.rl.validation import baseline_reward
from ckm_agents.runs import folder as runs
from ckm_agents.runs.config import TrainConfig
from ckm_agents.runs.maps import tested_on
from ckm_baselines.evaluation import folder as stored
from ckm_baselines.evaluation.executor import Crew, Failure
from ckm_baselines.evaluation.study import Study, fly, jobs_of
from ckm_baselines.policies import PolicySpec, parse_policies, try_out
from ckm_baselines.report.comparison import check_metrics, compare_and_report
from ckm_baselines.report.request import Learning, Request
from ckm_baselines.seeds import FIRST_EVALUATION_SEED
from ckm_gym.referee import KRIGING
from ckm_gym.toolkit import console, exclusive, plugins, unknown_name

BASELINES = ("random", "shortest", "spp", "tsp", "spp-risk", "oracle")
_FIRST_RELEASE_BASELINES = ("random", "shortest", "spp", "spp-risk", "oracle")
_FLEET_BASELINES = ("guide", "fleet-split", "fleet-risk", "fleet-oracle")
_OF_THE_AGENT = {
    "estimator",
    "observation",
    "view_radius",
    "team_share",
}  # Runs that differ in these alone share a task.
_MOST_LINES = 6  # Baselines in the figure of learning.

Configs = dict[Path, TrainConfig]


class _Task(NamedTuple):
    """The runs of one task, by their label in the report, and what they are compared with."""

    agents: dict[Path, PolicySpec]
    baselines: Study
    parts: dict[str, tuple[str, str]]
    lines: dict[tuple[Path, str], Callable[..., float]]  # The baselines' validation, by a run's folder and their name.


@dataclass(frozen=True)
class Closing:
    """What the comparison was asked to be. No `baselines` means the usual ones."""

    out: Path
    baselines: Sequence[str] | None
    episodes: int
    request: Request

    def check(self, configs: Collection[TrainConfig]) -> None:
        """Refuse before training what would fail after it."""
        labels = {
            spec.label
            for spec in parse_policies(BASELINES + _FLEET_BASELINES if self.baselines is None else self.baselines)
        }
        for name in sorted(set(self.request.references) - labels):
            raise unknown_name("reference", name, labels)
        for env in {repr(env): env for env in map(tested_on, configs)}.values():
            try_out(parse_policies(self.baselines or ()), env)
            check_metrics(env, self.request)

    def ahead(self, configs: Configs, crew: Crew) -> dict[Any, Callable[[], Any]]:
        """The work that needs no trained agent. Policies on its estimator wait, to share forecasts with it."""
        if not self.episodes or crew.timeout_s is not None or (self.out / stored.MANIFEST).exists():
            return {}
        jobs: dict[Any, Callable[[], Any]] = {}
        for task in self._tasks(configs):
            for own in jobs_of(task.baselines, self.out, task.baselines.protocol, crew.timeout_s):
                jobs |= {
                    path: partial(fly, job)
                    for path, job in own.items()
                    if "estimator" not in job.spec.settings or job.env.get("uavs", 1) != 1
                }
            jobs = task.lines | jobs
        return jobs

    def compare(self, configs: Configs, crew: Crew, done: dict[Any, Any]) -> bool:
        """Evaluate and report, given what is `done` of the work `ahead`. Returns whether every policy flew."""
        tasks = self._tasks(configs)
        if len(tasks) > 1 and stored.version_of(self.out) < 3:
            with exclusive(self.out):
                earlier = stored.set_aside(self.out)
            console().print(f"The earlier evaluation flew every run on one task, and is moved whole to {earlier}.")
        lines = {key: job for task in tasks for key, job in task.lines.items() if key not in done}
        limited = [partial(job, crew.timeout_s) for job in lines.values()]
        done = done | {list(lines)[n]: score for n, score in crew.run(call, limited)}
        request = replace(
            self.request,
            command=runs.read_command(next(iter(configs))),
            is_held_out=all(config.test_map for config in configs.values()),
            parts=tasks[0].parts,
            learning=[_learning(task, configs, done) for task in tasks],
        )
        studies = [
            replace(task.baselines, policies=[*task.agents.values(), *task.baselines.policies]) for task in tasks
        ]
        return not compare_and_report(studies, self.out, crew, request, done)[1]

    def _tasks(self, configs: Configs) -> list[_Task]:
        envs = {folder: tested_on(config) for folder, config in configs.items()}
        usual = {"outage_model": "exact"}
        names = dict.fromkeys(name for env in envs.values() for name in env if name not in _OF_THE_AGENT)
        swept = [name for name in names if len({repr((usual | env).get(name)) for env in envs.values()}) > 1]
        groups: dict[str, Configs] = {}
        for folder, env in envs.items():
            groups.setdefault(repr([(usual | env).get(name) for name in swept]), {})[folder] = configs[folder]
        return [self._task(group, swept) for group in groups.values()]

    def _task(self, configs: Configs, swept: list[str]) -> _Task:
        (first, config), *_ = configs.items()
        envs, agents = [tested_on(one) for one in configs.values()], {}
        env = {name: value for name, value in envs[0].items() if all(other.get(name) == value for other in envs)}
        for folder, own in configs.items():
            point = [part for part in folder.relative_to(self.out).parts if not part.startswith("seed-")]
            label = " ".join([own.algo, *(_without(swept, own, part) for part in point)]).strip()
            settings = {"estimator": own.estimator} if "estimator" in own.env.keys() - env.keys() else {}
            agents[folder] = PolicySpec(label, plugins.RUN_FOLDER, settings | {"path": str(folder.resolve())})
        baselines, parts = list(_FIRST_RELEASE_BASELINES if stored.is_first_release(self.out) else BASELINES), {}
        lines = ["spp-risk", "oracle"]
        if config.is_fleet:  # All on the agent's estimator, which the oracle has no use for.
            shared = "" if "estimator" in env or config.estimator in KRIGING else f",estimator={config.estimator}"
            baselines = [f"{name}{shared * (name != 'fleet-oracle')},label={name}" for name in _FLEET_BASELINES]
            lines, agent = baselines[1:], agents[first].label
            parts = {"the split rule": ("fleet-split", "guide"), "reinforcement learning": (agent, "fleet-split")}
        elif config.algo == "guided-ppo" and len({spec.label for spec in agents.values()}) == 1:
            estimator = None if "estimator" in env or config.estimator in KRIGING else config.estimator
            parts = _parts(agents[first].label, "guide" + ",bold=true" * config.guided.bold, estimator)
            baselines += [label for _, label in parts.values()]
            lines.insert(0, parts["reinforcement learning"][1])
        seeds = list(range(FIRST_EVALUATION_SEED, FIRST_EVALUATION_SEED + self.episodes))
        specs = parse_policies(baselines if self.baselines is None else self.baselines)
        lines = [] if config.algo == "belief" else lines if self.baselines is None else list(self.baselines)
        validations: Any = {(first, text): partial(baseline_reward, config, text) for text in lines[:_MOST_LINES]}
        return _Task(
            agents, Study(specs, seeds, env, point={name: env.get(name) for name in swept}), parts, validations
        )


def _without(swept: list[str], config: TrainConfig, folder_name: str) -> str:
    """The name of a sweep's folder, less the settings of the task, which the report has as a column."""
    for name in swept:
        folder_name = folder_name.replace(runs.folder_name({f"env.{name}": config.env.get(name)}), "")
    return re.sub("__+", "_", folder_name).strip("_")


def _learning(task: _Task, configs: Configs, done: dict[Any, Any]) -> Learning:
    curves: dict[str, list[list[tuple[int, float]]]] = {}
    for folder, spec in task.agents.items():
        curves.setdefault(spec.label, []).append(runs.read_checkpoint(folder, configs[folder].algo)[1].scores)
    lines = {
        parse_policies([text])[0].label: done[key]
        for key in task.lines
        for text in key[1:]
        if not isinstance(done[key], Failure)
    }
    config = configs[next(iter(task.agents))]
    return Learning(curves, lines, "validation loss, negated" if config.algo == "belief" else "validation reward")


def _parts(agent: str, guide: str, own_estimator: str | None) -> dict[str, tuple[str, str]]:
    """From `spp-risk` to the agent, one change at a time."""
    parts, untrained = {"the guide, with no learning": (guide, "spp-risk")}, guide
    if own_estimator is not None:
        untrained = f"{guide},estimator={own_estimator}"
        parts["the estimator, trained beforehand"] = untrained, guide
    return parts | {"reinforcement learning": (agent, untrained), "all together": (agent, "spp-risk")}
