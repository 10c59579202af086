"""The raw observation: only what the UAV has. It holds no estimate and no search, and lies within [-1, 1]."""

from typing import Any, NamedTuple

import numpy as np

from ckm_gym.flight.mission import Mission
from ckm_gym.flight.missions import Missions
from ckm_gym.flight.step import Constants, Known
from ckm_gym.observation.features import float32_fields, squash
from ckm_gym.routing.lattice import MOVES, offset_between
from ckm_gym.routing.navigation import UavState, fill_mask
from ckm_gym.support.arrays import Cell, Floats, Ints
from ckm_gym.support.compiling import helper, kernel, ordering_kernel, signed
from ckm_gym.support.records import Row, RowStack, dtype_of, row_of, viewed

# A move looks at three windows of 3 x 3 cells in the layer that it leads to, whose cells are 1, 2 and 4 apart.
# They lie ahead of a level move, and around a vertical one.
_SCALES = ("near", "middle", "far")
_OF_A_WINDOW = ("fresh", "margin", "in_outage", "recency")
_OF_THE_MOVE = (
    *("legal", "fresh", "margin", "recency", "second_fresh", "second_margin", "progress", "arrives"),
    *("goal_ahead", "room_ahead", "climb", "layer", "straight_on", "back", "mast_ahead"),
)
RAW_MOVE_FEATURES = (*_OF_THE_MOVE, *(f"{scale}_{name}" for scale in _SCALES for name in _OF_A_WINDOW))
_OF_THE_UAV = (
    *("x", "y", "layer", "height", "goal_east", "goal_north", "goal_up", "steps_to_goal", "slack", "can_detour"),
    *("budget_left", "round", "margin_here", "outage_left", "violated"),
    *("mu1", "mu2", "mse_weight", "violation_cost", "counts_energy", "handover_cost", "long_outage_cost"),
)
_OF_A_MAST = ("present", "east", "north", "elevation", "facing", "tilt", "power")
_MASTS = 3
RAW_STATE_FEATURES = (*_OF_THE_UAV, *(f"mast_{n}_{name}" for n in range(_MASTS) for name in _OF_A_MAST))
_MOVE, _WINDOW, _UAV, _MAST = map(float32_fields, (_OF_THE_MOVE, _OF_A_WINDOW, _OF_THE_UAV, _OF_A_MAST))
_FIRST_WINDOW = len(_OF_THE_MOVE)
_PER_MOVE = len(RAW_MOVE_FEATURES)
_MOVES_END = len(MOVES) * _PER_MOVE
_FIRST_MAST = _MOVES_END + len(_OF_THE_UAV)
_SIZE = _MOVES_END + len(RAW_STATE_FEATURES)
_RECENT_S = 300.0


class _Sector:
    """A row of the register. Places are in cells, and what is unknown is 0."""

    is_known: bool
    x: float
    y: float
    z: float
    east: float  # The direction in which it points.
    north: float
    tilt_deg: float
    power_dbm: float


_SECTOR = dtype_of(_Sector)


class _Register(NamedTuple):
    sectors: Any


class _Place(NamedTuple):
    cell: Cell
    to_goal: Cell


class RawFeatures:
    """Makes the raw features of every UAV of some missions."""

    def __init__(self, owner: Missions) -> None:
        self._owner = owner
        self._registers = RowStack[_Register](len(owner.moves))
        self._width = 0

    def begin_round(self, mission: Mission) -> None:
        """Take in the register, which is new in each epoch."""
        if mission.navigation.round % mission.rules.rounds == 0:
            sectors = _sectors_of(mission, self._width)
            self._width = len(sectors)  # So that a short register leaves nothing of a longer one in its row.
            self._registers.adopt(mission.row, Row(_Register(sectors)))

    def observe(self, vectors: Floats, masks: Ints) -> None:
        """Fill in the first values of each float32 row, and the int8 action masks: mission by mission."""
        self._owner.observe(_observe_all, self._registers.stacked.sectors, vectors, masks)


def _sectors_of(mission: Mission, least: int) -> Any:
    masts = mission.belief.masts
    sectors = np.zeros(max(least, 0 if masts is None else len(masts)), _SECTOR)
    if masts is not None:
        _fill_sectors(np.asarray(masts), mission.owner.constants[mission.row], sectors)
    return sectors


