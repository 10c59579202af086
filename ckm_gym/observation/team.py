"""What a UAV of a fleet observes of its teammates, and a guide that leaves them their part of the map."""

from typing import Any

import numpy as np

from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.rules import Presentation
from ckm_gym.flight.step import Known
from ckm_gym.observation.features import float32_fields, squash
from ckm_gym.observation.guide import Guide
from ckm_gym.routing.cost_to_go import Region
from ckm_gym.routing.lattice import offset_between
from ckm_gym.routing.navigation import FleetState, Navigation, is_open
from ckm_gym.support.arrays import Cell, Floats, Ints
from ckm_gym.support.compiling import helper, kernel, signed
from ckm_gym.support.records import row_of, viewed

TEAM_MOVE_FEATURES = ("claimed", "contested", "occupied", "spacing", "merging")
_OWN_FEATURES = ("index", "fleet_size", "waiting")
_MATE_FEATURES = ("present", "east", "north", "up", "moved_east", "moved_north", "moved_up")
_MATES = 3
TEAM_STATE_FEATURES = (*_OWN_FEATURES, *(f"mate_{n}_{name}" for n in range(_MATES) for name in _MATE_FEATURES))
_OF_MOVE, _OWN, _OF_MATE = map(float32_fields, (TEAM_MOVE_FEATURES, _OWN_FEATURES, _MATE_FEATURES))
_MOVES_END = 6 * len(TEAM_MOVE_FEATURES)
_OWN_END = _MOVES_END + len(_OWN_FEATURES)
SIZE = _MOVES_END + len(TEAM_STATE_FEATURES)
_NOBODY = 2**40
_LEAN_CELLS = 0.45  # UAVs in one cell divide the map as if they stood this far apart, in directions by index.
_INTERVAL = 4
_MERGING_STEPS = 14  # Merging is looked at this near to the goal,
_LAST_CELLS = 3  # and in a route's last so many cells.


@kernel
def observe_team(missions: Known, vectors: Floats, masks: Ints) -> None:
    """Fill in the last `SIZE` values of each UAV's row. One that waits gets the first move as its only legal one."""
    mission = row_of(missions, signed(0))
    uavs = mission.fleet.uavs
    ny = mission.constants.side_y
    nz = mission.constants.side_z
    for index in range(len(uavs)):
        uav = uavs[index]
        out = vectors[index, vectors.shape[1] - SIZE :]
        for at in range(SIZE):
            out[at] = 0
        itself = viewed(out[_MOVES_END:_OWN_END], _OWN)[0]
        mates = viewed(out[_OWN_END:], _OF_MATE)
        itself.index = index / len(uavs)
        itself.fleet_size = squash((len(uavs) - 1) / 4)
        itself.waiting = uav.position == uav.goal
        if uav.position == uav.goal:
            for move in range(6):
                masks[index, move] = move == 0
            continue
        last = nearest = signed(-1)
        for slot in range(_MATES):  # A key orders the teammates that still fly by distance, and then by index.
            key = _NOBODY
            for other in range(len(uavs)):
                found = _apart(uav.position, uavs[other].position, ny, nz) * len(uavs) + other
                if other != index and uavs[other].position != uav.goal and last < found < key:
                    key = found
            if key == _NOBODY:
                break
            last = key
            mate = uavs[key % len(uavs)]
            shown = mates[slot]
            nearest = nearest if slot else mate.position
            east, north, up = offset_between(uav.position, mate.position, ny, nz)
            shown.present = 1
            shown.east = squash(east / 4)
            shown.north = squash(north / 4)
            shown.up = squash(up / 4)
            shown.moved_east, shown.moved_north, shown.moved_up = offset_between(mate.came_from, mate.position, ny, nz)
        moves = viewed(out[:_MOVES_END], _OF_MOVE)
        for move in range(6):
            if masks[index, move] and nearest >= 0:
                cell = signed(mission.fleet.neighbours[uav.position, move])
                moves[move].spacing = _apart(cell, nearest, ny, nz) - _apart(uav.position, nearest, ny, nz)
                if cell != uav.goal:
                    _observe_rivals(mission.fleet, index, cell, ny, nz, moves[move])
                    if uav.left <= _MERGING_STEPS:
                        moves[move].merging = squash(_merging(uavs, index, cell, ny, nz))


