"""Flying the official protocol: what `ckm-eval --suite` and `run_suite` share."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from ckm_baselines.evaluation.executor import WorkerPool
from ckm_baselines.policies.baselines import ORACLES
from ckm_baselines.policies.facts import facts_of
from ckm_baselines.policies.spec import PolicySpec
from ckm_baselines.report.evaluation import write_numbers
from ckm_baselines.report.experiment import Experiment, Failures, Part, dated_folder
from ckm_baselines.report.findings import KEPT_STORED, urgent
from ckm_baselines.report.request import Request
from ckm_baselines.report.summary import Assessed
from ckm_baselines.suite import results
from ckm_baselines.suite.leaderboard import brief_table
from ckm_baselines.suite.protocol import study_of
from ckm_baselines.suite.references import Flown
from ckm_baselines.suite.standings import Standing
from ckm_gym import InputError, __version__
from ckm_gym.kit.basics import read_versioned_json, require_vacant, say, warn, write_json
from ckm_gym.kit.tasks import TASKS, core_tasks, named_task


def chosen_tasks(names: Iterable[str] | str | None) -> list[str]:
    """Check some tasks' names, and put them in the suite's order. The default is the core tasks."""
    given = [names] if isinstance(names, str) else list(names or core_tasks(0))
    chosen = [named_task(name) for name in given]
    if any(task.version for task in chosen):
        raise InputError("The suite has references for the tasks of v0 alone. Fly one of v1 with --task.")
    return [name for name, task in TASKS.items() if task in chosen]


class Suite(Experiment):
    """The official protocol: a folder for each task, and the scores beside them."""

    def __init__(self, by_task: Mapping[str, list[PolicySpec]], out: Path | None, request: Request) -> None:
        folder = out or dated_folder("suite")
        parts = [Part(folder / task, [study_of(task, specs)], task) for task, specs in by_task.items()]
        super().__init__(folder, parts, request)
        self._tasks = list(by_task)

    def check(self, pool: WorkerPool) -> None:
        """A stored result may gain tasks, but not lose any."""
        manifest = self.folder / results.MANIFEST
        if not manifest.exists():
            require_vacant(self.folder)
        elif dropped := read_versioned_json(manifest, results.FORMAT_VERSION).get("tasks", {}).keys() - self._tasks:
            names = ", ".join(sorted(dropped))
            raise InputError(f"{self.folder} holds a result on {names} too. Name those, or choose another --out.")
        super().check(pool)

    def begin(self) -> None:
        """Record the tasks."""
        tasks = {task: TASKS[task].full_name for task in self._tasks}
        manifest = {"format_version": results.FORMAT_VERSION, "ckm_gym": __version__, "tasks": tasks}
        write_json(self.folder / results.MANIFEST, manifest)

    def report(self, assessed: list[Assessed], failures: Failures) -> list[Standing]:
        """Write the scores. Returns the standings, in which a policy that failed on any task has no place."""
        by_task = dict(zip(self._tasks, assessed, strict=False))
        warnings = []
        for task, result in by_task.items():
            write_numbers([result], self.folder / task)
            warnings += [f"{task}: {text}" for text in urgent(result.study, result.outcome, result.rounds)]
        warnings += [f"{policy} failed and is left out: {reason}" for policy, reason in failures.items()]
        labels = dict.fromkeys(spec.label for spec in self.parts[0].studies[0].policies)
        standings = [_standing(label, by_task) for label in labels if label not in failures]
        if standings:
            notices = warnings + _notices(standings, self.request)
            results.write_results(self.folder, standings, notices, self.request.command)
            brief_table(standings).print()
            say("", *map(results.verdict, standings), "", f"Report: {self.folder / 'report.html'}")
        for message in warnings:
            warn(message)
        return standings


def _standing(label: str, assessed: Mapping[str, Assessed]) -> Standing:
    flown = {}
    sources = set[str]()
    for task, (study, _, rounds, *_) in assessed.items():
        runs = [spec for spec in study.policies if spec.label == label]
        flown[task] = Flown.of(rounds[rounds["policy"] == label], [facts_of(spec, study.task) for spec in runs])
        sources |= {spec.source for spec in runs}
    return Standing(label, flown, min(sources & ORACLES.keys(), default=""))


def _notices(standings: list[Standing], request: Request) -> list[str]:
    found = [KEPT_STORED] if request.keep_stored else []
    for standing in standings:
        if standing.is_oracle:
            found.append(f"{standing.label} sees the true map, and does not compete.")
        if standing.facts["training_steps"] and standing.runs == 1:
            found.append(f"The intervals of {standing.label} rest on one run, and leave out any luck of training.")
        if standing.facts["training_steps"] is None:
            found.append(
                f"{standing.label} does not say how long it was trained. Set its `training_steps`, to 0 if never."
            )
    if "mapping" in standings[0].flown:
        found.append("On mapping, the reward and the MSE are those of Kriging on the readings, whatever the estimator.")
    return found