@kernel
def _fill_sectors(masts: Any, constants: Constants, sectors: Any) -> None:
    for n in range(len(masts)):
        mast = masts[n]
        sector = sectors[n]
        sector.is_known = np.isfinite(mast["x_m"] + mast["y_m"])
        sector.x = _known(mast["x_m"] / constants.cell_m - 0.5)
        sector.y = _known(mast["y_m"] / constants.cell_m - 0.5)
        sector.z = constants.knows_height * _known((mast["height_m"] - constants.lowest_m) / constants.cell_m)
        sector.east = _known(np.sin(np.radians(mast["azimuth_deg"])))
        sector.north = _known(np.cos(np.radians(mast["azimuth_deg"])))
        sector.tilt_deg = _known(mast["tilt_deg"])
        sector.power_dbm = _known(mast["power_dbm"])


@helper
def _known(value: float) -> float:
    return value if np.isfinite(value) else 0.0


@ordering_kernel
def _observe_all(missions: Known, sectors: Any, vectors: Floats, masks: Ints) -> None:
    row = 0
    for n in range(len(sectors)):
        mission = row_of(missions, n)
        neighbours, steps, uavs, _ = mission.fleet
        for uav in uavs:
            out = vectors[row]
            for at in range(_SIZE):
                out[at] = 0
            fill_mask(neighbours, steps, uav.position, uav.left, masks[row])
            masts = viewed(out[_FIRST_MAST:_SIZE], _MAST)
            ny, nz = mission.constants.side_y, mission.constants.side_z
            place = _Place(offset_between(0, uav.position, ny, nz), offset_between(uav.position, uav.goal, ny, nz))
            _observe_masts(mission.constants, place, sectors[n], masts)
            _observe_uav(mission, uav, place, viewed(out[_MOVES_END:_FIRST_MAST], _UAV)[0])
            for move in range(6):
                if masks[row, move] and uav.position != uav.goal:
                    _observe_move(mission, uav, place, move, masts[0], out[move * _PER_MOVE :][:_PER_MOVE])
            row += 1


@helper
def _observe_move(mission: Known, uav: UavState, place: _Place, move: int, nearest_mast: Any, values: Floats) -> None:
    believed = mission.believed
    constants = mission.constants
    neighbours, steps, _, _ = mission.fleet
    ny = constants.side_y
    nz = constants.side_z
    east, north, up = MOVES[move, 0], MOVES[move, 1], MOVES[move, 2]
    cell = signed(neighbours[uav.position, move])
    second = signed(neighbours[cell, move])
    x, y, z = place.cell
    x, y, z = x + east, y + north, z + up
    goal_x, goal_y, goal_z = place.to_goal
    room = east * (constants.side_x * (east > 0) - x) + north * (ny * (north > 0) - y) + up * (nz * (up > 0) - z)

    out = viewed(values[:_FIRST_WINDOW], _MOVE)[0]
    out.legal = 1
    out.fresh = not believed.measured[cell]
    out.margin = believed.measured[cell] * squash((believed.readings_db[cell] - constants.threshold_db) / 3)
    out.recency = _recency(mission, uav, cell)
    if second >= 0:
        out.second_fresh = not believed.measured[second]
        margin_db = believed.readings_db[second] - constants.threshold_db
        out.second_margin = believed.measured[second] * squash(margin_db / 3)
    out.progress = steps[uav.position] - steps[cell]
    out.arrives = cell == uav.goal
    out.goal_ahead = squash((goal_x * east + goal_y * north + goal_z * up) / 6)
    out.room_ahead = squash((room - (east + north + up > 0)) / 4)
    out.climb = up
    out.layer = _share(z, nz)
    out.straight_on = cell - uav.position == uav.position - uav.came_from
    out.back = cell == uav.came_from
    out.mast_ahead = nearest_mast.east * east + nearest_mast.north * north

    windows = viewed(values[_FIRST_WINDOW:], _WINDOW)
    for scale in range(len(windows)):
        apart = 1 << scale
        ahead = 2 * apart - 1
        _observe_window(mission, uav, x + east * ahead, y + north * ahead, z, apart, windows[scale])


