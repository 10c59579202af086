"""Standings as tables: for a page, for a paper, and for the manual."""

from collections.abc import Sequence
from typing import NamedTuple

from ckm_baselines.evaluation.metrics import metric
from ckm_baselines.evaluation.statistics import difference
from ckm_baselines.report.latex import best_cells
from ckm_baselines.report.tables import steps_text
from ckm_baselines.suite.estimators import estimator_table, shipped_rows
from ckm_baselines.suite.protocol import anchors_of
from ckm_baselines.suite.references import references_of
from ckm_baselines.suite.standings import Standing, ranked_groups, reference_standings, strongest_planner
from ckm_gym.kit.basics import Interval, TextTable, estimate, plus_minus, show
from ckm_gym.kit.tasks import core_tasks, tasks_of

STRONGEST = "†"
_FACTS = ["estimator", "training steps"]
_MEANS = ("distance_m", "outage_m", "measured", "mse")


class Board(NamedTuple):
    """A table with its best cells by (row, column), and its groups' titles by their first row."""

    table: TextTable
    best: set[tuple[int, int]]
    groups: dict[int, str]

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


def _facts(standing: Standing) -> list[str]:
    runs = f" ({standing.runs} runs)" if standing.runs > 1 else ""
    return [standing.facts["estimator"], steps_text(standing.facts["training_steps"]) + runs]


def score_board(standings: Sequence[Standing], columns: Sequence[str], title: str = "") -> Board:
    """Ranked by the first of the scores, which keeps its interval. The strongest planner's are marked."""
    rows = list[list[str]]()
    best = set[tuple[int, int]]()
    groups = {}
    for group, members in ranked_groups(standings, columns[0]).items():
        groups[len(rows)] = group.title
        placed = dict(enumerate(members, len(rows)))
        rows += [[standing.label, *_facts(standing)] for standing in members]
        for column, by in enumerate(columns, 1 + len(_FACTS)):
            strongest = strongest_planner(members, group, by)
            for row, standing in placed.items():
                text = show(standing.scores.get(by), 2)
                text = text if by == columns[0] else text.partition(" ")[0]
                rows[row].append(text + (STRONGEST if standing is strongest else ""))
            rivals = {
                row: standing for row, standing in placed.items() if not standing.is_oracle and by in standing.scores
            }
            best |= best_cells({row: standing.scores[by]["mean"] for row, standing in rivals.items()}, column, 2)
    return Board(TextTable(title, ["policy", *_FACTS, *columns], rows), best, groups)


def task_board(task: str, entrants: Sequence[Standing] = ()) -> Board:
    """One task's scores, with the rewards and their parts."""
    narrowed = [Standing(standing.label, {task: standing.flown[task]}, standing.source) for standing in entrants]
    standings = [*_without_repeats(reference_standings([task]), task), *narrowed]
    board = score_board(standings, [task])
    members = [standing for group in ranked_groups(standings, task).values() for standing in group]
    names = [*_MEANS, *{"energy": ["energy_j"], "reliable": ["violated"]}.get(task, [])]
    for row, standing in zip(board.table.rows, members, strict=True):
        scores = standing.flown[task].scores
        row += [
            show(estimate(scores["reward"])),
            *(f"{scores[name].mean():.{metric(name).decimals}f}" for name in names),
        ]
    header = [
        "policy",
        *_FACTS,
        "score",
        "reward",
        *(metric(name).heading.replace(", all cells", "") for name in names),
    ]
    return board._replace(table=TextTable(task, header, board.table.rows))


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
        for by, score in sorted(standing.scores.items(), key=lambda item: item[0] == "overall"):
            rival = strongest_planner(references, standing.rivals, by)
            theirs = ["", ""] if rival is None else [rival.label, f"{rival.scores[by]['mean']:z.2f}"]
            shown = show(score, 2) if by == "overall" else plus_minus(score, 2)
            rows.append([*([standing.label] if len(entrants) > 1 else []), by, shown, *theirs])
    header = [*(["policy"] if len(entrants) > 1 else []), "task", "score", "strongest planner", "its score"]
    return TextTable("Scores, with 95 % intervals: 0 is the usual planner's and 1 the oracle's", header, rows)


def manual_blocks() -> dict[str, str]:
    """Markdown, by the name of its place in the manual."""
    standings = reference_standings(core_tasks(0))
    short = []
    for group, members in ranked_groups(standings, "overall").items():
        agent = next((standing for standing in members if not standing.is_planner and not standing.is_oracle), None)
        baselines = (standing for standing in members if standing.label in ("spp-risk", "spp"))
        short += [
            standing
            for standing in (strongest_planner(members, group, "overall"), agent, *baselines)
            if standing is not None
        ]
    return {
        "headline": score_board(short, ["overall"])._replace(best=set()).as_markdown(),
        "estimators": estimator_table(shipped_rows()).as_markdown(),
        "core": score_board(standings, ["overall", *core_tasks(0)]).as_markdown(),
        **{task: task_board(task).as_markdown() for task in tasks_of(0)},
    }
