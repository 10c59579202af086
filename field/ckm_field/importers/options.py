"""What a user can say about the files to import."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ckm_field.readers.options import TableOptions
from ckm_gym import InputError
from ckm_gym.kit.basics import Settings, within


@dataclass(frozen=True)
class LogOptions(TableOptions):
    """For logs: text, .xlsx, JSON Lines, GeoJSON, KML and GPX. A column is given by name, or by number from 1."""

    sinr_column: str | None = None
    """The column of values, where none or several have a usual name. It may hold power or path loss."""
    cell_id_column: str | None = None
    """The column of PCIs or cell ids."""
    serving_column: str | None = None
    """The column that marks the serving cell's row, where each cell heard has a row."""
    valid_range: tuple[float, float] | None = None
    """Values outside this range of dB are dropped (default -50 to 70 for SINR)."""
    blank_is_outage: bool = False
    """Count runs of rows that have a position and no value as outage."""
    outage_db: float | None = within(None, -1000, 1000)
    """The value stored for no service (default -23 for SINR and -156 for power, or the log's lowest)."""
    keep_strays: bool = False
    """Keep positions that lie far from all the others."""
    grow: bool = False
    """With --into, enlarge the grid to hold every row."""
    time_column: tuple[str, ...] = ()
    """For joining a radio log to a GPS log: the column of times, or one for each kind of log."""
    time_offset_s: float = 0.0
    """Seconds to add to the radio log's times."""
    max_gap_s: float = within(5.0, 0, above=True)
    """The longest time between two GPS fixes over which a position is interpolated."""


@dataclass(frozen=True)
class GridOptions(Settings):
    """For gridded maps: .npy, .npz, .mat, HDF5, grey pictures and DeepMIMO's folders."""

    key: str | None = None
    """The array to take, where a file has several; or DeepMIMO's set of receivers, such as r001."""
    axes: str | None = None
    """What the array's axes are, in order, such as yx or zyx (default xy or xyz). t is the transmitter, so Sionna RT's
    radio maps are tyx."""
    flip: str = ""
    """Axes that run backwards; y if the first row is the northernmost."""
    source_cell: tuple[float, ...] = within((), 0, above=True)
    """The file's spacing in metres: one number, or x y, or x y z (default: --cell)."""
    origin_m: tuple[float, float] = (0.0, 0.0)
    """East and north of the grid's south-west corner."""
    value_range: tuple[float, float] | None = None
    """For grey pictures and 8-bit arrays: the dB of 0 and of 255."""
    buildings: Path | None = None
    """A picture or an array of the same size, which is not 0 where cells are blocked; or a folder of them."""
    invert_buildings: bool = False
    """In --buildings, black or 0 is a building, and the rest is open."""
    noise_dbm: float | None = within(None, -200, 0)
    """The receiver's noise. With it, the transmitters' gains become SINR and powers by sector."""
    power_dbm: tuple[float, ...] = within((), -100, 100)
    """With --noise-dbm: what the transmitters send, as one value or one for each (default 44)."""


@dataclass(frozen=True)
class ImportOptions(Settings):
    """For every kind of file."""

    cell: float | None = within(None, 0.01, 100_000)
    """Side of the map's cells in metres (default: chosen from the data)."""
    height_m: tuple[float, ...] = within((), -500, 20_000)
    """Height of the data: one for all files, or one for each. It overrides columns and file names."""
    datum: Literal["ground", "sea-level"] | None = None
    """What the heights are above, where no heading says."""
    sea_level: bool = False
    """The same as --datum sea-level."""
    ground_m: float | None = within(None, -500, 9000)
    """The ground's elevation above sea level. With it, logs of both datums can be joined."""
    quantity: Literal["db", "linear", "path-loss", "outage-probability"] = "db"
    """What the values are. The last two, where high is bad, are turned so that high is good. Path loss is also
    recognised by its name."""
    fill: tuple[str, ...] = ()
    """Values that mark blocked cells, such as -250 or nan."""
    anchor: tuple[float, float] | None = None
    """Latitude and longitude of the point x = y = 0 m, for data in metres."""
    crop: tuple[float, float, float, float] | None = None
    """Keep what lies between two corners: X Y X Y in metres, or LAT LON LAT LON for logs in degrees."""

    @property
    def fill_values(self) -> list[float]:
        """`fill` as numbers."""
        try:
            return [float(text) for text in self.fill]
        except ValueError as error:
            raise InputError(f"--fill takes numbers or nan, not {' '.join(self.fill)!r}.") from error

    @property
    def given_datum(self) -> Literal["ground", "sea-level"] | None:
        """What the flags say that heights are above."""
        return self.datum or ("sea-level" if self.sea_level else None)
