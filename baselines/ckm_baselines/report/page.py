"""One HTML file that needs no network: sections of text, tables and pictures."""

import base64
import json
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from ckm_gym.charting import save_figure
from ckm_gym.toolkit import Table, progress, write_text


@dataclass(frozen=True)
class Section:
    """`figures` are keyed by file name. Everything is escaped, except `trusted_html`."""

    heading: str
    text: str = ""
    tables: list[Table] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    trusted_html: str = ""


def write_page(
    folder: Path, title: str, opening: str, notices: list[str], sections: list[Section], provenance: dict[str, Any]
) -> None:
    """Write `report.html`, and each figure as PDF and PNG under `figures/`."""
    pictures = {}
    figures = {name: figure for section in sections for name, figure in section.figures.items()}
    with progress("figures", len(figures)) as bar, warnings.catch_warnings():
        for name, figure in figures.items():
            warnings.filterwarnings(
                "ignore", "Glyph"
            )  # A name in a script that the font lacks still shows in the tables.
            for suffix in ("pdf", "png"):
                save_figure(figure, folder / "figures" / f"{name}.{suffix}")
            bar.done += 1
            pictures[name] = base64.b64encode((folder / "figures" / f"{name}.png").read_bytes()).decode()
    facts = {
        name: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for name, value in provenance.items()
    }
    templates = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
    page = templates.get_template("page.html.jinja").render(
        title=title, opening=opening, notices=notices, sections=sections, pictures=pictures, facts=facts
    )
    write_text(folder / "report.html", page)
