"""The table of rounds, and its CSV form."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ckm_gym.toolkit import write_text

COLUMNS = (
    *("policy", "seed", "round", "distance_m", "outage_m", "fading_outage_m", "measured", "mse", "reward", "plan_s"),
    *("path", "run", "overridden", "mse_before", "nmse"),
    *("longest_outage_m", "handovers", "exact_outage_m", "estimator"),
)
FORMAT_VERSION = 2  # Version 1 ends at `nmse`.
_TEXT_COLUMNS = ("policy", "estimator")


def to_frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Rows as a DataFrame with the documented columns in order. What a row lacks is NaN."""
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype({"handovers": float})


def write_csv(rounds: pd.DataFrame, path: Path) -> None:
    """Write `rounds.csv`. Paths are JSON, and a name that a spreadsheet would run as a formula gets an apostrophe."""
    table = rounds.assign(
        **{column: rounds[column].map(_as_text, na_action="ignore") for column in _TEXT_COLUMNS},
        path=rounds["path"].map(lambda cells: json.dumps(cells, separators=(",", ":"))),
        format_version=FORMAT_VERSION,
    )
    write_text(path, table.to_csv(index=False, lineterminator="\n"))


def _as_text(name: str) -> str:
    return "'" * name.lstrip().startswith(("=", "+", "-", "@")) + name
