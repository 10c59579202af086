"""A suite's result for a reader: the page, the figure and the table for a paper."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ckm_baselines.report.latex import as_floats
from ckm_baselines.report.page import Section, write_page
from ckm_baselines.report.style import Legend
from ckm_baselines.suite import leaderboard
from ckm_baselines.suite.protocol import anchors_of
from ckm_baselines.suite.standings import Standing, ranked_groups, reference_standings, strongest_planner
from ckm_gym import __version__
from ckm_gym.kit.basics import write_text
from ckm_gym.kit.plotting import Chart, in_paper_style, series, short
from ckm_gym.kit.tasks import TASKS

_SCORE = (
    "A score is the share of the gap from the track's usual planner (0) to its oracle (1) that the mean reward closes."
)
_OVERALL = (
    "The overall score is the interquartile mean over the eight core tasks and the training runs. It passes over a "
    "policy's two worst tasks, and with two or three runs its bootstrap's interval is too narrow.",
    "The overall score is the mean over the eight core tasks, each raised to at least -1; for a raw policy it is the "
    "plain mean. Its 95 % interval allows for the episodes and for the training runs.",
)
_MARKS = f"Training is in steps as declared, times the runs. {leaderboard.STRONGEST} marks the strongest planner."
_LONGEST_LABEL = 20  # So that the table of eight tasks fits a page's width.


@in_paper_style
def write_suite_page(folder: Path, entrants: Sequence[Standing], summary: dict[str, Any]) -> None:
    """Write `report.html` with its figure, and `summary.tex`."""
    tasks = list(entrants[0].flown)
    columns = list(entrants[0].scores)
    version = entrants[0].version
    references = reference_standings(tasks, with_further=True)
    labels = {standing.label for standing in references}
    marked = [
        replace(standing, label=f"{standing.label}, flown here") if standing.label in labels else standing
        for standing in entrants
    ]
    few = [*marked, *_rivals(entrants, references, columns[0])]
    caption = (
        f"Scores on v{version} of ckm-gym {__version__}, with 95 % intervals: 0 is the usual planner's, and 1 the "
        f"oracle's. The best is in bold. {_MARKS}"
    )
    board = leaderboard.score_board(few, columns, caption)
    tex = as_floats(board.table, board.best, board.groups, words=2, longest_line=_LONGEST_LABEL)
    write_text(folder / "summary.tex", tex)

    everyone = [*references, *marked]
    sections = [Section("Scores", f"{_SCORE} {_MARKS}", figures={"scores": _score_chart(few, columns)})]
    if "overall" in columns:
        sections.append(Section("Overall", _OVERALL[version], leaderboard.overall_board(everyone).by_group()))
    sections.append(Section("By task", tables=leaderboard.score_board(everyone, columns).by_group()))
    for task in tasks:
        zero, oracle = anchors_of(task, entrants[0].flown[task].track)
        text = f"It tests {TASKS[task].tests}, over {TASKS[task].episodes} episodes. 0 is {zero}, and 1 is {oracle}."
        paired = [leaderboard.paired_table(standing, task) for standing in entrants]
        boards = leaderboard.task_board(task, marked).by_group()
        sections.append(Section(TASKS[task].full_name, text, [*paired, *boards]))
    title = f"ckm-gym: the suite, v{version}"
    write_page(folder, title, " ".join(summary["verdict"]), summary["notices"], sections, summary["provenance"])


def _rivals(entrants: Sequence[Standing], references: list[Standing], by: str) -> list[Standing]:
    """The strongest planner and the best agent, in the groups that the user's policies compete in."""
    chosen: dict[str, Standing] = {}
    for group in dict.fromkeys(group for standing in entrants for group in (standing.group, standing.rivals)):
        members = ranked_groups(references, by).get(group, [])
        agents = [standing for standing in members if not standing.is_planner and not standing.is_oracle]
        best = strongest_planner(references, group, by), *agents[:1]
        chosen |= {standing.label: standing for standing in best if standing is not None}
    return list(chosen.values())


def _score_chart(standings: Sequence[Standing], columns: Sequence[str]) -> Chart:
    """The axis covers most of the scores. One that lies far below them is written at its edge."""
    chart = Chart(panel_height_in=0.6 + len(columns) * max(0.09 * len(standings), 0.25))
    (axes,) = chart.axes
    legend = Legend(standing.label for standing in standings)
    axes.set_xlabel("score (0: the usual planner; 1: the oracle)")
    means = np.array([score["mean"] for standing in standings for score in standing.scores.values()])
    left = min(means[means >= np.quantile(means, 0.25) - 0.6].min() - 0.2, -0.2)
    right = max(means.max(), 1) + 0.08
    for n, standing in enumerate(standings):
        scores: Mapping[int, Any] = {
            row: standing.scores[by] for row, by in enumerate(columns) if by in standing.scores
        }
        mean, low, high = (
            np.array([score[end] for score in scores.values()], float) for end in ("mean", "low", "high")
        )
        heights = np.array(list(scores)) + 0.8 * ((n + 0.5) / len(standings) - 0.5)
        name, slot = legend[standing.label]
        colour = legend.colour(standing.label)
        is_shown = mean >= left
        axes.hlines(heights[is_shown], low[is_shown], high[is_shown], color=colour)
        axes.plot(mean[is_shown], heights[is_shown], label=short(name), **series(slot, linestyle=""))
        for score, height in zip(mean[~is_shown], heights[~is_shown], strict=True):
            axes.text(left, height, f" ← {score:.1f}", color=colour, fontsize=6.5, va="center")
        chart.note(axes, name, task=[columns[row] for row in scores], mean=mean, low=low, high=high)
    for row in range(0, len(columns), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="grey", alpha=0.1, linewidth=0)
    for score in (0, 1):
        axes.axvline(score, color="grey", linewidth=0.8)
    axes.set_yticks(range(len(columns)), list(map(leaderboard.heading_of, columns)))
    axes.set(xlim=(left, right), ylim=(len(columns) - 0.5, -0.5))
    chart.legend()
    return chart
