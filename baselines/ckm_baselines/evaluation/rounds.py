"""The table of rounds, and its CSV form."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ckm_gym.support.files import write_text

COLUMNS = (
    *("policy", "seed", "round", "distance_m", "outage_m", "fading_outage_m", "measured", "mse", "reward", "plan_s"),
    *("path", "run", "overridden", "mse_before", "nmse"),
)
FORMAT_VERSION = 1


def to_frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Rows as a DataFrame with the documented columns in order."""
    return pd.DataFrame(rows, columns=list(COLUMNS))


def write_csv(rounds: pd.DataFrame, path: Path) -> None:
    """Write `rounds.csv`. Paths are JSON, and a name that a spreadsheet would run as a formula gets an apostrophe."""
    table = rounds.assign(
        policy=rounds["policy"].map(lambda name: "'" * name.lstrip().startswith(("=", "+", "-", "@")) + name),
        path=rounds["path"].map(lambda cells: json.dumps(cells, separators=(",", ":"))),
        format_version=FORMAT_VERSION,
    )
    write_text(path, table.to_csv(index=False, lineterminator="\n"))
