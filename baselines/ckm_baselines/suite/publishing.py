"""Flying the reference policies, to make the shipped flights."""

from pathlib import Path
from typing import Any

import pandas as pd

from ckm_baselines.evaluation.rounds import to_frame
from ckm_baselines.evaluation.study import Outcome, Study
from ckm_baselines.policies.facts import Facts, facts_of
from ckm_baselines.policies.spec import parse_policies
from ckm_baselines.report.experiment import Experiment, Failures, Part
from ckm_baselines.report.request import Request
from ckm_baselines.suite.protocol import entries_of, study_of
from ckm_baselines.suite.references import file_of, write_flights
from ckm_gym import InputError


class ReferenceFlights(Experiment):
    """One task's references. Their episodes are kept in a folder beside the archive, so that a rerun continues."""

    def __init__(self, task: str, out: Path) -> None:
        study = study_of(task, parse_policies(entries_of(task).values()))
        super().__init__(out / task, [Part(out / task, [study])], Request("ckm-references fly"))
        self._task = task

    def assess(self, study: Study, outcome: Outcome) -> tuple[pd.DataFrame, dict[str, Facts]]:
        """The archive needs only the rounds, and what each policy brings."""
        return to_frame(outcome.rows), {spec.label: facts_of(spec, study.task) for spec in study.policies}

    def report(self, assessed: list[Any], failures: Failures) -> Path:
        """Write the archive, and return its path."""
        for policy, reason in failures.items():
            raise InputError(f"{policy} failed on {self._task}: {reason}")
        ((rounds, facts),) = assessed
        write_flights(self._task, self.folder.parent, rounds, facts)
        return file_of(self._task, self.folder.parent)
