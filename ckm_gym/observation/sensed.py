"""The sensed observation: what a UAV can know without a planner. It follows the compact features, within [-1, 1]."""

from typing import Any

import numpy as np

from ckm_gym.flight.aircraft import leg_effort
from ckm_gym.flight.step import Constants, Known
from ckm_gym.observation import features
from ckm_gym.observation.features import float32_fields, squash
from ckm_gym.routing.lattice import MOVES, offset_between
from ckm_gym.routing.navigation import UavState, is_open
from ckm_gym.support.arrays import Floats
from ckm_gym.support.compiling import helper, ordering_kernel, signed
from ckm_gym.support.records import row_of, viewed

# The readings around a place are summed up by layer: how much of them there is, and their mean margin. The places are
# the cell that a move enters (`near`), and the one that is `_AHEAD` cells further on (`far`).
_BY_LAYER = ("weight_below", "weight_level", "weight_above", "margin_below", "margin_level", "margin_above")
_OF_A_PLACE = (*_BY_LAYER, "in_outage", "recency")
SENSED_MOVE_FEATURES = (
    "climb",
    "layer",
    "height",
    "straight_on",
    "back",
    "extra_energy",
    "goal_ahead",
    "room_ahead",
    "handover",
    "read_recently",
    *(f"{place}_{name}" for place in ("near", "far") for name in _OF_A_PLACE),
)
SENSED_STATE_FEATURES = (
    "layer",
    "height",
    "height_is_known",
    "goal_layer",
    "level_distance",
    "last_climb",
    "surprise",
    "outage_left",
    "violated",
    "violation_cost",
    "unbroken_outage",
    "tolerated_outage",
    "long_outage_cost",
    "handover_cost",
    "counts_energy",
    "counts_fading",
    "mse_weight",
)
_OF_MOVE = float32_fields(SENSED_MOVE_FEATURES)
_OF_STATE = float32_fields(SENSED_STATE_FEATURES)
_MOVES_END = features.SIZE + len(MOVES) * len(SENSED_MOVE_FEATURES)
_END = _MOVES_END + len(SENSED_STATE_FEATURES)
SIZE = _END - features.SIZE
_NEAR_AT, _FAR_AT = (SENSED_MOVE_FEATURES.index(f"{place}_weight_below") for place in ("near", "far"))
_PER_MOVE = len(SENSED_MOVE_FEATURES)
_FIRST = features.SIZE
_WEIGHTS, _MARGINS, _IN_OUTAGE, _RECENCY = map(
    _OF_A_PLACE.index, ("weight_below", "margin_below", "in_outage", "recency")
)
_AHEAD = 3
_NEAR_REACH = 2
_FAR_REACH = 3
_RECENT_S = 300.0


@ordering_kernel
def observe_sensed(missions: Known, vectors: Floats) -> None:
    """Fill in each UAV's row, mission by mission."""
    row = 0
    for n in range(len(missions.fleet.uavs)):
        mission = row_of(missions, n)
        for uav in mission.fleet.uavs:
            for at in range(_FIRST, _END):
                vectors[row, at] = 0
            for move in range(6):
                if is_open(mission.fleet.steps, signed(mission.fleet.neighbours[uav.position, move]), uav.left - 1):
                    _observe_move(mission, uav, move, vectors[row, _FIRST + move * _PER_MOVE :][:_PER_MOVE])
            _observe_state(mission, uav, viewed(vectors[row, _MOVES_END:_END], _OF_STATE)[0])
            row += 1


@helper
def _observe_move(mission: Known, uav: UavState, move: int, values: Floats) -> None:
    believed = mission.believed
    constants = mission.constants
    out = viewed(values, _OF_MOVE)[0]
    ny = constants.side_y
    nz = constants.side_z
    cell = signed(mission.fleet.neighbours[uav.position, move])
    east, north, up = MOVES[move, 0], MOVES[move, 1], MOVES[move, 2]
    x, y, z = offset_between(uav.came_from, uav.position, ny, nz)
    along = x * east + y * north + z * up
    goal_x, goal_y, goal_z = offset_between(uav.position, uav.goal, ny, nz)
    bend = 1 - along / np.sqrt(x * x + y * y + z * z) if x or y or z else 0.0
    energy_j = leg_effort(constants, (1 - abs(up)) * constants.cell_m, up * constants.cell_m, bend)[1]
    out.climb = up
    out.layer = _layer(constants, cell)
    out.height = _height(constants, cell)
    out.straight_on = along > 0
    out.back = along < 0
    out.extra_energy = squash(energy_j / constants.cell_energy_j - 1)
    out.goal_ahead = squash((goal_x * east + goal_y * north + goal_z * up) / 6)
    last = cell
    room = 0
    while room < 2 * _AHEAD and mission.fleet.neighbours[last, move] >= 0:
        last = signed(mission.fleet.neighbours[last, move])
        room = room + 1
    out.room_ahead = room / (2 * _AHEAD)
    out.handover = cell < len(believed.sectors) and uav.sector >= 0 and 0 <= believed.sectors[cell] != uav.sector
    out.read_recently = _recency(mission, uav, cell) if believed.measured[cell] else 0.0
    for is_far in range(2):  # A vertical move looks wider, and not further.
        far = cell + is_far * min(room, _AHEAD) * (east * ny + north) * nz
        _sum_up(mission, uav, far, _FAR_REACH if is_far else _NEAR_REACH, values[_FAR_AT if is_far else _NEAR_AT :])


