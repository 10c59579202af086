"""The one way from what was asked for to a report: check, fly, assess, report. Every command takes it."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from ckm_baselines.evaluation.backlog import Backlog
from ckm_baselines.evaluation.episode import Episode, run_episode
from ckm_baselines.evaluation.executor import WorkerPool
from ckm_baselines.evaluation.folder import MANIFEST
from ckm_baselines.evaluation.metrics import with_own_metrics
from ckm_baselines.evaluation.study import Outcome, Study, check_task, try_out_on
from ckm_baselines.policies.spec import PolicySpec
from ckm_baselines.report.request import REFERENCES, Request
from ckm_gym import InputError
from ckm_gym.kit.basics import exclusive, require_vacant, unknown_name, warn
from ckm_gym.kit.tasks import Task

Failures = dict[str, str]  # Why each policy that failed did so. Such a policy is left out of the report.


class Part(NamedTuple):
    """Studies whose episodes share a folder. An experiment of several parts names each."""

    folder: Path
    studies: Sequence[Study]
    name: str = ""


class Experiment:
    """What a command flies. A subclass says what it makes of the flights."""

    def __init__(self, folder: Path, parts: Sequence[Part], request: Request) -> None:
        self.folder = folder
        self.parts = parts
        self.request = request
        self.flown: dict[Path, Episode] = {}  # Episodes that the command has flown ahead of time, by their file.

    def check(self, pool: WorkerPool) -> None:
        """Refuse at once what cannot work."""
        for part in self.parts:
            if not (part.folder / MANIFEST).exists():
                require_vacant(part.folder)
            _check_studies(part.studies, self.request, pool)

    def begin(self) -> None:
        """Write what the folder needs beside the episodes. Every check has passed by now."""

    def assess(self, study: Study, outcome: Outcome) -> Any:
        """Work out all that the report says of a study."""
        from ckm_baselines.report.summary import assess  # It loads pandas, which a refusal need not wait for.

        return assess(study, outcome, self.request)

    def report(self, assessed: list[Any], failures: Failures) -> Any:
        """Write and print the results, given the studies that any policy finished. Returns what a caller gets."""
        raise NotImplementedError


def conduct(experiment: Experiment, pool: WorkerPool) -> tuple[Any, Failures]:
    """Check an experiment, fly what its folder lacks, and report. Nothing is written until every check has passed."""
    request = experiment.request
    experiment.check(pool)
    with exclusive(experiment.folder):
        backlogs = [Backlog(part.studies, part.folder, pool, request.keep_stored) for part in experiment.parts]
        experiment.begin()
        assessed = []
        failures: Failures = {}
        for number, (part, backlog) in enumerate(zip(experiment.parts, backlogs, strict=True), 1):
            label = f"{part.name} (task {number} of {len(backlogs)})" if part.name else "episodes"
            for study, outcome in zip(part.studies, backlog.fly(label, experiment.flown), strict=True):
                for policy, reason in outcome.failures.items():
                    failures.setdefault(policy, f"on {part.name}, {reason}" if part.name else reason)
                if outcome.rows:
                    outcome.rows = with_own_metrics(outcome.rows, outcome.protocol.scored(study.task), request.metrics)
                    assessed.append(experiment.assess(study, outcome))
            if all(spec.label in failures for study in part.studies for spec in study.policies):
                break
        return experiment.report(assessed, failures), failures


def dated_folder(kind: str) -> Path:
    """Name the folder of a report for which the user has named none."""
    return Path("reports", f"{kind}-{datetime.now():%Y%m%d-%H%M%S}")


def check_metrics(task: Task, request: Request) -> None:
    """Try the user's metrics on one flight."""
    if request.metrics:
        policy, task = PolicySpec.named("shortest").build(task.with_settings(rounds=1, epochs=1, estimator="local"))
        rows = [row | {"policy": "shortest"} for row in run_episode(policy, 0, task).rows]
        with_own_metrics(rows, task, request.metrics)


def _check_studies(studies: Sequence[Study], request: Request, pool: WorkerPool) -> None:
    first = studies[0]
    labels = {spec.label for spec in first.policies}
    if unknown := set(request.references) - set(REFERENCES) - labels:
        raise unknown_name("reference", min(unknown), labels)
    if taken := request.metrics.keys() & first.point.keys():
        raise InputError(f"A metric cannot be named {min(taken)!r}, like the swept setting. Choose another name.")
    warnings = []
    for study in studies:
        try_out_on(pool, study.policies, study.task)
        warnings += check_task(study.task, study.seeds[0])
    for message in dict.fromkeys(warnings):
        warn(message)
    check_metrics(first.task, request)
