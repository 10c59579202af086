"""What a user can say about a table."""

from dataclasses import dataclass
from typing import Literal

from ckm_gym.kit.basics import Settings


@dataclass(frozen=True)
class TableOptions(Settings):
    """For every table. A column is given by its name, or by its number from 1."""

    latitude_column: str | None = None
    """The column of latitudes, where none or several have a usual name."""
    longitude_column: str | None = None
    """The column of longitudes."""
    x_column: str | None = None
    """The column of metres east."""
    y_column: str | None = None
    """The column of metres north."""
    height_column: str | None = None
    """The column of heights."""
    where: tuple[str, ...] = ()
    """Keep only the rows with this value in this column. Several values for one column are alternatives, and
    COLUMN=LOW..HIGH is a range."""
    crs: str | None = None
    """The coordinate system of x and y where a file names none, such as EPSG:2154."""
    sheet: str | None = None
    """The sheet of a workbook."""
    encoding: str | None = None
    """Needed only to name a column in a legacy code page, such as cp1251."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where the numbers leave it open."""