@helper
def _sum_up(mission: Known, uav: UavState, centre: int, reach: int, out: Floats) -> None:
    """The first `_OF_A_PLACE` values. A reading counts less the further it is from the centre."""
    believed = mission.believed
    constants = mission.constants
    ny, nz = constants.side_y, constants.side_z
    nx = len(believed.measured) // (ny * nz)
    x, y, z = offset_between(0, centre, ny, nz)
    total = 1e-9
    for i in range(max(x - reach, 0), min(x + reach + 1, nx)):
        for j in range(max(y - reach, 0), min(y + reach + 1, ny)):
            for k in range(max(z - 1, 0), min(z + 2, nz)):
                cell = (i * ny + j) * nz + k
                if believed.measured[cell]:
                    weight = 1 / (reach + 2 * ((i - x) ** 2 + (j - y) ** 2))
                    margin_db = believed.readings_db[cell] - constants.threshold_db
                    out[_WEIGHTS + 1 + k - z] += weight
                    out[_MARGINS + 1 + k - z] += weight * margin_db
                    out[_IN_OUTAGE] += weight * (margin_db < 0)
                    out[_RECENCY] += weight * _recency(mission, uav, cell)
                    total += weight
    for layer in range(3):
        out[_MARGINS + layer] = squash(out[_MARGINS + layer] / (out[_WEIGHTS + layer] + 0.1) / 4)
        out[_WEIGHTS + layer] = squash(2 * out[_WEIGHTS + layer])
    out[_IN_OUTAGE] = min(out[_IN_OUTAGE] / total, 1)
    out[_RECENCY] = min(out[_RECENCY] / total, 1)


@helper
def _observe_state(mission: Known, uav: UavState, out: Any) -> None:
    constants = mission.constants
    ny, nz = constants.side_y, constants.side_z
    x, y, _ = offset_between(uav.position, uav.goal, ny, nz)
    out.layer = _layer(constants, uav.position)
    out.goal_layer = _layer(constants, uav.goal)
    out.height = _height(constants, uav.position)
    out.height_is_known = constants.knows_height
    out.level_distance = squash((abs(x) + abs(y)) / 10)
    out.surprise = squash(uav.surprise_db / 3)
    out.last_climb = min(max(uav.position % nz - uav.came_from % nz, -1), 1)
    out.outage_left = squash(min(max(constants.limit - uav.observed_outage, 0), 1e9) / 2)
    out.violated = uav.observed_outage > constants.limit
    out.violation_cost = squash(constants.violation_cost / 50) * (constants.limit < 1e9)
    out.unbroken_outage = squash(uav.observed_outage_run / 2)
    out.tolerated_outage = squash(constants.tolerated_outage_m / constants.cell_m / 2)
    out.long_outage_cost = squash(constants.long_outage_cost / 8)
    out.handover_cost = squash(constants.handover_cost / 3)
    out.counts_energy = constants.counts_energy
    out.counts_fading = constants.reward_fading
    out.mse_weight = squash(constants.mse_weight / 500)


@helper
def _layer(constants: Constants, cell: int) -> Any:
    """A cell's layer, from -1 in the lowest to 1 in the highest."""
    return (2 * (cell % constants.side_z) + 1 - constants.side_z) / max(constants.side_z - 1, 1)


@helper
def _height(constants: Constants, cell: int) -> Any:
    """Above the ground; 0 if that is unknown."""
    return constants.knows_height * squash((constants.lowest_m + cell % constants.side_z * constants.cell_m) / 200)


@helper
def _recency(mission: Known, uav: UavState, cell: int) -> Any:
    """1 for a reading of this moment, a half after `_RECENT_S`, and 0 for one from before the episode."""
    return _RECENT_S / (_RECENT_S + uav.time_s - mission.believed.read_at_s[cell])
