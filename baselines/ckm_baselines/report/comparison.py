"""Fly a study, write its report and print its tables: what `ckm-eval`, `ckm-train` and `compare` share."""

from datetime import datetime
from pathlib import Path

from ckm_baselines.evaluation.executor import Executor
from ckm_baselines.evaluation.folder import MANIFEST
from ckm_baselines.evaluation.study import Outcome, Study, check_task, run_studies
from ckm_baselines.policies import try_out
from ckm_baselines.report.request import REFERENCES, Request
from ckm_gym.toolkit import console, exclusive, require_vacant, unknown_name, warn


def check_comparison(study: Study, out: Path | None, request: Request) -> Path:
    """Refuse at once what cannot work. Returns the report's folder."""
    out = out or Path("reports", f"eval-{datetime.now():%Y%m%d-%H%M%S}")
    if not (out / MANIFEST).exists():
        require_vacant(out)
    labels = {spec.label for spec in study.policies}
    for name in sorted(set(request.references) - set(REFERENCES) - labels):
        raise unknown_name("reference", name, labels)
    try_out(study.policies, study.env)
    for message in check_task(study.env, study.seeds[0]):
        warn(message)
    return out


def compare_and_report(study: Study, folder: Path, executor: Executor, request: Request) -> Outcome:
    """A policy that fails is named, and left out of the report."""
    with exclusive(folder):
        (outcome,) = run_studies([study], folder, executor, request.keep_stored)
        if outcome.rows:
            from ckm_baselines.report import tables
            from ckm_baselines.report.evaluation import write_report

            summary = write_report(study, outcome, folder, request)
            for table in tables.brief_tables(summary):
                console().print(table.for_terminal())
            console().print(*summary["verdict"], *summary["notices"], f"Report: {folder / 'report.html'}", sep="\n")
    for policy, reason in outcome.failures.items():
        warn(f"{policy}: {reason}")
    return outcome
