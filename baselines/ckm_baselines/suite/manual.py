"""The manual's tables, made from the shipped flights."""

from typing import Any

from ckm_baselines.suite.estimators import estimator_table, shipped_rows
from ckm_baselines.suite.leaderboard import Board, overall_board
from ckm_baselines.suite.protocol import AGENTS_OF_V1, STRONGEST_OF_V1, entries_of, further_rows_of
from ckm_baselines.suite.standings import reference_standings
from ckm_gym.kit.basics import TextTable
from ckm_gym.kit.tasks import TASKS, core_tasks

_HEADLINE = ("oracle", STRONGEST_OF_V1, "spp-live", "spp-risk", "spp", *AGENTS_OF_V1)


def manual_blocks() -> dict[str, str]:
    """Markdown, by the name of its place in the manual."""
    of_v0 = reference_standings(core_tasks(0), with_further=True)
    of_v1 = reference_standings(core_tasks(1))
    headline = overall_board([standing for standing in of_v1 if standing.label in _HEADLINE])
    return {
        "headline": _without(headline._replace(best=set(), groups={}), "interquartile mean").as_markdown(),
        "overall": overall_board(of_v1).as_markdown(),
        "v0": _without(overall_board(of_v0), "worst task", "transfer").as_markdown(),
        "estimators": estimator_table(shipped_rows()).as_markdown(),
    }


def _without(board: Board, *headings: str) -> Board:
    """Leave out some of the columns that follow the scores."""
    kept = [column for column, heading in enumerate(board.table.header) if heading not in headings]
    header, *rows = ([row[column] for column in kept] for row in (board.table.header, *board.table.rows))
    return board._replace(table=TextTable("", header, rows))


def rows_by_task() -> list[dict[str, Any]]:
    """Every reference policy on every task, with its score and its means."""
    rows = []
    for task, named in sorted(TASKS.items(), key=lambda item: -item[1].version):
        policies = entries_of(task) | further_rows_of(task)
        for standing in reference_standings([task], with_further=True):
            flown = standing.flown[task]
            score: Any = standing.scores[task]
            halves = {name: half["mean"] for name, half in standing.halves(task).items()}
            numbers = {"score": score["mean"], "low": score["low"], "high": score["high"]} | halves
            numbers |= {name: values.mean() for name, values in flown.scores.items()}
            rows.append(
                {"task": named.full_name, "label": standing.label, "policy": policies[standing.label]}
                | {"track": flown.track, "runs": len(flown.facts)}
                | {name: round(float(value), 2) + 0.0 for name, value in numbers.items()}  # Adding 0 makes -0 plain.
            )
    return rows
