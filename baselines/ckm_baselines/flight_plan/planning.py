"""Planning with no ground truth: the simulator flies the policy over the believed map, which gives the forecast."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ckm_baselines.evaluation.episode import run_episode
from ckm_baselines.planners.lattice import Oracle
from ckm_gym.flight.belief import Belief
from ckm_gym.flight.rules import Rules
from ckm_gym.flight.segments import survey
from ckm_gym.maps.channel_map import ChannelMap, check_position
from ckm_gym.maps.geo import to_metres
from ckm_gym.support.arrays import Cell, Ints
from ckm_gym.support.errors import InputError


@dataclass(frozen=True)
class FlightPlan:
    """The waypoints' cells, the map as believed, and the forecast."""

    cells: Ints
    believed: ChannelMap
    forecast: dict[str, float]

    def describe(self) -> str:
        """The forecast in a line. The expected O weighs each cell by its probability of outage."""
        return (
            "Predicted: T = {distance_m:,.0f} m, O = {outage_m:,.0f} m on the estimate "
            "({expected_outage_m:,.0f} m expected), M = {measured:,} cells"
        ).format(**self.forecast)


def locate(name: str, point: Sequence[float], channel_map: ChannelMap, degrees: bool) -> Cell:
    """The cell at (x, y, height) or (latitude, longitude, height). A map of one layer needs no height."""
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
    return i, j, k


def plan_flight(channel_map: ChannelMap, policy: Any, rules: Rules) -> FlightPlan:
    """Only `channel_map.known` cells are read."""
    if isinstance(policy, Oracle):
        raise InputError("`oracle` needs the true map, which a real flight does not have. Choose another --planner.")
    known = channel_map.known
    belief = Belief(channel_map.sinr_db, known, channel_map.blocked, channel_map.cell_m, rules)
    believed = replace(channel_map, sinr_db=belief.estimate_db.reshape(known.shape), measured=known, surveyed=None)
    (row,) = run_episode(policy, 0, asdict(rules) | {"map": believed, "mask": known})
    cells = np.array(row["path"])
    flat = np.ravel_multi_index(tuple(cells.T), known.shape)
    legs = [
        survey(believed.blocked, a, np.array([b]), belief.outage, belief.measured, belief.variance)
        for a, b in pairwise(flat)
    ]
    expected_m = float(np.concatenate(legs)[:, 1].sum() * believed.cell_m)
    forecast = {name: row[name] for name in ("distance_m", "outage_m", "measured")} | {"expected_outage_m": expected_m}
    return FlightPlan(cells, believed, forecast)
