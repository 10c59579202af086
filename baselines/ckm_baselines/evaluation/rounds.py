"""The table of rounds, and its CSV form."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ckm_gym.kit.basics import inert, quoting_for, write_text

if TYPE_CHECKING:
    import pandas as pd

ADDED_IN_5 = ("roughness", "cell_cost", "uploaded_mbit")  # A user's metric may still have one of these names.
COLUMNS = (
    *("policy", "seed", "round", "distance_m", "outage_m", "fading_outage_m", "measured", "mse", "reward", "plan_s"),
    *("path", "run", "overridden", "mse_before", "nmse"),
    *("longest_outage_m", "handovers", "exact_outage_m", "estimator"),
    *("map", "real_m", "estimate_s", "time_s", "energy_j", "climb_m"),
    *("uav", "conflicts", "reward_before_conflicts", "finish_s"),
    "violated",
    *ADDED_IN_5,
)
FORMAT_VERSION = 5
_LAST_COLUMNS = {1: "nmse", 2: "estimator", 3: "finish_s", 4: "violated", 5: "uploaded_mbit"}


def columns_of(version: int) -> tuple[str, ...]:
    """The columns that a version of the format has."""
    return COLUMNS[: COLUMNS.index(_LAST_COLUMNS[version]) + 1]


def to_frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Rows as a DataFrame with the documented columns in order, and then any others. What a row lacks is NaN."""
    import pandas as pd

    columns = dict.fromkeys([*COLUMNS, *(name for row in rows for name in row)])
    return pd.DataFrame(rows, columns=list(columns)).astype(dict.fromkeys(("handovers", "real_m", *ADDED_IN_5), float))


def write_csv(rounds: pd.DataFrame, path: Path) -> None:
    """Write `rounds.csv`. Paths are JSON, and a name that a spreadsheet would run as a formula gets an apostrophe."""
    table = rounds.assign(
        **{column: rounds[column].map(inert) for column in rounds.select_dtypes(exclude="number") if column != "path"},
        path=rounds["path"].map(lambda cells: json.dumps(cells, separators=(",", ":"))),
        format_version=FORMAT_VERSION,
    )
    texts = [*table.columns, *np.ravel(table.drop(columns="path").select_dtypes(exclude="number"))]
    write_text(path, table.rename(columns=inert).to_csv(index=False, lineterminator="\n", quoting=quoting_for(texts)))
