"""Tables of text for the terminal, LaTeX and Markdown, and tables of numbers as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich import box
from rich.table import Table as RichTable
from rich.text import Text

from ckm_gym.support.console import console, say
from ckm_gym.support.files import write_text

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}"}
_LATEX |= {">": r"\textgreater{}", "|": r"\textbar{}", "²": "$^2$", "[": "{[}", "]": "{]}"} | {
    mark: "\\" + mark for mark in "&%$#_{}"
}
_LATEX |= {"±": r"$\pm$", "μ": r"$\mu$", "₁": "$_1$", "₂": "$_2$", "β": r"$\beta$", "†": r"$^\dagger$"}
_NUMBERS = re.compile(r"[-+\d.,±%\[\] ]*|n/a")
_WORDS = 16  # Characters that a column of words gets at least.


@dataclass(frozen=True)
class TextTable:
    """Plain text; each format escapes it for itself."""

    title: str
    header: list[str]
    rows: list[list[str]]

    def in_parts(self, widths: Sequence[float], room: float) -> list[list[int]]:
        """The columns in as few runs as fit the room, each headed by the first column."""
        parts = [[0]]
        for column in range(1, len(self.header)):
            if len(parts[-1]) > 1 and sum(widths[index] for index in [*parts[-1], column]) > room:
                parts.append([0])
            parts[-1].append(column)
        return parts

    def print(self) -> None:
        """Print in the terminal's width. Words are wrapped, and numbers that do not fit go in a further table."""
        out = console()
        cells = [list(column) for column in zip(self.header, *self.rows, strict=True)]
        is_numeric = [all(map(_NUMBERS.fullmatch, column[1:])) for column in cells]
        least = [
            max(
                *map(len, heading.split() or [""]), *(len(cell) if numeric else min(len(cell), _WORDS) for cell in rest)
            )
            for (heading, *rest), numeric in zip(cells, is_numeric, strict=True)
        ]
        least = [min(width, out.width // 2) for width in least]
        for n, part in enumerate(self.in_parts([width + 2 for width in least], out.width + 2)):
            table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
            for column in part:
                shape: Any = {"width": least[column], "justify": "right"} if is_numeric[column] else {}
                table.add_column(Text(self.header[column]), overflow="fold", **shape)
            for row in self.rows:
                table.add_row(*(Text(row[column]) for column in part))
            say("" if n else self.title)
            out.print(table)

    def as_latex(self) -> str:
        """A `tabular` for the booktabs package."""
        header, *rows = (" & ".join(map(latex_of, row)) + r" \\" for row in [self.header, *self.rows])
        begin = rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}"
        return "\n".join(
            [
                f"% {' '.join(self.title.split())}",
                begin,
                r"\toprule",
                header,
                r"\midrule",
                *rows,
                r"\bottomrule",
                r"\end{tabular}",
                "",
            ]
        )

    def as_markdown(self) -> str:
        """A pipe table."""
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return "".join("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |\n" for row in lines)


def latex_of(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return " ".join(text.split()).translate(str.maketrans(_LATEX))


def inert(value: Any) -> Any:
    """A CSV cell: text that a spreadsheet would run as a formula gets an apostrophe."""
    return "'" + value if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def quoting_for(cells: Iterable[Any]) -> Any:
    """Where lines end in a newline, Python leaves a carriage return unquoted, and readers take it for a line's end."""
    has_return = any(isinstance(cell, str) and "\r" in cell for cell in cells)
    return csv.QUOTE_NONNUMERIC if has_return else csv.QUOTE_MINIMAL


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a CSV file atomically, with a column for each key."""
    stream = io.StringIO()
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines: list[list[Any]] = [names, *([row.get(name) for name in names] for row in rows)]
    quoting = quoting_for(cell for line in lines for cell in line)
    csv.writer(stream, lineterminator="\n", quoting=quoting).writerows(map(inert, line) for line in lines)
    write_text(path, stream.getvalue())
