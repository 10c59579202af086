"""Tables that go into a two-column paper as they are. They need the package booktabs."""

import re
import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ckm_baselines.evaluation.metrics import metric
from ckm_baselines.evaluation.statistics import TRACK_TITLES
from ckm_baselines.report import tables
from ckm_baselines.report.style import assignment, in_words, short_names
from ckm_gym.kit.basics import TextTable, latex_of, plus_minus

_COLUMN_PT = 252  # IEEEtran's.
_PAGE_PT = 516
_CHARACTER_PT = 4.2  # A little over a digit of Times at 8 pt.
_GAP_PT = 8  # Twice \tabcolsep.
_LONGEST_HEADING = 11


def as_floats(
    table: TextTable,
    best: Collection[tuple[int, int]] = (),
    groups: Mapping[int, str] | None = None,
    words: int = 1,
    longest_line: int = 32,
) -> str:
    """Set a table one column wide if it fits, else a page wide, else in several parts. The title is the caption.

    The `best` cells, by row and column, are bold. `groups` are headings by the row that they stand over. The first
    columns, as many as `words`, hold words, and the others numbers.
    """
    body = [[textwrap.wrap(cell, longest_line, break_on_hyphens=False) or [""] for cell in row] for row in table.rows]
    longest = [max(len(line) for row in body for line in row[column]) for column in range(len(table.header))]
    header = [
        textwrap.wrap(text, max(length, _LONGEST_HEADING)) or [""]
        for text, length in zip(table.header, longest, strict=True)
    ]
    widths = [
        _CHARACTER_PT * max(length, *map(len, lines)) + _GAP_PT for length, lines in zip(longest, header, strict=True)
    ]
    floats = []
    for n, part in enumerate(table.in_parts(widths, _PAGE_PT)):
        kind = "table" if sum(widths[column] for column in part) - _GAP_PT <= _COLUMN_PT else "table*"
        sides = {column: "l" if column < words else "r" for column in part}
        lines = [" & ".join(_cell(header[column], side, "b") for column, side in sides.items()) + r" \\", r"\midrule"]
        for index, row in enumerate(body):
            if title := (groups or {}).get(index):
                lines += [r"\addlinespace"] if index else []
                lines.append(rf"\multicolumn{{{len(part)}}}{{@{{}}l}}{{\emph{{{latex_of(title)}}}}} \\")
            cells = (_cell(row[column], side, "t", (index, column) in best) for column, side in sides.items())
            lines.append(" & ".join(cells) + r" \\")
        floats += [
            rf"\begin{{{kind}}}[t]",
            rf"\caption{{{latex_of(table.title)}{' (continued)' if n else ''}}}",
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            rf"\begin{{tabular}}{{@{{}}{''.join(sides.values())}@{{}}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
            rf"\end{{{kind}}}",
            "",
        ]
    return "\n".join(floats)


def _cell(lines: list[str], side: str, aligned: str, is_bold: bool = False) -> str:
    texts = [re.sub(r"(?<![\w-])-(?=\d)|^\*", lambda mark: f"${mark[0]}$", latex_of(line)) for line in lines]
    texts = [rf"\textbf{{\boldmath {text}}}" for text in texts] if is_bold else texts
    joined = r" \\ ".join(texts)
    return joined if len(texts) == 1 else rf"\begin{{tabular}}[{aligned}]{{@{{}}{side}@{{}}}}{joined}\end{{tabular}}"


def best_cells(values: Mapping[int, float], column: int, decimals: int) -> set[tuple[int, int]]:
    """Of some rows that compete, those with the highest value as it is printed; none if they all have it."""
    shown = {row: round(value, decimals) for row, value in values.items()}
    return {(row, column) for row, value in shown.items() if value == max(shown.values()) > min(shown.values())}


def summary_tex(summary: dict[str, Any], columns: Sequence[str], where: str) -> str:
    """The means, the paired differences from the first reference, and any ablations."""
    names = list(columns or tables.main_metrics(summary))
    policies = dict(sorted(summary["policies"].items(), key=lambda item: item[1]["track"] == "free"))
    shown = short_names(policies)
    places = {name: tables.decimals(name, policies.values()) for name in names}
    headings = [
        in_words(name) if name in summary["own_metrics"] else tables.heading(summary, name).replace(", all cells", "")
        for name in names
    ]
    rows = [
        [shown[policy], *(plus_minus(scores[name], places[name]) for name in names)]
        for policy, scores in policies.items()
    ]
    tracks = [scores["track"] for scores in policies.values()]
    best = set[tuple[int, int]]()
    for column, name in enumerate(names, 1):
        sign = summary["rank_sign"] if name == summary["rank_by"] else 1 if metric(name).more_is_better else -1
        is_directed = name == summary["rank_by"] or name not in summary["own_metrics"]
        for track in set(tracks) if is_directed else ():
            rivals = {
                row: sign * scores[name]["mean"]
                for row, scores in enumerate(policies.values())
                if scores["track"] == track and not scores["is_oracle"] and scores[name]
            }
            best |= best_cells(rivals, column, places[name])
    groups = {tracks.index(track): TRACK_TITLES[track] for track in set(tracks) if len(set(tracks)) > 1}
    caption = f"{tables.per_what(summary)} {where}, with 95 % intervals. The best is in bold"
    caption += ", oracles apart." if any(scores["is_oracle"] for scores in policies.values()) else "."
    parts = [as_floats(TextTable(caption, ["policy", *headings], rows), best, groups)]

    def gains(by_metric: dict[str, Any]) -> list[str]:
        return [plus_minus(by_metric.get(name), places[name], "+") for name in names]

    for reference in tables.references_in(policies)[:1]:
        rows = [
            [shown[name], *gains(scores["against"][reference])]
            for name, scores in policies.items()
            if name != reference
        ]
        caption = f"Paired differences from {shown[reference]} {where}, with 95 % intervals."
        parts.append(as_floats(TextTable(caption, ["policy", *headings], rows)))
    if changed := [variant for label, variant in summary["ablations"].items() if variant["against"] != label]:
        rows = [[setting["policy"], _change(setting, summary), *gains(setting["differences"])] for setting in changed]
        caption = f"What a change of setting brings {where}: paired differences, with 95 % intervals."
        parts.append(as_floats(TextTable(caption, ["policy", "change", *headings], rows), words=2))
    return "\n".join(parts)


def _change(variant: dict[str, Any], summary: dict[str, Any]) -> str:
    before = summary["ablations"][variant["against"]]["settings"]
    changed = {name: value for name, value in variant["settings"].items() if value != before[name]}
    return ", ".join(f"{assignment(name, value)} (from {before[name]})" for name, value in changed.items())
