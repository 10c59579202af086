"""Planning with no ground truth: the simulator flies the policy over the believed map, which gives the forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ckm_baselines.evaluation.episode import run_episode
from ckm_baselines.evaluation.flights import crossed
from ckm_baselines.flight_plan.forecast import forecast
from ckm_baselines.flight_plan.heights import Band, check_heights
from ckm_baselines.planners.spp import Oracle
from ckm_gym import ChannelMap, InputError
from ckm_gym.planning import trace
from ckm_gym.referee import Belief, Rules, check_position, make_estimator, to_metres
from ckm_gym.toolkit import Cell, Floats, Ints


@dataclass(frozen=True)
class FlightPlan:
    """The waypoints' cells, the map as believed, the band of heights, and the forecast."""

    cells: Ints
    believed: ChannelMap
    band: Band
    forecast: dict[str, Any]

    @property
    def points_m(self) -> Floats:
        """The waypoints."""
        return self.believed.centres_m(self.cells)

    @property
    def heights_above(self) -> str:
        """What the aircraft takes the heights to be above."""
        return "sea level" if self.believed.datum == "sea-level" else "take-off"

    def describe(self) -> str:
        """The forecast in two lines."""
        return (
            "Predicted: T = {distance_m:,.0f} m, O = {outage_m:,.0f} m on the estimate, M = {measured:,} cells\n"
            "Outage: {expected_outage_m:,.0f} m expected, {outage_interval_m[0]:,.0f} to {outage_interval_m[1]:,.0f} m "
            "in 90% of draws; over {tolerated_outage_m:g} m without a break in {long_outage_probability:.0%}"
        ).format(**self.forecast)

    def describe_heights(self) -> str:
        """The lowest and the highest point."""
        heights_m, above = self.points_m[:, 2], self.heights_above.replace("take-off", "the take-off point")
        ends = f"; below {self.band.floor_m:.0f} m it only climbs or descends" * bool(
            self.cells[:, 2].min() < self.band.low
        )
        return f"Heights: {heights_m.min():z.0f} to {heights_m.max():z.0f} m above {above}{ends}"

    def describe_support(self) -> str:
        """How much of the forecast rests on no measurement."""
        far = "{far_share:.0%} of the route lies more than {far_m:g} m from any measurement".format(**self.forecast)
        modelled = "; but the map was built by a model, whose values count as measurements here"
        return f"Support: {far}{modelled * (self.believed.masts is not None)}"


def locate(name: str, point: Sequence[float], channel_map: ChannelMap, degrees: bool) -> tuple[Cell, float]:
    """The cell at a point in metres or in degrees, and the point's height. With one layer it may be left out."""
    if len(point) != 3 and (len(point), channel_map.shape[2]) != (2, 1):
        raise InputError(
            f"--{name} takes {'LAT LON' if degrees else 'X Y'} HEIGHT. The map spans {channel_map.describe_extent()}."
        )
    point_m = np.array([*point, channel_map.height_m(0)][:3])
    if degrees:
        if channel_map.anchor_deg is None:
            raise InputError("The map has no geographic reference. Give metres, or add --anchor LAT LON.")
        check_position(point[0], point[1])
        point_m[:2] = to_metres(channel_map.anchor_deg, point[0], point[1])
    offsets = (point_m - channel_map.origin_m) / channel_map.cell_m
    if not ((offsets >= 0) & (offsets <= channel_map.shape)).all():
        hint = " For latitude and longitude add --degrees." if channel_map.anchor_deg and not degrees else ""
        where = ", ".join(f"{value:,.0f}" for value in point_m)
        raise InputError(
            f"The {name}, at ({where}) m, is outside the map, which spans {channel_map.describe_extent()}.{hint}"
        )
    i, j, k = np.minimum(offsets.astype(int), np.subtract(channel_map.shape, 1)).tolist()
    return (i, j, k), float(point_m[2])


def plan_flight(channel_map: ChannelMap, policy: Any, rules: Rules, band: Band) -> FlightPlan:
    """Only `channel_map.known` cells are read. The planner sees the cells outside the band as blocked."""
    if isinstance(policy, Oracle):
        raise InputError("An oracle needs the true map, which a real flight does not have. Choose another --planner.")
    assert rules.start is not None and rules.goal is not None
    for name, cell in (("start", rules.start), ("goal", rules.goal)):
        if channel_map.blocked[cell[0], cell[1], cell[2] : band.lifted(cell)[2] + 1].any():
            raise InputError(
                f"The {name} {cell} is in or under a blocked cell (a building or no-fly zone). Choose a free one."
            )
    known = channel_map.known
    belief = Belief(channel_map, channel_map.sinr_db, known, rules, make_estimator(rules.estimator))
    serving = None if channel_map.serving is None else np.where(known, channel_map.serving, -1)
    estimate_db = belief.cells.estimate_db.reshape(known.shape)
    believed = replace(
        channel_map,
        sinr_db=estimate_db,
        measured=known,
        surveyed=None,
        serving=serving,
        sector_db=None,
        sector_channel=None,
    )
    inside = replace(rules, start=band.lifted(rules.start), goal=band.lifted(rules.goal), layers=(band.low, band.high))
    try:
        (row,) = run_episode(policy, 0, inside.as_settings() | {"map": believed, "mask": known}).rows
    except InputError as error:
        cut_off = "cannot be reached" in str(error) and band.high - band.low + 1 < known.shape[2]
        raise InputError(
            f"{error}{' A lower --min-height-m or a higher --max-height-m may open a way.' * cut_off}"
        ) from error
    cells = np.array([rules.start, *row["path"], rules.goal])
    cells = cells[np.r_[True, np.diff(cells, axis=0).any(axis=1)]]
    check_heights(believed.centres_m(cells), band)
    return FlightPlan(cells, believed, band, _forecast(cells, believed, rules))


def _forecast(cells: Ints, believed: ChannelMap, rules: Rules) -> dict[str, Any]:
    flat, known = np.ravel_multi_index(tuple(cells.T), believed.shape), believed.known
    legs = [trace(believed.blocked, a, b) for a, b in pairwise(flat)]
    if not all(leg.clear for leg in legs):
        raise InputError(
            "The planner's flight touches a blocked cell, so nothing is written. Choose another --planner."
        )
    along, inside_m, is_measured = crossed(believed, flat.tolist())
    fresh = np.setdiff1d(along[is_measured], [flat[0], *np.flatnonzero(known)])
    return {"distance_m": float(inside_m.sum()), "measured": len(fresh)} | forecast(believed, along, inside_m, rules)
