"""The settings of a simulated city and its network."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

from ckm_gym.maps.limits import MAX_LINK_CELLS, check_cells
from ckm_gym.support.errors import InputError
from ckm_gym.support.settings import Settings, within


@dataclass(frozen=True)
class Scenario(Settings):
    """A grid of airspace over a city. The defaults are `small`'s; docs/reference/model.md explains them."""

    shape: tuple[int, int, int] = within((40, 40, 5), 1)
    cell_m: float = within(20.0, 0.1, 1000)
    floor_m: float = within(90.0, 0, 10_000)
    city_m: float = within(2000.0, 100, 50_000)

    buildings: Literal["default", "suburban", "urban", "dense", "high-rise", "mixed"] = "default"
    built_share: float | None = within(None, 0, 1)
    buildings_per_km2: float | None = within(None, 1, 2000)
    height_scale_m: float | None = within(None, 0, 1000)
    max_height_m: float = within(90.0, 0, 1000)

    layout: Literal["ring", "grid", "random", "irregular"] = "ring"
    sites: int = within(7, 1, 200)
    sectors: int = within(3, 1, 12)
    mast_m: float = within(25.0, 2, 500)
    power_dbm: float = within(20.0, -50, 100)
    noise_dbm: float = within(-110.0, -200, 0)
    frequency_ghz: float = within(3.0, 0.1, 100)

    elements: int = within(8, 1, 256)
    tilt_deg: float = within(10.0, -90, 90)
    beamwidth_deg: float = within(65.0, 1, 360)
    null_db: float = within(30.0, 0, 100)
    element_gain_dbi: float = within(8.0, -30, 30)

    shadowing_db: float = within(0.0, 0, 30)
    shadowing_m: float = within(20.0, 0, 1000)

    rebuilt_share: float = within(0.1, 0, 1)
    retilt_deg: float = within(2.0, 0, 30)
    roughness: Any = 0.0  # From 0 to 1, or "mixed" for one that is drawn evenly for each city.

    def __post_init__(self) -> None:
        super().__post_init__()
        is_share = isinstance(self.roughness, Real) and not isinstance(self.roughness, bool)
        if is_share and 0 <= float(self.roughness) <= 1:
            object.__setattr__(self, "roughness", float(self.roughness))
        elif not isinstance(self.roughness, str) or self.roughness != "mixed":
            raise InputError(f"roughness must be a number from 0 to 1, or 'mixed', not {self.roughness!r}.")
        check_cells(self.shape, "The scenario")
        if self.span_m > 50_000:
            raise InputError(f"The grid spans {self.span_m:,.0f} m; a city spans at most 50 km. Lower shape or cell_m.")
        if self.shape[0] * self.shape[1] * self.shape[2] * self.most_sites * self.sectors > MAX_LINK_CELLS:
            raise InputError(f"cells x sites x sectors exceeds {MAX_LINK_CELLS:,}. Use fewer cells or sites.")

    @property
    def most_sites(self) -> int:
        """An irregular network has up to two sites more or fewer than `sites`."""
        return self.sites + 2 if self.layout == "irregular" else self.sites

    @property
    def array_null_db(self) -> float | None:
        """How far under its peak the array's nulls are filled, as on real antennas; None for an ideal array."""
        return 24.0 if self.layout == "irregular" else None

    @property
    def span_m(self) -> float:
        """Side of the city, which is never smaller than the grid."""
        return max(self.city_m, max(self.shape[:2]) * self.cell_m)
