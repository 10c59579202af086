"""The channel knowledge map: a grid of cubic cells indexed [x, y, z]."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ckm_gym.maps.geo import to_metres
from ckm_gym.maps.limits import MAX_ABS_DB, check_cells, describe_shape
from ckm_gym.support.arrays import Bools, Cell, Floats, Ints
from ckm_gym.support.errors import InputError, printable, unknown_name

Datum = Literal["ground", "sea-level", "unknown", "unclear"]
Quantity = Literal["sinr", "power", "path-loss", "outage-probability", "unknown"]
_MAST_FIELDS = ("x_m", "y_m", "height_m", "azimuth_deg", "tilt_deg", "power_dbm", "frequency_ghz")
MAST = np.dtype([(name, float) for name in _MAST_FIELDS])
DATUM_WORDS = {
    "ground": "above ground",
    "sea-level": "above sea level",
    "unknown": "of unknown datum",
    "unclear": "of unclear datum, and may be far from those above ground",
}
QUANTITY_WORDS = {
    "sinr": "SINR",
    "power": "received power",
    "path-loss": "path loss",
    "outage-probability": "probability of outage",
    "unknown": "not named",
}


@dataclass(frozen=True, eq=False)
class ChannelMap:
    """Large-scale SINR on a grid. x points east, y north and z up. It keeps copies of the arrays that it is given.

    Attributes:
        sinr_db: SINR by cell. NaN is allowed in blocked cells and where `measured` is False.
        cell_m: Side of a cell. The centre of a cell is `origin_m + (index + 0.5) * cell_m`.
        origin_m: Lowest corner of the grid.
        blocked: Cells that are never entered, measured or counted. None by default.
        measured: Cells known at reset. If absent, the episode's seed draws them.
        surveyed: Cells that hold real data; the others are interpolated and left out of the MSE.
        anchor_deg: WGS 84 latitude and longitude of the point x = y = 0 m.
        datum: What heights are measured from: `ground`, `sea-level`, `unknown`, or `unclear` where there are signs
            that they are not above ground.
        ground_m: The ground's elevation above sea level, if it is known. The ground is taken to be flat.
        quantity: What `sinr_db` holds. High is always good: path loss is stored negated.
        serving: The serving sector by cell, as a whole number; -1 where there is none.
        sector_db: [sector, x, y, z]: each sector's strength relative to the serving one's, which `serving` indexes.
        masts: A row for each sector, for drawing: x, y, height, and azimuth clockwise from north.
        roof_m: [x, y]: the height of the tallest building in each column.
        sector_channel: A number for each sector. Only those that share one interfere; by default all do.
        footprints: A row for each corner of each building or other obstacle: x, y, its height, the obstacle's number
            from 0, and the ring's number from 0 over all obstacles. An obstacle's first ring is its outer one.
        sector_power_db: [sector, x, y, z]: each sector's received power over the noise, which `load` needs.
        assumptions: Sentences on what was assumed or left out of the files of obstacles. Flight plans repeat them.
        assumed_footprints: As `footprints`: those whose height or outline is assumed.
        sector_row: On a built place, each sector's row in the table of masts: from 1 under a file's heading, or from
            0 in an array.
        mast_register: What the operator has on record, which estimators and policies are shown. It has the columns of
            `masts`, and then tilt in degrees, power in dBm and frequency in GHz; NaN where one is unknown.
    """

    sinr_db: Floats
    cell_m: float
    origin_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    blocked: Bools = field(default_factory=lambda: np.zeros(0, bool))
    measured: Bools | None = None
    surveyed: Bools | None = None
    anchor_deg: tuple[float, float] | None = None
    datum: Datum = "unknown"
    ground_m: float | None = None
    quantity: Quantity = "unknown"
    serving: Ints | None = None
    sector_db: Floats | None = None
    masts: Floats | None = None
    roof_m: Floats | None = None
    sector_channel: Ints | None = None
    footprints: Floats | None = None
    sector_power_db: Floats | None = None
    assumptions: tuple[str, ...] | None = None
    assumed_footprints: Floats | None = None
    sector_row: Ints | None = None
    mast_register: Floats | None = None

    def __post_init__(self) -> None:
        values = np.asarray(self.sinr_db)
        if values.ndim != 3 or values.size == 0 or values.dtype.kind not in "fiu":
            raise InputError(f"sinr_db must be real numbers indexed [x, y, z], not {values.dtype} {values.shape}.")
        check_cells(values.shape, "The map")
        self._set("sinr_db", np.array(values, np.float64, order="C"))
        self._set("cell_m", _numbers("cell_m", self.cell_m, 1)[0])
        if self.cell_m <= 0:
            raise InputError(f"cell_m must be above 0, not {self.cell_m}.")
        self._set("origin_m", _numbers("origin_m", self.origin_m, 3))
        if self.anchor_deg is not None:
            self._set("anchor_deg", _numbers("anchor_deg", self.anchor_deg, 2))
            check_position(*self.anchor_deg)
        if self.blocked is None or np.size(self.blocked) == 0:
            self._set("blocked", np.zeros(values.shape, bool))
        for name in ("blocked", "measured", "surveyed"):
            if getattr(self, name) is not None:
                self._set(name, as_mask(name, getattr(self, name), self.shape))
        self._check_values()
        self._check_meaning()
        self._check_network()

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_values(self) -> None:
        if self.blocked.all():
            raise InputError("Every cell of the map is blocked. In `blocked`, True means a building or no-fly zone.")
        bad = ~(np.abs(self.sinr_db) <= MAX_ABS_DB) & ~self.blocked
        if self.measured is not None:
            bad &= self.measured | ~np.isnan(self.sinr_db)
        if bad.any():
            raise InputError(
                f"sinr_db is NaN or beyond {MAX_ABS_DB:g} dB in {int(bad.sum()):,} free cells. "
                "Mark them as blocked, or let `ckm-map import` interpolate them."
            )

    def _check_meaning(self) -> None:
        for name, words in (("datum", get_args(Datum)), ("quantity", get_args(Quantity))):
            if not isinstance(getattr(self, name), str) or getattr(self, name) not in words:
                raise unknown_name(name, getattr(self, name), words)
        if self.ground_m is not None:
            self._set("ground_m", _numbers("ground_m", self.ground_m, 1)[0])
        if self.assumptions is not None:
            lines = self.assumptions.splitlines() if isinstance(self.assumptions, str) else self.assumptions
            self._set("assumptions", tuple(printable(str(line)) for line in lines))

    def _check_network(self) -> None:
        by_sector = self.sector_power_db if self.sector_db is None else self.sector_db
        forms = {
            "serving": (self.shape, "iu", np.int64),
            "sector_db": ((*np.shape(self.sector_db)[:1], *self.shape), "fiu", np.float16),  # type: ignore[arg-type]
            "masts": ((*np.shape(self.masts)[:1], 4), "fiu", np.float64),  # type: ignore[arg-type]
            "mast_register": ((*np.shape(self.mast_register)[:1], len(_MAST_FIELDS)), "fiu", np.float64),  # type: ignore[arg-type]
            "sector_channel": (np.shape(by_sector)[:1], "iu", np.int64),  # type: ignore[arg-type]
            "sector_row": (np.shape(self.sector_row)[:1], "iu", np.int64),  # type: ignore[arg-type]
            "sector_power_db": ((*np.shape(by_sector)[:1], *self.shape), "fiu", np.float32),  # type: ignore[arg-type]
            "footprints": ((*np.shape(self.footprints)[:1], 5), "fiu", np.float64),  # type: ignore[arg-type]
            "assumed_footprints": ((*np.shape(self.assumed_footprints)[:1], 5), "fiu", np.float64),  # type: ignore[arg-type]
            "roof_m": (self.shape[:2], "fiu", np.float64),
        }
        for name, (shape, kinds, dtype) in forms.items():
            if getattr(self, name) is not None:
                values = np.asarray(getattr(self, name))
                if values.shape != shape or values.dtype.kind not in kinds:
                    numbers = "whole numbers" if kinds == "iu" else "numbers"
                    raise InputError(f"{name} must be {numbers} of shape {shape}, not {values.dtype} {values.shape}.")
                self._set(name, np.array(values, dtype, order="C"))
        for name in ("masts", "roof_m", "footprints", "assumed_footprints"):
            if getattr(self, name) is not None and not np.isfinite(getattr(self, name)).all():
                raise InputError(f"{name} must be finite, since flight plans rely on it. Build the map again.")
        if self.mast_register is not None and np.isinf(self.mast_register).any():
            raise InputError("mast_register holds an infinite value. Give NaN for what is unknown.")
        if self.sector_power_db is not None and not (self.blocked | (self.sector_power_db <= 300).all(axis=0)).all():
            raise InputError(
                "sector_power_db is NaN or above 300 dB in a free cell. Give -inf where a sector is not heard."
            )
        if self.sector_db is not None and (self.serving is None or self.serving.max() >= len(self.sector_db)):
            raise InputError("sector_db needs `serving`, whose numbers index its first axis. Correct one of them.")

    def with_heights(self, datum: Datum | None, ground_m: float | None) -> "ChannelMap":
        """The map with a datum or the ground's elevation added. What it says already may not be contradicted."""
        if datum not in (None, self.datum) and self.datum not in ("unknown", "unclear"):
            raise InputError(
                f"The map's heights are {DATUM_WORDS[self.datum]}, but a flag says {DATUM_WORDS[datum or 'unknown']}. "
                "Leave the flag out; if the map is wrong, import it again."
            )
        if ground_m is not None and self.ground_m is not None and abs(ground_m - self.ground_m) > 0.5:
            raise InputError(
                f"The map has the ground at {self.ground_m:g} m, but --ground-m says {ground_m:g}. Leave the flag out."
            )
        return replace(self, datum=datum or self.datum, ground_m=ground_m if self.ground_m is None else self.ground_m)

    def anchored_at(self, anchor_deg: tuple[float, float] | None) -> "ChannelMap":
        """The map with a geographic reference. To move one that has a place is noted, or with buildings refused."""
        moved = replace(self, anchor_deg=anchor_deg or self.anchor_deg)
        if self.anchor_deg is None or anchor_deg is None:
            return moved
        away_m = float(np.hypot(*to_metres(self.anchor_deg, *anchor_deg)))
        place = "{:.6f} {:.6f}".format(*self.anchor_deg)
        if away_m >= 0.1 and self.roof_m is not None and self.roof_m.any():
            raise InputError(
                f"The map is anchored at {place}, and --anchor would move its buildings by {away_m:,.1f} m. Leave "
                "--anchor out, or build the map again with another --centre."
            )
        note = f"--anchor moved the map by {away_m:,.1f} m, from {place}. It shows another place than it was made for."
        return replace(moved, assumptions=(*(self.assumptions or ()), note)) if away_m >= 0.1 else moved

    @property
    def ground_level_m(self) -> float | None:
        """The height, in the map's own datum, at which the ground lies; None if that is unknown."""
        return {"ground": 0.0, "sea-level": self.ground_m}.get(self.datum)

    @property
    def heights_above_ground_m(self) -> tuple[float, ...] | None:
        """The height of each layer's centres above the ground; None if that is unknown."""
        level_m = self.ground_level_m
        return None if level_m is None else tuple(self.height_m(layer) - level_m for layer in range(self.shape[2]))

    @property
    def shape(self) -> Cell:
        """Cells along x, y and z."""
        nx, ny, nz = self.sinr_db.shape
        return nx, ny, nz

    @property
    def has_powers(self) -> bool:
        """Whether the SINR under any load follows from it."""
        powers = self.sector_power_db
        serving = self.serving
        return powers is not None and serving is not None and serving.max() < len(powers)

    @property
    def real(self) -> Bools:
        """Free cells whose value is not interpolated: those that the MSE counts."""
        return ~self.blocked if self.surveyed is None else self.surveyed & ~self.blocked

    @property
    def known(self) -> Bools:
        """Free cells that a real flight may rely on: `measured` if the map has it, else `real`."""
        return self.real if self.measured is None else self.measured & ~self.blocked

    def masts_on_record(self) -> Any:
        """A new record array of the register, with x and y from the grid's corner; None if the map has no masts.

        A map that has only the four columns of `masts` gives NaN for the others.
        """
        known = self.masts if self.mast_register is None else self.mast_register
        if known is None:
            return None
        rows = np.full((len(known), len(_MAST_FIELDS)), np.nan)
        rows[:, : known.shape[1]] = known
        rows[:, :2] -= self.origin_m[:2]
        return rows.view(MAST).reshape(-1).view(np.recarray)

    def describe_extent(self) -> str:
        """The grid's outer faces, in words."""
        spans = zip(("x", "y", "height"), self.origin_m, self.shape, strict=True)
        return ", ".join(f"{axis} {low:z.0f} to {low + side * self.cell_m:z.0f} m" for axis, low, side in spans)

    def centres_m(self, cells: ArrayLike) -> Floats:
        """Centres of cells given as (..., 3) indices."""
        return np.asarray(np.add(self.origin_m, (np.asarray(cells) + 0.5) * self.cell_m))

    def height_m(self, layer: int) -> float:
        """The height of a layer's centres."""
        return self.origin_m[2] + (layer + 0.5) * self.cell_m

    def cells_at(self, points_m: ArrayLike) -> Ints:
        """Indices of the cells around (..., 3) points; they may lie outside the grid."""
        return np.asarray(np.floor(np.subtract(points_m, self.origin_m) / self.cell_m), np.int64)


