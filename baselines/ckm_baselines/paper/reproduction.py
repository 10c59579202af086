"""Flying the paper's experiments, and the page on its claims."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ckm_baselines.evaluation.executor import WorkerPool
from ckm_baselines.evaluation.rounds import to_frame, write_csv
from ckm_baselines.evaluation.study import Outcome, Study
from ckm_baselines.paper.claims import claims_table, spheres_table, tests_table
from ckm_baselines.paper.experiments import CONDITIONS, PROBES, Results, studies
from ckm_baselines.paper.figures import all_figures, mse_figure
from ckm_baselines.provenance import versions
from ckm_baselines.report.experiment import Experiment, Failures, Part
from ckm_baselines.report.page import Section, write_page
from ckm_baselines.report.request import Request
from ckm_gym.kit.basics import say, warn, write_text
from ckm_gym.kit.plotting import in_paper_style
from ckm_gym.kit.tasks import Task


class Reproduction(Experiment):
    """Every experiment of the paper, under each of some conditions, which are settings by name."""

    def __init__(self, conditions: dict[str, dict[str, Any]], seeds: list[int], out: Path, request: Request) -> None:
        self._conditions = conditions
        self._seeds = seeds
        planned = [
            replace(study, point={"condition": name, "experiment": kind})
            for name, settings in conditions.items()
            for kind, study in studies(Task(settings), seeds)
        ]
        super().__init__(out, [Part(out, planned)], request)

    def check(self, pool: WorkerPool) -> None:
        """Its tasks and policies are fixed, so there is nothing to refuse."""

    def assess(self, study: Study, outcome: Outcome) -> pd.DataFrame:
        """The claims are judged on the rounds themselves."""
        return to_frame(outcome.rows).assign(**study.point)

    def report(self, assessed: list[pd.DataFrame], failures: Failures) -> None:
        """Write the rounds, and if no planner failed the page."""
        rounds = pd.concat(assessed or [to_frame([])])
        write_csv(rounds, self.folder / "rounds.csv")
        if failures:
            reasons = [f"{policy}: {reason}" for policy, reason in failures.items()]
            warn("\n".join([*reasons, "The other episodes are kept. Repeat the command to try these again."]))
            return
        results = {
            name: Results(Task(settings), dict(list(rounds[rounds["condition"] == name].groupby("experiment"))))
            for name, settings in self._conditions.items()
        }
        provenance = {
            "command": self.request.command,
            "seeds": self._seeds,
            "conditions": self._conditions,
            "versions": versions(),
        }
        _write_page(results, self._seeds, self.folder, provenance)


@in_paper_style
def _write_page(results: dict[str, Results], seeds: list[int], out: Path, provenance: dict[str, Any]) -> None:
    main_results, probes = (
        {name: results[name] for name in names if name in results} for names in (CONDITIONS, PROBES)
    )
    brief = claims_table(f"The paper's claims, over {len(seeds)} cities", main_results, with_figures=False)
    tables = [claims_table("The figures behind each verdict", main_results), spheres_table(main_results)]
    method = (
        "Differences are paired by city, with 95 % intervals. A claim is reproduced if every interval lies on its side "
        "of zero, and contradicted if one lies wholly on the other."
    )
    spheres = (
        "As in the paper, O counts only the part of a leg inside the cells' balls. On the lattice that is all of it."
    )
    sections = [
        Section("Claims", method, [brief, tables[0], tests_table()]),
        Section("What the spheres hide", spheres, [tables[1]]),
    ]
    for name, (caption, figure) in all_figures(main_results, seeds[0]).items():
        heading, _, text = caption.partition(": ")
        sections.append(Section(heading, f"{text[0].upper()}{text[1:]}.", figures={name: figure}))
    if probes:
        tables.append(claims_table("The same claims under other settings", probes))
        text = "These are not the paper's settings: the grids are small enough for the flights to cover."
        sections.append(Section("Probes", text, tables[2:], {"probes": mse_figure(probes)}))
    words = Counter(word for row in brief.rows for word in row[2:4])
    opening = (
        "On the two partly known maps, the verdicts are: "
        + ", ".join(f"{count} {word}" for word, count in words.most_common())
        + "."
    )
    write_page(out, "ckm-gym: the paper's figures and claims", opening, [], sections, provenance)
    write_text(out / "claims.md", "\n".join(table.as_markdown() for table in [brief, *tables]))
    write_text(out / "claims.tex", "\n".join(table.as_latex() for table in [brief, *tables]))
    brief.print()
    say("", opening, f"Report: {out / 'report.html'}")
