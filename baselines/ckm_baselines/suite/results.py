"""A suite's folder: what was asked for, each task's evaluation, the scores, and the report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ckm_baselines.evaluation.statistics import differences
from ckm_baselines.policies.facts import merged
from ckm_baselines.provenance import versions
from ckm_baselines.report.latex import as_floats
from ckm_baselines.report.page import Section, write_page
from ckm_baselines.report.style import Legend
from ckm_baselines.suite import leaderboard
from ckm_baselines.suite.protocol import anchors_of
from ckm_baselines.suite.standings import Standing, ranked_groups, reference_standings, strongest_planner
from ckm_gym import __version__
from ckm_gym.kit.basics import estimate, show, write_json, write_rows, write_text
from ckm_gym.kit.plotting import Chart, in_paper_style, series, short
from ckm_gym.kit.tasks import TASKS

FORMAT_VERSION = 1
MANIFEST = "suite.json"
SCORES = "scores.csv"
DIFFERENCES = "differences.csv"
_METHOD = (
    "A score is the share of the gap from the track's usual planner (0) to its oracle (1) that the mean reward closes. "
    "The overall score is the interquartile mean over the eight core tasks and the training runs, with a stratified "
    f"bootstrap's 95 % interval. {leaderboard.STRONGEST} marks the strongest planner."
)


def score_rows(standings: Sequence[Standing]) -> list[dict[str, Any]]:
    """The rows of `scores.csv`."""
    rows = []
    for standing in standings:
        for task, score in standing.scores.items():
            flown = standing.flown.get(task)
            facts = merged(flown.facts) if flown else standing.facts
            reward: Mapping[str, Any] = estimate(flown.scores["reward"]) if flown else {}
            rows.append(
                {
                    "task": task,
                    "policy": standing.label,
                    "score": score["mean"],
                    "low": score["low"],
                    "high": score["high"],
                }
                | {"reward": reward.get("mean"), "reward_low": reward.get("low"), "reward_high": reward.get("high")}
                | {
                    "track": flown.track if flown else standing.group.track,
                    "runs": len(flown.facts) if flown else standing.runs,
                }
                | {name: facts[name] for name in ("estimator", "is_pretrained", "training_steps")}
                | {"task_version": TASKS[task].full_name if flown else None, "ckm_gym": __version__}
                | {"format_version": FORMAT_VERSION}
            )
    return rows


def difference_rows(standings: Sequence[Standing]) -> list[dict[str, Any]]:
    """The rows of `differences.csv`."""
    return [
        {"task": task, "policy": standing.label, "reference": reference, "metric": name}
        | {"difference": gain["mean"], "low": gain["low"], "high": gain["high"], "format_version": FORMAT_VERSION}
        for standing in standings
        for task in standing.flown
        for reference, gains in leaderboard.paired(standing, task).items()
        for name, gain in gains.items()
    ]


def verdict(standing: Standing) -> str:
    """Its overall score, and on which tasks it leads or trails the strongest planner that it competes with."""
    references = reference_standings(standing.flown)
    outcomes = dict[str, list[str]]()
    for task, flown in standing.flown.items():
        if rival := strongest_planner(references, standing.rivals, task):
            (lead,) = differences({"own": flown.scores, "rival": rival.flown[task].scores}, [("own", "rival")])
            low, high = lead["low"] or 0.0, lead["high"] or 0.0
            outcomes.setdefault("leads" if low > 0 else "trails" if high < 0 else "may equal", []).append(task)
    opening = (
        f"{standing.label} scores {show(standing.scores['overall'], 2)} overall."
        if "overall" in standing.scores
        else f"{standing.label} has no overall score, since that needs all eight core tasks."
    )
    against = (f"It {word} the strongest planner on {', '.join(tasks)}." for word, tasks in sorted(outcomes.items()))
    fair = (
        []
        if standing.rivals == standing.group
        else ["It may have met training maps, so planners with a pretrained estimator count too."]
    )
    return " ".join([opening, f"Its group: {standing.group.title.lower()}.", *fair, *against])


@in_paper_style
def write_results(folder: Path, entrants: Sequence[Standing], notices: list[str], command: str) -> None:
    """Write all but the tasks' own folders."""
    tasks = list(entrants[0].flown)
    verdicts = list(map(verdict, entrants))
    columns = list(entrants[0].scores)
    references = reference_standings(tasks)
    provenance = {
        "command": command,
        "tasks": {TASKS[task].full_name: f"{TASKS[task].episodes} episodes" for task in tasks},
        "weights": {
            standing.label: {task: merged(flown.facts)["weights"] for task, flown in standing.flown.items()}
            for standing in entrants
        },
        "versions": versions(),
    }
    write_rows(folder / SCORES, score_rows(entrants))
    write_rows(folder / DIFFERENCES, difference_rows(entrants))
    summary = {
        "verdict": verdicts,
        "notices": notices,
        "scores": {standing.label: standing.scores for standing in entrants},
    }
    write_json(folder / "summary.json", {"format_version": FORMAT_VERSION, **summary, "provenance": provenance})
    labels = {standing.label for standing in references}
    marked = [
        replace(standing, label=f"{standing.label}, flown here") if standing.label in labels else standing
        for standing in entrants
    ]
    few = [*marked, *_rivals(entrants, references, columns[0])]
    caption = (
        f"Scores on ckm-gym {__version__}, with 95 % intervals: 0 is the usual planner's, and 1 the oracle's. The best "
        f"is in bold, and {leaderboard.STRONGEST} marks the strongest planner."
    )
    board = leaderboard.score_board(few, columns, caption)
    write_text(folder / "summary.tex", as_floats(board.table, board.best, board.groups, words=2))
    everyone = leaderboard.score_board([*references, *marked], columns).by_group()
    sections = [Section("Scores", _METHOD, everyone, {"scores": _score_chart(few, columns)})]
    for task in tasks:
        zero, oracle = anchors_of(task, entrants[0].flown[task].track)
        text = f"It tests {TASKS[task].tests}, over {TASKS[task].episodes} episodes. 0 is {zero}, and 1 is {oracle}."
        paired = [leaderboard.paired_table(standing, task) for standing in entrants]
        sections.append(
            Section(TASKS[task].full_name, text, [*paired, *leaderboard.task_board(task, marked).by_group()])
        )
    write_page(folder, "ckm-gym: the suite", " ".join(verdicts), notices, sections, provenance)


