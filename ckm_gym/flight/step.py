"""The compiled step: the rules of flying, scoring and measuring, for any number of missions and UAVs."""

from typing import Any, NamedTuple

import numpy as np

from ckm_gym.flight.belief import Believed, record
from ckm_gym.flight.link import past_tolerance
from ckm_gym.flight.log import LEG
from ckm_gym.flight.navigation import Traffic, UavState, is_open, nearer_neighbour
from ckm_gym.flight.segments import CROSSING
from ckm_gym.flight.world import Hidden
from ckm_gym.radio.fading import outage_probability
from ckm_gym.support.arrays import Floats, Ints
from ckm_gym.support.compiling import helper, kernel, signed
from ckm_gym.support.records import dtype_of, row_of

HOLD = -1  # In place of a move.
_RESIDUAL_MEMORY = 0.5
_LEG_BYTES = LEG.itemsize


class Constants:
    """The numbers that a mission's rules and grid give to compiled code."""

    threshold_db: float
    threshold: float  # Linear, as is the hysteresis.
    hysteresis: float
    noise_db: float
    tolerated: float  # The unbroken length in outage that costs nothing more.
    side_y: int
    side_z: int
    has_sectors: bool
    has_strength: bool
    has_powers: bool  # Of each sector, as a simulated city has.
    total_rounds: int
    per_length: float  # The objective's prices and its unit.
    per_outage: float
    per_fresh: float
    unit: float


CONSTANTS = dtype_of(Constants)


class State(NamedTuple):
    """A mission. With a first axis on every array it is all the missions of one owner, and `row_of` picks one."""

    hidden: Hidden
    believed: Believed
    traffic: Traffic
    constants: Any
    moves: Ints  # By UAV: what the next step is to do.
    legs: Any  # By UAV: the `Leg` that it flew last.


class Workshop(NamedTuple):
    """What the missions of one owner share: the fading gains, and scratch for fading and for a move's crossings."""

    gains: Floats
    draws: Floats
    crossings: Any


@kernel
def step(missions: State, workshop: Workshop) -> None:
    """Make each UAV's lattice move, or if that is illegal the one towards the goal. One that has arrived waits."""
    for n in range(len(missions.moves)):
        mission = row_of(missions, n)
        neighbours, steps, uavs = mission.traffic
        for index in range(len(uavs)):
            uav, move = uavs[index], mission.moves[index]
            _clear(mission.legs[index : index + 1])
            if move == HOLD or uav.position == uav.goal:
                leg, uav.came_from = mission.legs[index], uav.position
                leg.in_round, leg.end, leg.longest_outage = uav.in_round, uav.position, uav.longest_run
                leg.reading_db = mission.hidden.reading_db[uav.position]
                continue
            cell = signed(neighbours[uav.position, move])
            legal = is_open(steps, cell, uav.left - 1)
            if not legal:
                ny, nz = mission.constants.side_y, mission.constants.side_z
                cell = nearer_neighbour(neighbours, steps, uav.position, uav.goal, ny, nz)
            here, there = workshop.crossings[0], workshop.crossings[1]
            here.cell, there.cell = uav.position, cell
            here.exact = here.spherical = there.exact = there.spherical = 0.5
            _fly(mission, workshop, index, workshop.crossings, 1.0)
            mission.legs[index].overridden = not legal
        if len(uavs) > 1:
            _settle(uavs, mission.legs)


@helper
def _settle(uavs: Any, legs: Any) -> None:
    """Once all have moved: share each fresh cell among those that entered it, and find the conflicts."""
    for index in range(len(uavs)):
        uav, leg, entrants = uavs[index], legs[index], 1
        for other in range(len(uavs) if leg.length else 0):
            mate = uavs[other]
            if other == index or not legs[other].length:
                continue
            if mate.position == uav.position:
                entrants += 1
                leg.conflicts |= uav.position != uav.goal and uav.position != uav.start and uav.position != mate.start
                if legs[other].fresh and not leg.fresh:
                    leg.fresh = 1
                    _feel(uav, mate.surprise_db)
            leg.conflicts |= mate.position == uav.came_from and mate.came_from == uav.position
        leg.ceded = leg.fresh * (1 - 1 / entrants)


@helper
def _feel(uav: UavState, surprise_db: float) -> None:
    uav.surprise_db = surprise_db
    uav.residual_db = _RESIDUAL_MEMORY * uav.residual_db + (1 - _RESIDUAL_MEMORY) * surprise_db


@kernel
def fly(missions: State, workshop: Workshop, n: int, index: int, crossings: Floats, length: float) -> None:
    """Fly one UAV along a segment, given as flat crossings."""
    mission = row_of(missions, n)
    _clear(mission.legs[index : index + 1])
    _fly(mission, workshop, index, crossings.view(CROSSING), length)


@kernel
def measure_below(missions: State, workshop: Workshop, n: int) -> None:
    """Let each UAV of a mission read its own cell, as it does at take-off."""
    mission = row_of(missions, n)
    for uav in mission.traffic.uavs:
        _measure(mission, uav, uav.position)