@helper
def _observe_rivals(fleet: FleetState, index: int, cell: int, ny: int, nz: int, out: Any) -> None:
    """Of the UAVs that could enter a cell, one has the right to it, by a rule that each can work out alone.

    The rule goes by the cell's place among the neighbours of the first of them, so UAVs that stand together get
    different moves.
    """
    uavs = fleet.uavs
    able = 0
    rank = 0
    turn = 0
    for other in range(len(uavs)):
        mate = uavs[other]
        if mate.position == cell:
            out.occupied = max(out.occupied, 1.0 if other < index else 0.5)
        if mate.position == mate.goal or _apart(mate.position, cell, ny, nz) != 1:
            continue
        if is_open(fleet.steps, cell, mate.left - 1):
            for move in range(6 if able == 0 else 0):
                near = signed(fleet.neighbours[mate.position, move])
                turn += near < cell and is_open(fleet.steps, near, mate.left - 1)
            able = able + 1
            rank = rank + (other < index)
    out.claimed = turn % able != rank
    out.contested = squash(able - 1.0)


@helper
def _merging(uavs: Any, index: int, cell: int, ny: int, nz: int) -> float:
    """How many of its last cells a route from `cell` would share with teammates, if all took random shortest routes.

    UAVs that spend their whole budget arrive together, so nearly all conflicts are in the few cells before the goal.
    """
    goal = uavs[index].goal
    shared = 0.0
    east, north, up = offset_between(goal, cell, ny, nz)
    ours = abs(east), abs(north), abs(up)
    for other in range(len(uavs)):
        if other == index or uavs[other].position == goal or int(uavs[other].left) != int(uavs[index].left):
            continue
        x, y, z = offset_between(goal, uavs[other].position, ny, nz)
        theirs = abs(x), abs(y), abs(z)
        for i in range(1 + _LAST_CELLS * (x * east > 0)):
            for j in range(1 + (_LAST_CELLS - i) * (y * north > 0)):
                for k in range(i + j == 0, 1 + (_LAST_CELLS - i - j) * (z * up > 0)):
                    shared += _chance_to_pass(ours, i, j, k) * _chance_to_pass(theirs, i, j, k)
    return shared


@helper
def _chance_to_pass(away: Cell, i: int, j: int, k: int) -> float:
    """The chance that a random shortest route from `away` passes (i, j, k), with both counted from the goal."""
    x, y, z = away
    return _choices(x, i) * _choices(y, j) * _choices(z, k) / max(_choices(x + y + z, i + j + k), 1.0)


@helper
def _choices(count: int, chosen: int) -> float:
    ways = 1.0
    for n in range(chosen):
        ways *= max(count - n, 0) / (n + 1)
    return ways


@helper
def _apart(cell: int, other: int, ny: int, nz: int) -> int:
    east, north, up = offset_between(cell, other, ny, nz)
    return abs(east) + abs(north) + abs(up)


class TeamGuide(Guide):
    """The guide, with a fresh cell worth only a `share` of its pay where a teammate is nearer to it."""

    def __init__(self, knowledge: Knowledge, navigation: Navigation, presentation: Presentation) -> None:
        super().__init__(knowledge, navigation, presentation)
        self._share = presentation.team_share
        turns = 2 * np.pi * np.arange(knowledge.rules.uavs) / knowledge.rules.uavs
        self._leans = _LEAN_CELLS * np.column_stack([np.cos(turns), np.sin(turns), 0.5 * np.cos(2 * turns + 0.5)])

    def _plan(self, region: Region, start: int, detours: int) -> None:
        knowledge = self._knowledge
        outlook = self._outlook
        positions = self._knowledge.fleet_positions
        is_rival = (positions != knowledge.goal).any(axis=1) & (np.arange(len(positions)) != knowledge.uav)
        places = positions + self._leans
        pay = -outlook.prices.per_fresh
        _divide(
            places[knowledge.uav], places[is_rival], outlook.shape, pay, self._share, outlook.unexplained, outlook.bonus
        )
        super()._plan(region, start, detours)
        if len(positions) > 1:
            self._interval = max(self._interval * _INTERVAL // 6, _INTERVAL)


@kernel
def _divide(
    place: Floats, rivals: Floats, shape: Cell, pay: float, share: float, unexplained: Floats, bonus: Floats
) -> None:
    nx, ny, nz = shape
    for x in range(nx):
        for y in range(ny):
            for z in range(nz):
                cell = (x * ny + y) * nz + z
                if unexplained[cell]:
                    away = (x - place[0]) ** 2 + (y - place[1]) ** 2 + (z - place[2]) ** 2
                    is_theirs = False
                    for rival in rivals:
                        is_theirs |= (x - rival[0]) ** 2 + (y - rival[1]) ** 2 + (z - rival[2]) ** 2 < away
                    bonus[cell] = pay * share if is_theirs else pay