def sharing(channel_map: ChannelMap, **changes: Any) -> ChannelMap:
    """Like `dataclasses.replace`, but nothing is copied or checked: for arrays that we made ourselves."""
    changed = copy.copy(channel_map)
    vars(changed).update(changes)
    return changed


def check_position(latitude: float, longitude: float) -> None:
    """Refuse a point that is not on Earth."""
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise InputError(
            f"({latitude:g}, {longitude:g}) is no position: give latitude (-90 to 90), then longitude (-180 to 180)."
        )


def as_mask(name: str, values: Any, shape: Cell) -> Bools:
    """Check a user's array of flags against the grid, and copy it."""
    try:
        mask = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a regular array, but its rows differ in length.") from error
    if mask.shape != shape:
        raise InputError(f"{name} has shape {mask.shape}, but the grid is {describe_shape(shape)}, indexed [x, y, z].")
    if mask.dtype != bool and (mask.dtype.kind not in "fiu" or not np.isin(mask, (0, 1)).all()):
        raise InputError(f"{name} must hold only True and False, or 1 and 0.")
    return np.array(mask, bool, order="C")


def _numbers(name: str, values: Any, count: int) -> tuple[float, ...]:
    array = np.ravel(values)
    if array.size != count or array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise InputError(f"{name} must be {count} finite number{'s' if count > 1 else ''}, not {values!r}.")
    return tuple(float(value) for value in array)
