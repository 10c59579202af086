"""Policies side by side on one task, or on a sweep of tasks: what `ckm-eval`, `ckm-train` and `compare` report."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ckm_baselines.evaluation.study import Study
from ckm_baselines.report.experiment import Experiment, Failures, Part, dated_folder
from ckm_baselines.report.request import Request
from ckm_gym.kit.basics import console, say, warn

if TYPE_CHECKING:
    import pandas as pd

    from ckm_baselines.report.summary import Assessed


class Comparison(Experiment):
    """All its studies share one folder and one page."""

    def __init__(self, studies: Sequence[Study], out: Path | None, request: Request) -> None:
        folder = out or dated_folder("eval")
        super().__init__(folder, [Part(folder, studies)], request)

    def report(self, assessed: "list[Assessed]", failures: Failures) -> "pd.DataFrame | None":
        """Write the page and print its main table. Returns the rounds, if any policy finished."""
        rounds = self._write(assessed) if assessed else None
        for policy, reason in failures.items():
            warn(f"{policy}: {reason}")
        return rounds

    def _write(self, points: "list[Assessed]") -> "pd.DataFrame":
        import pandas as pd

        from ckm_baselines.report import evaluation, findings, tables

        evaluation.write_report(points, self.folder, self.request)
        summaries = {evaluation.point_name(point.study.point): point.summary for point in points}
        tables.brief_table(summaries, console().width).print()
        say("", *map(evaluation.verdict_of, points), "", f"Report: {self.folder / 'report.html'}")
        if notices := {notice for point in points for notice in point.summary["notices"]}:
            say(f"It has {len(notices)} notice{'s' if len(notices) > 1 else ''} on what limits this comparison.")
        urgent = (text for point in points for text in findings.urgent(point.study, point.outcome, point.rounds))
        for message in dict.fromkeys(urgent):
            warn(message)
        return pd.concat(map(evaluation.rounds_of, points), ignore_index=True)
