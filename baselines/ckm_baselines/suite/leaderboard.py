"""Standings as tables: for a page, for a paper, and for the manual."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ckm_baselines.evaluation.metrics import metric
from ckm_baselines.evaluation.statistics import difference
from ckm_baselines.report.latex import best_cells
from ckm_baselines.suite.protocol import anchors_of
from ckm_baselines.suite.references import references_of
from ckm_baselines.suite.standings import Standing, ranked_groups, reference_standings, strongest_planner
from ckm_gym.kit.basics import Interval, TextTable, estimate, plus_minus, show
from ckm_gym.kit.tasks import TASKS

STRONGEST = "†"
_MEANS = ("distance_m", "outage_m", "measured", "mse")
_FURTHER_MEANS = {"energy": ["energy_j"], "reliable": ["violated"]}


class Board(NamedTuple):
    """A table with its best cells by (row, column), its groups' titles by their first row, and each row's standing."""

    table: TextTable
    best: set[tuple[int, int]]
    groups: dict[int, str]
    members: list[Standing]

    def with_columns(self, header: list[str], rows: list[list[str]]) -> "Board":
        """Add columns on the right."""
        longer = [row + more for row, more in zip(self.table.rows, rows, strict=True)]
        return self._replace(table=TextTable(self.table.title, self.table.header + header, longer))

    def by_group(self) -> list[TextTable]:
        """A table for each."""
        ends = [*list(self.groups)[1:], len(self.table.rows)]
        spans = zip(self.groups.items(), ends, strict=True)
        return [TextTable(title, self.table.header, self.table.rows[first:end]) for (first, title), end in spans]

    def as_markdown(self) -> str:
        """One table, with a row for each group's title."""
        rows = []
        for index, row in enumerate(self.table.rows):
            rows += [[f"*{self.groups[index]}*", *[""] * (len(row) - 1)]] if index in self.groups else []
            rows.append([f"**{cell}**" if (index, column) in self.best else cell for column, cell in enumerate(row)])
        return TextTable("", self.table.header, rows).as_markdown()


def heading_of(column: str) -> str:
    """A task without its version, which a table says once."""
    return TASKS[column].ability if column in TASKS else column


def _training(standing: Standing) -> str:
    steps = standing.facts["training_steps"]
    if steps is None:
        return "unstated"
    amount = f"{steps / 1e6:.3g}M" if steps >= 999_500 else f"{steps / 1e3:.0f}k" if steps >= 1000 else str(steps)
    runs = max(len(flown.facts) for flown in standing.flown.values())
    return amount + ("" if runs == 1 else f" x{runs}" if runs == standing.runs else f" x{standing.runs}-{runs}")


def score_board(standings: Sequence[Standing], columns: Sequence[str], title: str = "") -> Board:
    """Ranked by the first of the scores, which keeps its interval. The strongest planner's are marked."""
    header = ["policy", "training", *map(heading_of, columns)]
    rows = list[list[str]]()
    best = set[tuple[int, int]]()
    groups = {}
    ranked = ranked_groups(standings, columns[0])
    for group, members in ranked.items():
        groups[len(rows)] = group.title
        placed = dict(enumerate(members, len(rows)))
        rows += [[standing.label, _training(standing)] for standing in members]
        for column, by in enumerate(columns, len(header) - len(columns)):
            strongest = strongest_planner(members, group, by)
            for row, standing in placed.items():
                text = plus_minus(standing.scores.get(by), 2)
                text = text if by == columns[0] else text.partition(" ")[0]
                rows[row].append(text + (STRONGEST if standing is strongest else ""))
            rivals = {
                row: standing for row, standing in placed.items() if not standing.is_oracle and by in standing.scores
            }
            best |= best_cells({row: standing.scores[by]["mean"] for row, standing in rivals.items()}, column, 2)
    members = [standing for of_group in ranked.values() for standing in of_group]
    return Board(TextTable(title, header, rows), best, groups, members)


