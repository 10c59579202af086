"""What a user can say about the files to import."""

from dataclasses import dataclass
from typing import Literal

from ckm_gym.support.settings import Settings, within


@dataclass(frozen=True)
class LogOptions(Settings):
    """For logs: .csv, .tsv, .txt, .xlsx and .jsonl."""

    sinr_column: str | None = None
    """The column of values, where none or several have a usual name."""
    latitude_column: str | None = None
    longitude_column: str | None = None
    x_column: str | None = None
    """The column of metres east."""
    y_column: str | None = None
    """The column of metres north."""
    height_column: str | None = None
    sheet: str | None = None
    """The sheet of a workbook."""
    encoding: str | None = None
    """Needed only to name a column in a legacy code page, such as cp1251."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where the numbers leave it open."""
    valid_range: tuple[float, float] | None = None
    """Values outside this range of dB are dropped (default -50 to 70 for SINR)."""
    keep_strays: bool = False
    """Keep positions that lie far from all the others."""


@dataclass(frozen=True)
class GridOptions(Settings):
    """For gridded maps: .npy, .npz and .mat."""

    key: str | None = None
    """The array to take, where a file has several."""
    axes: str | None = None
    """What the array's axes are, in order, such as yx or zyx (default xy or xyz)."""
    flip: str = ""
    """Axes that run backwards; y if the first row is the northernmost."""
    source_cell: tuple[float, ...] = within((), 0, above=True)
    """The file's spacing in metres: one number, or x y, or x y z (default: --cell)."""
    fill: tuple[str, ...] = ()
    """Values that mark blocked cells, such as -250 or nan."""
    origin_m: tuple[float, float] = (0.0, 0.0)
    """East and north of the grid's south-west corner."""


@dataclass(frozen=True)
class ImportOptions(Settings):
    """For every kind of file."""

    cell: float | None = within(None, 0.01, 100_000)
    """Side of the map's cells in metres."""
    height_m: tuple[float, ...] = within((), -500, 20_000)
    """Height of the data: one for all files, or one for each. It overrides columns and file names."""
    quantity: Literal["db", "linear", "path-loss", "outage-probability"] = "db"
    """What the values are. The last two, where high is bad, are turned so that high is good."""
    anchor: tuple[float, float] | None = None
    """Latitude and longitude of the point x = y = 0 m, for data in metres."""
