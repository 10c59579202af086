"""Flying the official protocol: what `ckm-eval --suite` and `run_suite` share."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from ckm_baselines.evaluation.executor import WorkerPool
from ckm_baselines.policies.spec import PolicySpec
from ckm_baselines.report.evaluation import write_numbers
from ckm_baselines.report.experiment import Experiment, Failures, Part, dated_folder
from ckm_baselines.report.request import Request
from ckm_baselines.report.summary import Assessed
from ckm_baselines.suite import results
from ckm_baselines.suite.leaderboard import brief_table
from ckm_baselines.suite.page import write_suite_page
from ckm_baselines.suite.protocol import study_of
from ckm_baselines.suite.standings import Standing
from ckm_gym import InputError
from ckm_gym.kit.basics import read_versioned_json, require_vacant, say, unknown_name, warn, write_json, write_rows
from ckm_gym.kit.tasks import TASKS, core_tasks, named_task

_VERSIONS = {"v0": 0, "v1": 1}


def names_tasks(word: str) -> bool:
    """Whether a word is meant for a task or a version of the suite, though it may be an unknown one."""
    ability = re.sub(r"-v\d+$", "", word)
    return bool(re.fullmatch(r"v\d+", word)) or any(task.ability == ability for task in TASKS.values())


def chosen_tasks(names: Iterable[str] | str | None) -> list[str]:
    """Check some tasks' names, and put them in the suite's order. `v1` stands for its core tasks, as does `v0`."""
    chosen = set()
    for name in [names] if isinstance(names, str) else list(names or ["v0"]):
        if re.fullmatch(r"v\d+", str(name)) and name not in _VERSIONS:
            raise unknown_name("version of the suite", name, _VERSIONS)
        chosen |= set(core_tasks(_VERSIONS[name])) if str(name) in _VERSIONS else {named_task(name).name}
    return [name for name in TASKS if name in chosen]


class Suite(Experiment):
    """The official protocol: a folder for each task, and the scores beside them."""

    def __init__(self, by_task: Mapping[str, list[PolicySpec]], out: Path | None, request: Request) -> None:
        folder = out or dated_folder("suite")
        parts = [Part(folder / task, [study_of(task, specs)], task) for task, specs in by_task.items()]
        super().__init__(folder, parts, request)
        self._tasks = list(by_task)

    def check(self, pool: WorkerPool) -> None:
        """A stored result may gain tasks, but not lose any."""
        if len({TASKS[task].version for task in self._tasks}) > 1:
            raise InputError("A result is on one version of the suite, and a bare name means v0. Add -v1 to each task.")
        manifest = self.folder / results.MANIFEST
        if not manifest.exists():
            require_vacant(self.folder)
        elif dropped := read_versioned_json(manifest, results.FORMAT_VERSION).get("tasks", {}).keys() - self._tasks:
            names = ", ".join(sorted(dropped))
            raise InputError(f"{self.folder} holds a result on {names} too. Name those, or choose another --out.")
        super().check(pool)

    def begin(self) -> None:
        """Record the tasks."""
        write_json(self.folder / results.MANIFEST, results.manifest_of(self._tasks))

    def report(self, assessed: list[Assessed], failures: Failures) -> list[Standing]:
        """Write the scores. Returns the standings, in which a policy that failed on any task has no place."""
        by_task = dict(zip(self._tasks, assessed, strict=False))
        for task, result in by_task.items():
            write_numbers([result], self.folder / task)
        warnings = results.warnings_of(by_task)
        warnings += [f"{policy} failed and is left out: {reason}" for policy, reason in failures.items()]
        standings = results.standings_of(by_task) if len(by_task) == len(self._tasks) else []
        if standings:
            notices = warnings + results.notices_of(standings, self.request.keep_stored)
            summary = results.summary_of(standings, notices, self.request.command)
            write_rows(self.folder / results.SCORES, results.score_rows(standings))
            write_rows(self.folder / results.DIFFERENCES, results.difference_rows(standings))
            write_json(self.folder / "summary.json", summary)
            write_suite_page(self.folder, standings, summary)
            brief_table(standings).print()
            say("", *summary["verdict"], "", f"Report: {self.folder / 'report.html'}")
            if not standings[0].version:
                say("That was v0, the paper's world. The benchmark is v1: --suite v1.")
        for message in warnings:
            warn(message)
        return standings
