"""What a user can say about a place's files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ckm_field.readers.options import TableOptions
from ckm_gym.kit.basics import Settings, within


@dataclass(frozen=True)
class MastOptions(TableOptions):
    """For the table of masts, which has a row for each site or sector. --crs also serves the footprints."""

    azimuth_column: str | None = None
    """The column of degrees clockwise from north."""
    tilt_column: str | None = None
    """The column of down-tilts in degrees."""
    power_column: str | None = None
    """The column of transmit powers."""
    power_unit: Literal["dbm", "dbw", "w"] | None = None
    """Their unit, where the heading does not say (default dbm)."""
    frequency_column: str | None = None
    """The column of frequencies, in GHz, MHz, kHz or Hz. Only sectors of one frequency interfere."""


@dataclass(frozen=True)
class FootprintOptions(Settings):
    """For the footprints."""

    height_property: str | None = None
    """The property that holds a building's height, where it has no usual name."""
    height_unit: Literal["m", "ft"] | None = None
    """The unit of heights that name none (default m)."""
    storey_m: float = within(3.0, 0, 100, above=True)
    """The height of a storey, for buildings that give only those."""
    assumed_height_m: float | None = within(None, 0, 1000, above=True)
    """For buildings with neither (default: the median of the others)."""


@dataclass(frozen=True)
class PlaceOptions(Settings):
    """A real place, in the stead of a simulated city."""

    footprints: Path | None = None
    """The buildings: GeoJSON, GeoPackage, Shapefile, FlatGeobuf or .osm. Without it the ground is open."""
    masts: Path | None = None
    """A table of the masts. Without it they follow the scenario's layout."""
    centre: tuple[float, float] | None = None
    """The middle of the grid (default: that of the buildings, or else of the masts)."""
    tracer: Literal["3gpp", "sionna"] = "3gpp"
    """The 3GPP formulas with line of sight, or ray tracing by Sionna RT."""
    scene: Literal["munich", "etoile", "florence", "san_francisco"] | None = None
    """Trace one of the cities that come with Sionna RT."""
    rays: int = within(4_000_000, 1000, 2**31)
    """Rays for each sector, when tracing."""
    diffraction: bool = False
    """When tracing, let rays bend once round the edges of buildings. It takes longer, and fills deep shadows."""
