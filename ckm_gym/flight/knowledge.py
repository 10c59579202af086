"""All that a policy may know."""

from typing import Any

import numpy as np

from ckm_gym.estimation.belief import Belief
from ckm_gym.estimation.kriging.kriged_map import Estimate
from ckm_gym.estimation.kriging.variogram import Variogram
from ckm_gym.estimation.samples import Samples
from ckm_gym.flight.rules import Rules
from ckm_gym.routing.lattice import Lattice
from ckm_gym.routing.navigation import TOLERANCE, Navigation
from ckm_gym.support.arrays import Bools, Cell, Floats, Ints, read_only


class Knowledge:
    """A live, read-only view of one episode, with no route to the truth. Arrays are indexed [x, y, z]."""

    __slots__ = ("_belief", "_navigation", "_rules")

    def __init__(self, belief: Belief, navigation: Navigation, rules: Rules) -> None:
        self._belief = belief
        self._navigation = navigation
        self._rules = rules

    @property
    def estimate_db(self) -> Floats:
        """The reading in measured cells, and the estimator's estimate as of the last round's end elsewhere."""
        return read_only(self._belief.estimated.estimate_db.reshape(self.lattice.shape))

    @property
    def variance(self) -> Floats:
        """The variance of the estimate, in dB^2."""
        return read_only(self._belief.estimated.variance.reshape(self.lattice.shape))

    @property
    def outage_probability(self) -> Floats:
        """The chance that SINR is below the threshold: the estimator's, or that of a normal error of that variance."""
        return read_only(self._belief.estimated.outage.reshape(self.lattice.shape))

    def live(self) -> Estimate:
        """`estimate_db`, `variance` and `outage_probability`, given this round's readings too; under load, of now."""
        return Estimate._make(map(read_only, self._belief.live(self.time_s)))

    @property
    def measured(self) -> Bools:
        """Cells measured so far."""
        return read_only(self._belief.cells.measured.reshape(self.lattice.shape))

    @property
    def blocked(self) -> Bools:
        """Cells that cannot be entered."""
        return read_only(self.lattice.blocked)

    @property
    def variogram(self) -> Variogram:
        """The variogram, fitted to measured cells only."""
        self._belief.estimated  # noqa: B018
        return self._belief.kriging.model  # type: ignore[no-any-return]

    @property
    def serving(self) -> Ints | None:
        """The serving sector in measured cells and -1 elsewhere; None on a map without sectors."""
        sectors = self._belief.cells.sectors
        return read_only(sectors.reshape(self.lattice.shape)) if len(sectors) else None

    @property
    def masts(self) -> Any:
        """The operator's register of its sectors, as `Samples.masts` describes it; None if the map has none."""
        return None if self._belief.masts is None else read_only(self._belief.masts)

    @property
    def read_at_s(self) -> Floats:
        """When each cell was last read: -inf before the episode, and NaN if never. `samples` has the readings."""
        return np.where(self.measured, self._belief.cells.read_at_s.reshape(self.lattice.shape), np.nan)

    @property
    def sector(self) -> int | None:
        """The sector that the UAV is attached to; None before the round's first move, and on a map without sectors."""
        sector = int(self._navigation.state["sector"])
        return sector if sector >= 0 else None

    @property
    def unbroken_outage_m(self) -> float:
        """The length that the UAV has just flown in outage without a break; with noise, as its readings have it."""
        return float(self._navigation.state["observed_outage_run"]) * self.cell_m

    @property
    def outage_m(self) -> float:
        """The length flown in outage in this round so far; with noise, as the readings have it."""
        return float(self._navigation.state["observed_outage"]) * self.cell_m

    @property
    def samples(self) -> Samples:
        """The readings so far, as an estimator gets them."""
        return self._belief.samples(self.time_s)

    @property
    def cell_m(self) -> float:
        """The side of a cell."""
        return self._belief.cell_m

    @property
    def position(self) -> Cell:
        """The UAV's cell."""
        return self.lattice.cell(self._navigation.position)

    @property
    def uav(self) -> int:
        """This UAV's index in its fleet; 0 if it is alone."""
        return self._navigation.uav

    @property
    def fleet_positions(self) -> Ints:
        """Every UAV's cell, this one's included, as (n, 3) indices by index."""
        return self.lattice.cells(self._navigation.fleet.arrays.uavs["position"])

    @property
    def goal(self) -> Cell:
        """The cell at which every round ends."""
        return self.lattice.cell(self._navigation.goal)

    @property
    def path(self) -> Ints:
        """This round's waypoints so far as (n, 3) indices, the start first."""
        return self.lattice.cells(self._navigation.path)

    @property
    def budget_m(self) -> float:
        """The length that may still be flown in this round."""
        return max(self._navigation.left, 0.0) * self.cell_m

    @property
    def budget(self) -> float:
        """The length that may still be flown, in cells. Rounding never takes a whole step off it."""
        return max(self._navigation.left, 0.0) + TOLERANCE / 2

    @property
    def time_s(self) -> float:
        """The mission's clock: the seconds since the first take-off, by the aircraft model."""
        return float(self._navigation.state["time_s"])

    @property
    def round(self) -> int:
        """The round being flown, from 0 and counted across epochs."""
        return self._navigation.round

    @property
    def rules(self) -> Rules:
        """The mission's settings: `mu1`, `mu2`, `threshold_db`, `rounds` and so on."""
        return self._rules

    @property
    def lattice(self) -> Lattice:
        """The graph of free cells."""
        return self._navigation.lattice