@kernel
def follow(hidden: Hidden, constants: Any, uavs: Any, cells: Ints, out: Floats) -> None:
    """The SINR that the first UAV gets in each cell of a round's flight."""
    uavs[0].sector = -1
    for n in range(len(cells)):
        _hands_over(hidden, constants[0], uavs[0], cells[n])
        out[n] = _sinr_db(hidden, constants[0], uavs[0].sector, cells[n])


@kernel
def fading_on(hidden: Hidden, constants: Any, workshop: Workshop, sectors: Ints, cells: Ints, out: Floats) -> None:
    """The probability of outage under fading, for pairs of a sector (-1 for the best) and a cell."""
    for n in range(len(cells)):
        out[n] = _fading(hidden, constants[0], workshop, sectors[n], cells[n])


@helper
def _clear(legs: Any) -> None:
    raw = legs.view(np.uint8)
    for place in range(_LEG_BYTES):
        raw[place] = 0


@helper
def _fly(mission: State, workshop: Workshop, index: int, crossings: Any, length: float) -> None:
    """Score a segment and measure along it. This is where each field of a `Leg` is worked out."""
    hidden, constants, uav, leg = mission.hidden, mission.constants, mission.traffic.uavs[index], mission.legs[index]
    cell = 0
    for n in range(len(crossings)):
        cell, inside, chord = int(crossings[n].cell), crossings[n].exact, crossings[n].spherical
        leg.handovers += _hands_over(hidden, constants, uav, cell)
        sinr_db = _sinr_db(hidden, constants, uav.sector, cell)
        # The UAV's own cell is the last one of the leg before, so after take-off its probability is at hand.
        if n or uav.fading < 0:
            uav.fading = _fading(hidden, constants, workshop, uav.sector, cell)
        in_outage = sinr_db < constants.threshold_db
        leg.exact_fading += inside * uav.fading
        leg.spherical_fading += chord * uav.fading
        leg.exact_outage += inside * in_outage
        leg.spherical_outage += chord * in_outage
        leg.long_outage += in_outage * past_tolerance(uav.outage_run, inside, constants.tolerated)
        uav.outage_run = uav.outage_run + inside if in_outage else 0.0
        uav.longest_run = max(uav.longest_run, uav.outage_run)
        if n and chord:
            leg.fresh += _measure(mission, uav, cell)
        if constants.noise_db:
            sinr_db += mission.believed.estimate_db[cell] - hidden.sinr_db[cell]
        uav.felt_run = uav.felt_run + inside if sinr_db < constants.threshold_db else 0.0
    leg.climb = max(cell % constants.side_z - uav.position % constants.side_z, 0)
    uav.came_from, uav.position = uav.position, cell
    uav.left -= length
    leg.in_round, leg.end, leg.length, leg.reading_db = uav.in_round, cell, length, hidden.reading_db[cell]
    leg.longest_outage, leg.arrived = uav.longest_run, cell == uav.goal


@helper
def _measure(mission: State, uav: UavState, cell: int) -> bool:
    """Hand one cell's reading and sector to the belief. Returns whether it was unmeasured."""
    believed, constants, reading_db = mission.believed, mission.constants, mission.hidden.reading_db[cell]
    fresh = not believed.measured[cell]
    if fresh:
        _feel(uav, reading_db - believed.estimate_db[cell])
    believed.seen_in_round[cell] = uav.in_round
    if constants.has_sectors:
        believed.sectors[cell] = mission.hidden.serving[cell]
    record(believed, cell, reading_db, constants.threshold_db, constants.noise_db)
    return fresh


@helper
def _sinr_db(hidden: Hidden, constants: Constants, sector: int, cell: int) -> float:
    """What a UAV gets on its sector. Without hysteresis that is always the best one."""
    return hidden.attached_db[sector, cell] if constants.has_strength and sector >= 0 else hidden.sinr_db[cell]  # type: ignore[no-any-return]


@helper
def _fading(hidden: Hidden, constants: Constants, workshop: Workshop, sector: int, cell: int) -> float:
    """The probability of outage under fading. A map from a file has one link in each cell, which the sector weakens."""
    threshold, server = constants.threshold, signed(-1)
    if constants.has_strength and sector >= 0 and sector != hidden.serving[cell]:
        if constants.has_powers:
            server = sector
        else:
            threshold *= 10 ** ((hidden.sinr_db[cell] - hidden.attached_db[sector, cell]) / 10)
    return outage_probability(hidden.power, hidden.in_sight, workshop.gains, cell, threshold, workshop.draws, server)


@helper
def _hands_over(hidden: Hidden, constants: Constants, uav: UavState, cell: int) -> bool:
    """Move to the cell's best sector if that beats the present one by the hysteresis. Attaching is no handover."""
    best, present = hidden.serving[cell] if constants.has_sectors else -1, uav.sector
    if best < 0 or best == present:
        return False
    holds = present >= 0 and constants.has_strength
    if holds and hidden.strength[best, cell] <= constants.hysteresis * hidden.strength[present, cell]:
        return False
    uav.sector = best
    return present >= 0
