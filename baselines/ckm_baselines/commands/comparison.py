"""Fly a study, write its report and print its tables: the ending shared by `ckm-eval` and `ckm-train`."""

from collections.abc import Sequence
from pathlib import Path

from ckm_baselines.evaluation.executor import Executor
from ckm_baselines.evaluation.study import Study, run_studies
from ckm_gym.commands.shared import console, warn
from ckm_gym.support.files import exclusive

REFERENCES = ("spp", "spp-risk")


def compare_and_report(
    study: Study,
    folder: Path,
    executor: Executor,
    command: str,
    references: Sequence[str] = REFERENCES,
    gif: bool = False,
) -> bool:
    """Returns whether every policy flew every episode."""
    with exclusive(folder):
        (outcome,) = run_studies([study], folder, executor)
        if outcome.rows:
            from ckm_baselines.report import tables
            from ckm_baselines.report.evaluation import write_report

            policies = write_report(study, outcome, folder, command, references, gif)["policies"]
            for table in tables.brief_tables(policies):
                console().print(table.for_terminal())
            console().print(f"Report: {folder / 'report.html'}")
    for policy, reason in outcome.failures.items():
        warn(f"{policy}: {reason}")
    return not outcome.failures
