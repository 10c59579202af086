"""Flying the reference policies, to make the shipped flights."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ckm_baselines.evaluation.rounds import to_frame
from ckm_baselines.evaluation.study import Outcome, Study
from ckm_baselines.policies.facts import Facts, facts_of
from ckm_baselines.policies.spec import PolicySpec, parse_policies, parse_policy
from ckm_baselines.report.experiment import Experiment, Failures, Part
from ckm_baselines.report.request import Request
from ckm_baselines.seeds import FIRST_VALIDATION_SEED
from ckm_baselines.suite.protocol import AGENTS_OF_V1, BESIDE_AGENTS, study_of
from ckm_baselines.suite.references import file_of, write_flights
from ckm_gym import InputError
from ckm_gym.kit.tasks import TASKS

_VALIDATED = {"explore-v1": 16}  # Episodes that `ckm-train` then need not fly for its figure of learning.


class ReferenceFlights(Experiment):
    """Some rows of one task. Their episodes are kept in a folder beside the archive, so that a rerun continues."""

    def __init__(self, task: str, entries: dict[str, str], out: Path, runs: Path | None = None) -> None:
        """`runs` holds the agents of v1 as ALGO/TASK. Without it, only their shipped best runs fly."""
        by_policy = {policy: _specs(task, label, policy, runs) for label, policy in entries.items()}
        studies = [study_of(task, [spec for specs in by_policy.values() for spec in specs])]
        if task in _VALIDATED:
            lines = parse_policies(entries[label] for label in BESIDE_AGENTS[1:])
            seeds = list(range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + _VALIDATED[task]))
            studies.append(replace(studies[0], policies=lines, seeds=seeds))
        super().__init__(out / task, [Part(out / task, studies)], Request("ckm-references fly"))
        self._task = task

    def assess(self, study: Study, outcome: Outcome) -> tuple[pd.DataFrame, dict[str, list[Facts]]]:
        """The archive needs only the rounds, and what each policy brings."""
        facts = defaultdict(list)
        for spec in study.policies:
            facts[spec.label].append(facts_of(spec, study.task))
        return to_frame(outcome.rows), facts

    def report(self, assessed: list[Any], failures: Failures) -> Path:
        """Write the archive, and return its path."""
        for policy, reason in failures.items():
            raise InputError(f"{policy} failed on {self._task}: {reason}")
        (rounds, facts), *validated = assessed
        validation = {
            str(policy): flown.groupby("seed")["reward"].mean().tolist()
            for its_rounds, _ in validated
            for policy, flown in its_rounds.groupby("policy")
        }
        write_flights(self._task, self.folder.parent, rounds, facts, validation)
        return file_of(self._task, self.folder.parent)


def _specs(task: str, label: str, policy: str, runs: Path | None) -> list[PolicySpec]:
    if runs is None or label not in AGENTS_OF_V1:
        return parse_policy(policy)
    trained = runs / label / (TASKS[task].trained_on or task)
    return [replace(spec, label=policy) for spec in parse_policy(str(trained))]
