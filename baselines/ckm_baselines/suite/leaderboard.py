"""Standings as tables: for a page, for a paper, and for the manual."""

from collections.abc import Sequence
from typing import NamedTuple

from ckm_baselines.evaluation.metrics import metric
from ckm_baselines.evaluation.statistics import difference
from ckm_baselines.report.latex import best_cells
from ckm_baselines.report.tables import steps_text
from ckm_baselines.suite.protocol import anchors_of
from ckm_baselines.suite.references import references_of
from ckm_baselines.suite.standings import Standing, ranked_groups, reference_standings, strongest_planner
from ckm_gym.kit.basics import Interval, TextTable, estimate, plus_minus, show
from ckm_gym.kit.tasks import CORE_TASKS, TASKS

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


def _facts(one: Standing) -> list[str]:
    runs = f" ({one.runs} runs)" if one.runs > 1 else ""
    return [one.facts["estimator"], steps_text(one.facts["training_steps"]) + runs]


def score_board(standings: Sequence[Standing], columns: Sequence[str], title: str = "") -> Board:
    """Ranked by the first of the scores, which keeps its interval. The strongest planner's are marked."""
    rows = list[list[str]]()
    best = set[tuple[int, int]]()
    groups = {}
    for group, members in ranked_groups(standings, columns[0]).items():
        groups[len(rows)] = group.title
        placed = dict(enumerate(members, len(rows)))
        rows += [[one.label, *_facts(one)] for one in members]
        for column, by in enumerate(columns, 1 + len(_FACTS)):
            strongest = strongest_planner(members, group, by)
            for row, one in placed.items():
                text = show(one.scores.get(by), 2)
                text = text if by == columns[0] else text.partition(" ")[0]
                rows[row].append(text + (STRONGEST if one is strongest else ""))
            rivals = {row: one for row, one in placed.items() if not one.is_oracle and by in one.scores}
            best |= best_cells({row: one.scores[by]["mean"] for row, one in rivals.items()}, column, 2)
    return Board(TextTable(title, ["policy", *_FACTS, *columns], rows), best, groups)


def task_board(task: str, own: Sequence[Standing] = ()) -> Board:
    """One task's scores, with the rewards and their parts."""
    narrowed = [Standing(one.label, {task: one.flown[task]}, one.source) for one in own]
    standings = [*_without_repeats(reference_standings([task]), task), *narrowed]
    board = score_board(standings, [task])
    members = [one for group in ranked_groups(standings, task).values() for one in group]
    names = [*_MEANS, *{"energy": ["energy_j"], "reliable": ["violated"]}.get(task, [])]
    for row, one in zip(board.table.rows, members, strict=True):
        scores = one.flown[task].scores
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
    return list({id(one.flown[task]): one for one in reversed(standings)}.values())[::-1]


def paired(one: Standing, task: str) -> dict[str, dict[str, Interval]]:
    """By reference policy of its track and by metric: its own less that policy's."""
    own = one.flown[task]
    return {
        policy: {name: difference(own.scores[name], values, metric(name).limits) for name, values in its.scores.items()}
        for policy, its in sorted(references_of(task).items(), key=lambda item: -item[1].scores["reward"].mean())
        if its.track == own.track or policy in anchors_of(task, own.track)
    }


def paired_table(one: Standing, task: str) -> TextTable:
    """The differences from the reference policies."""
    names = ("reward", *_MEANS)
    rows = [
        [policy, *(show(gains[name], metric(name).decimals or 0, "+") for name in names)]
        for policy, gains in paired(one, task).items()
    ]
    header = ["reference", *(metric(name).heading for name in names)]
    return TextTable(f"{one.label} less each reference policy, paired by episode", header, rows)


def brief_table(own: Sequence[Standing]) -> TextTable:
    """For a terminal: each score beside that of the strongest planner among its `rivals`."""
    rows = []
    for one in own:
        references = reference_standings(one.flown)
        for by, score in sorted(one.scores.items(), key=lambda item: item[0] == "overall"):
            rival = strongest_planner(references, one.rivals, by)
            theirs = ["", ""] if rival is None else [rival.label, f"{rival.scores[by]['mean']:z.2f}"]
            shown = show(score, 2) if by == "overall" else plus_minus(score, 2)
            rows.append([*([one.label] if len(own) > 1 else []), by, shown, *theirs])
    header = [*(["policy"] if len(own) > 1 else []), "task", "score", "strongest planner", "its score"]
    return TextTable("Scores, with 95 % intervals: 0 is the usual planner's and 1 the oracle's", header, rows)


def manual_blocks() -> dict[str, str]:
    """Markdown, by the name of its place in the manual."""
    standings = reference_standings(CORE_TASKS)
    short = []
    for group, members in ranked_groups(standings, "overall").items():
        agent = next((one for one in members if not one.is_planner and not one.is_oracle), None)
        usual = (one for one in members if one.label in ("spp-risk", "spp"))
        short += [one for one in (strongest_planner(members, group, "overall"), agent, *usual) if one is not None]
    return {
        "headline": score_board(short, ["overall"])._replace(best=set()).as_markdown(),
        "core": score_board(standings, ["overall", *CORE_TASKS]).as_markdown(),
        **{task: task_board(task).as_markdown() for task in TASKS},
    }