@helper
def _observe_window(mission: Known, uav: UavState, x: int, y: int, z: int, apart: int, out: Any) -> None:
    believed = mission.believed
    constants = mission.constants
    fresh = 0
    read = 0
    in_outage = 0
    margin_db = 0.0
    recency = 0.0
    for east in range(-1, 2):
        for north in range(-1, 2):
            i = x + east * apart
            j = y + north * apart
            if 0 <= i < constants.side_x and 0 <= j < constants.side_y:
                cell = np.uint64((i * constants.side_y + j) * constants.side_z + z)
                is_read = believed.measured[cell]
                above_db = believed.readings_db[cell] - constants.threshold_db
                fresh += not is_read
                read += is_read
                in_outage += is_read & (above_db < 0)
                margin_db += is_read * above_db
                recency += _recency(mission, uav, cell)
    out.fresh = fresh / 9
    out.margin = squash(margin_db / (read + 0.5) / 3)
    out.in_outage = in_outage / (read + 0.5)
    out.recency = recency / (read + 0.5)


@helper
def _observe_uav(mission: Known, uav: UavState, place: _Place, out: Any) -> None:
    constants = mission.constants
    x, y, z = place.cell
    east, north, up = place.to_goal
    steps = mission.fleet.steps[uav.position]
    out.x = _share(x, constants.side_x)
    out.y = _share(y, constants.side_y)
    out.layer = _share(z, constants.side_z)
    out.height = constants.knows_height * squash((constants.lowest_m + z * constants.cell_m) / 200)
    out.goal_east = squash(east / 10)
    out.goal_north = squash(north / 10)
    out.goal_up = squash(up / 2)
    out.steps_to_goal = squash(steps / 20)
    out.slack = squash((uav.left - steps) / 10)
    out.can_detour = uav.left - steps >= 2
    out.budget_left = max(uav.left, 0.0) / uav.budget
    out.round = uav.in_round / constants.total_rounds
    out.margin_here = squash((mission.believed.readings_db[uav.position] - constants.threshold_db) / 3)
    out.outage_left = squash(min(max(constants.limit - uav.observed_outage, 0), 1e9) / 2)
    out.violated = uav.observed_outage > constants.limit

    out.mu1 = squash(constants.mu1 / 8)
    out.mu2 = squash(constants.mu2 / 3)
    out.mse_weight = squash(constants.mse_weight / 500)
    out.violation_cost = squash(constants.violation_cost / 50) * (constants.limit < 1e9)
    out.counts_energy = constants.counts_energy
    out.handover_cost = squash(constants.handover_cost / 3)
    out.long_outage_cost = squash(constants.long_outage_cost / 8)


@helper
def _observe_masts(constants: Constants, place: _Place, sectors: Any, masts: Any) -> None:
    """The nearest sites, each with the one of its sectors that points most nearly at the UAV."""
    x, y, z = place.cell
    shown_away2 = -1.0
    for out in masts:
        nearest = -1
        nearest_away2 = 1e300
        most_towards = 0.0
        for n in range(len(sectors)):
            sector = sectors[n]
            away2 = (sector.x - x) ** 2 + (sector.y - y) ** 2
            towards = (x - sector.x) * sector.east + (y - sector.y) * sector.north
            is_better = away2 < nearest_away2 or (away2 == nearest_away2 and towards > most_towards)
            if sector.is_known and away2 > shown_away2 and is_better:
                nearest = n
                nearest_away2 = away2
                most_towards = towards
        if nearest < 0:
            break
        sector = sectors[nearest]
        shown_away2 = nearest_away2
        out.present = 1
        out.east = squash((sector.x - x) * constants.cell_m / 300)
        out.north = squash((sector.y - y) * constants.cell_m / 300)
        out.elevation = (z - sector.z) / np.sqrt(nearest_away2 + (z - sector.z) ** 2 + 1e-6)
        out.facing = most_towards / np.sqrt(nearest_away2 + 1e-3)
        out.tilt = squash(sector.tilt_deg / 10)
        out.power = squash(sector.power_dbm / 20)


@helper
def _share(index: int, side: int) -> Any:
    """From -1 in the first cell to 1 in the last."""
    return (2 * index + 1 - side) / max(side - 1, 1)


@helper
def _recency(mission: Known, uav: UavState, cell: Any) -> Any:
    """Under load, 1 for a reading of this moment and a half after `_RECENT_S`. Without load, age does not matter."""
    if not mission.constants.has_load:
        return 0.0
    return mission.believed.measured[cell] * _RECENT_S / (_RECENT_S + uav.time_s - mission.believed.read_at_s[cell])