def overall_board(standings: Sequence[Standing]) -> Board:
    """The overall score, with what it leaves unsaid: the other average, the worst task, and `transfer`."""
    board = score_board(standings, ["overall"])
    other = "iqm" if standings[0].version else "mean"
    rows = []
    for standing in board.members:
        beside = standing.beside_overall
        transfer = next(score for task, score in standing.scores.items() if heading_of(task) == "transfer")
        worst = f"{beside['worst']:z.2f}"
        if not math.isclose(beside["worst"], beside["mean"], abs_tol=1e-9):  # An anchor scores the same on every task.
            worst += f" ({heading_of(beside['worst_task'])})"
        rows.append([worst, f"{transfer['mean']:z.2f}", f"{beside[other]:z.2f}"])
    return board.with_columns(["worst task", "transfer", "interquartile mean" if other == "iqm" else "mean"], rows)


def task_board(task: str, entrants: Sequence[Standing] = ()) -> Board:
    """One task's scores, also in each half of `metro`, with the rewards and their parts."""
    narrowed = [Standing(standing.label, {task: standing.flown[task]}, standing.source) for standing in entrants]
    board = score_board([*_without_repeats(reference_standings([task], with_further=True), task), *narrowed], [task])
    names = [*_MEANS, *_FURTHER_MEANS.get(TASKS[task].ability, [])]
    rows = []
    for standing in board.members:
        scores = standing.flown[task].scores
        halves = [plus_minus(score, 2) for score in standing.halves(task).values()]
        means = [f"{scores[name].mean():.{metric(name).decimals}f}" for name in names]
        rows.append([*halves, standing.facts["estimator"], show(estimate(scores["reward"])), *means])
    headings = [metric(name).heading.replace(", all cells", "") for name in names]
    return board.with_columns([*board.members[0].halves(task), "estimator", "reward", *headings], rows)


def _without_repeats(standings: list[Standing], task: str) -> list[Standing]:
    """Where tuning changed nothing, two rows are the same flights."""
    return list({id(standing.flown[task]): standing for standing in reversed(standings)}.values())[::-1]


def paired(standing: Standing, task: str) -> dict[str, dict[str, Interval]]:
    """A policy's differences from each reference policy of its track, by metric."""
    flown = standing.flown[task]
    return {
        policy: {
            name: difference(flown.scores[name], values, metric(name).limits)
            for name, values in reference.scores.items()
        }
        for policy, reference in sorted(references_of(task).items(), key=lambda item: -item[1].scores["reward"].mean())
        if reference.track == flown.track or policy in anchors_of(task, flown.track)
    }


def paired_table(standing: Standing, task: str) -> TextTable:
    """The differences from the reference policies."""
    names = ("reward", *_MEANS)
    rows = [
        [policy, *(show(gains[name], metric(name).decimals or 0, "+") for name in names)]
        for policy, gains in paired(standing, task).items()
    ]
    header = ["reference", *(metric(name).heading for name in names)]
    return TextTable(f"{standing.label} less each reference policy, paired by episode", header, rows)


def brief_table(entrants: Sequence[Standing]) -> TextTable:
    """For a terminal: each score beside that of the strongest planner among its `rivals`."""
    rows = []
    for standing in entrants:
        references = reference_standings(standing.flown)
        label = [standing.label] if len(entrants) > 1 else []
        for by, score in sorted(standing.scores.items(), key=lambda item: item[0] == "overall"):
            rival = strongest_planner(references, standing.rivals, by)
            theirs = ["", ""] if rival is None else [rival.label, f"{rival.scores[by]['mean']:z.2f}"]
            rows.append([*label, by, show(score, 2) if by == "overall" else plus_minus(score, 2), *theirs])
        if beside := standing.beside_overall:
            name = f"worst: {beside['worst_task']}" if standing.version else "mean"
            rows.append([*label, name, f"{beside['worst' if standing.version else 'mean']:z.2f}", "", ""])
    header = [*(["policy"] if len(entrants) > 1 else []), "task", "score", "strongest planner", "its score"]
    return TextTable("Scores, with 95 % intervals: 0 is the usual planner's and 1 the oracle's", header, rows)