def _rivals(entrants: Sequence[Standing], references: list[Standing], by: str) -> list[Standing]:
    """The strongest planner on each task and the best agent, in the groups that the user's policies compete in."""
    chosen: dict[str, Standing] = {}
    for group in dict.fromkeys(group for standing in entrants for group in (standing.group, standing.rivals)):
        members = ranked_groups(references, by).get(group, [])
        agents = [standing for standing in members if not standing.is_planner and not standing.is_oracle]
        planners = [strongest_planner(references, group, task) for task in entrants[0].scores]
        chosen |= {standing.label: standing for standing in (*planners, *agents[:1]) if standing is not None}
    return list(chosen.values())


def _score_chart(standings: Sequence[Standing], columns: Sequence[str]) -> Chart:
    chart = Chart(panel_height_in=0.6 + len(columns) * max(0.075 * len(standings), 0.25))
    (axes,) = chart.axes
    legend = Legend(standing.label for standing in standings)
    axes.set_xlabel("score (0: the usual planner; 1: the oracle)")
    for n, standing in enumerate(standings):
        scores: Mapping[int, Any] = {
            row: standing.scores[by] for row, by in enumerate(columns) if by in standing.scores
        }
        mean, low, high = ([score[end] for score in scores.values()] for end in ("mean", "low", "high"))
        heights = [row + 0.8 * ((n + 0.5) / len(standings) - 0.5) for row in scores]
        name, slot = legend[standing.label]
        axes.hlines(heights, low, high, color=legend.colour(standing.label))
        axes.plot(mean, heights, label=short(name), **series(slot, linestyle=""))
        chart.note(axes, name, task=[columns[row] for row in scores], mean=mean, low=low, high=high)
    for row in range(0, len(columns), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="grey", alpha=0.1, linewidth=0)
    for score in (0, 1):
        axes.axvline(score, color="grey", linewidth=0.8)
    axes.set_yticks(range(len(columns)), columns)
    axes.set_ylim(len(columns) - 0.5, -0.5)
    chart.legend()
    return chart
