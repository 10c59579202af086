"""One HTML file that needs no network: sections of text, tables and pictures."""

import base64
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ckm_gym.kit.basics import TextTable, progress, write_text
from ckm_gym.kit.plotting import Chart

_PIXELS_AN_INCH = 150


@dataclass(frozen=True)
class Section:
    """`figures` are keyed by file name. Everything is escaped, except `trusted_html`."""

    heading: str
    text: str = ""
    tables: list[TextTable] = field(default_factory=list)
    figures: dict[str, Chart] = field(default_factory=dict)
    trusted_html: str = ""


def write_page(
    folder: Path, title: str, opening: str, notices: list[str], sections: list[Section], provenance: dict[str, Any]
) -> None:
    """Write `report.html`, and each figure as PDF, PNG and CSV under `figures/`."""
    pictures = {}
    figures = {name: figure for section in sections for name, figure in section.figures.items()}
    with progress("figures", len(figures)) as bar:
        for name, chart in figures.items():
            chart.save(folder / "figures" / name)
            bar.done += 1
            encoded = base64.b64encode((folder / "figures" / f"{name}.png").read_bytes()).decode()
            pictures[name] = {"png": encoded, "width": round(_PIXELS_AN_INCH * chart.figure.get_figwidth())}
    facts = {
        name: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for name, value in provenance.items()
    }
    templates = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
    page = templates.get_template("page.html.jinja").render(
        title=title, opening=opening, notices=notices, sections=sections, pictures=pictures, facts=facts
    )
    write_text(folder / "report.html", page)
