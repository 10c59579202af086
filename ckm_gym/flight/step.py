"""The compiled step: the rules of flying, scoring and measuring, for any number of missions and UAVs."""

from typing import Any, NamedTuple

import numpy as np

from ckm_gym.estimation.belief import Believed, Estimation, note_reading, record
from ckm_gym.estimation.live import RecentReadings
from ckm_gym.flight.aircraft import Aircraft, leg_effort
from ckm_gym.flight.objective import Objective
from ckm_gym.flight.truth import (
    Hidden,
    LoadWindow,
    best_sector,
    fading_at,
    move_window,
    reading_at,
    sector_after,
    sinr_at,
)
from ckm_gym.radio.cell_cost import cost_at, rate_mbit_s
from ckm_gym.routing.lattice import offset_between
from ckm_gym.routing.link import past_tolerance
from ckm_gym.routing.navigation import FleetState, UavState, is_open, nearer_neighbour
from ckm_gym.routing.segments import CROSSING
from ckm_gym.support.arrays import Floats, Ints
from ckm_gym.support.compiling import helper, kernel, signed
from ckm_gym.support.records import dtype_of, row_of, viewed

HOLD = -1  # In place of a move.
_RESIDUAL_MEMORY = 0.5


class Leg(NamedTuple):
    """One segment. Lengths are in cells, and outage is counted in both models. In a batch each field is an array."""

    in_round: int
    end: int
    reading_db: float  # At the end.
    length: float
    climb: float
    time_s: float
    energy_j: float
    energy_beyond_length: float  # In units of one cell of straight, level flight.
    exact_outage: float
    spherical_outage: float
    exact_fading: float
    spherical_fading: float
    exact_violated: int  # 1 for the leg in which the round passes its limit on outage.
    spherical_violated: int
    exact_cell_cost: float
    spherical_cell_cost: float
    uploaded_mbit: float
    fresh: int
    credited: float  # The part of that which is not shared with UAVs that entered the cell in the same step.
    conflicts: int
    handovers: int
    long_outage: float  # Past the tolerated unbroken length.
    longest_outage: float  # In the round so far.
    mse_fall: float  # This UAV's share, in the step that ends the round.
    overridden: bool
    round_done: bool


LEG = dtype_of(Leg)
_LEG_BYTES = LEG.itemsize


class Constants(Estimation, Objective, Aircraft):
    """What compiled code reads of the rules: every setting of these groups that is a plain number, and the below."""

    cell_m: float
    side_x: int
    side_y: int
    side_z: int
    knows_height: bool
    lowest_m: float  # The lowest layer's height above the ground.
    total_rounds: int
    shown_mu1: float  # The weights that the compact features go by, and their `unit`.
    shown_mu2: float
    unit: float
    is_raw: bool  # The UAV tells outage by its readings alone, and not by the estimate.
    has_load: bool
    is_exact: bool  # Outage is counted exactly, and not by the paper's spheres.
    counts_energy: bool
    has_cell_cost: bool
    cell_energy_j: float
    limit: float  # On outage, in cells. It may be infinite.


CONSTANTS = dtype_of(Constants)


class Known(NamedTuple):
    """All that observations may be made of."""

    believed: Believed
    fleet: FleetState
    constants: Constants


class State(NamedTuple):
    """A mission. With a first axis on every array it is all the missions of one owner, and `row_of` picks one."""

    hidden: Hidden
    known: Known
    moves: Ints  # By UAV: what the next step is to do.
    legs: Any  # By UAV: the `Leg` that it flew last.
    log: Any  # [UAV, leg]: those of the round under way.
    recent: RecentReadings
    window: LoadWindow


class Scratch(NamedTuple):
    """What the missions of one owner share: the fading gains, and room for fading and for a move's crossings."""

    gains: Floats
    draws: Floats
    crossings: Any


@kernel
def step(missions: State, scratch: Scratch) -> int:
    """Make each UAV's lattice move, or if that is illegal the one towards the goal. Returns how many missions need
    Python, since their round has ended or their loads are running out.
    """
    ended = 0
    for n in range(len(missions.moves)):
        mission = row_of(missions, n)
        uavs = mission.known.fleet.uavs
        for index in range(len(uavs)):
            _clear(mission.legs[index : index + 1])
            _choose_leg(mission.known, uavs[index], mission.moves[index], mission.legs[index])
        began_s = _move_clock(uavs)
        for index in range(len(uavs)):
            if mission.legs[index].length:
                here = scratch.crossings[0]
                there = scratch.crossings[1]
                here.cell = uavs[index].position
                there.cell = mission.legs[index].end
                here.exact = here.spherical = there.exact = there.spherical = 0.5
                _fly(mission, scratch, index, scratch.crossings, began_s)
        if len(uavs) > 1:
            _settle(uavs, mission.legs)
        ended += _log(mission) or uavs[0].time_s > mission.window.span[0].good_until_s
    return ended


@kernel
def fly(missions: State, scratch: Scratch, n: int, crossings: Floats, overridden: bool) -> int:
    """Fly a lone UAV along a segment, given as flat crossings. Returns 1 if its round ended."""
    mission = row_of(missions, n)
    crossed = viewed(crossings, CROSSING)
    _clear(mission.legs)
    leg = mission.legs[0]
    leg.end = crossed[len(crossed) - 1].cell
    leg.overridden = overridden
    _count_effort(mission.known.constants, mission.known.fleet.uavs[0], leg)
    _fly(mission, scratch, signed(0), crossed, _move_clock(mission.known.fleet.uavs))
    return signed(_log(mission))


@kernel
def measure_below(missions: State, scratch: Scratch, n: int) -> None:
    """Let each UAV of a mission read its own cell, as it does at take-off."""
    mission = row_of(missions, n)
    loads = mission.window.present[: mission.window.span[0].sectors]
    for uav in mission.known.fleet.uavs:
        move_window(mission.window, uav.time_s)
        reading_db, _ = reading_at(mission.hidden, loads, uav.position, uav.time_s)
        _measure(mission, uav, uav.position, reading_db, uav.time_s)


@helper
def _choose_leg(known: Known, uav: UavState, move: int, leg: Any) -> None:
    """Find where a lattice move ends. A UAV that has arrived waits."""
    if move == HOLD or uav.position == uav.goal:
        leg.in_round = uav.in_round
        leg.end = uav.position
        leg.longest_outage = uav.longest_run
        leg.reading_db = known.believed.readings_db[uav.position]
        uav.came_from = uav.position
        return
    fleet = known.fleet
    leg.end = fleet.neighbours[uav.position, move]
    if not is_open(fleet.steps, leg.end, uav.left - 1):
        ny, nz = known.constants.side_y, known.constants.side_z
        leg.end = nearer_neighbour(fleet.neighbours, fleet.steps, uav.position, uav.goal, ny, nz)
        leg.overridden = True
    _count_effort(known.constants, uav, leg)


@helper
def _count_effort(constants: Constants, uav: UavState, leg: Any) -> None:
    """The fields of a leg that follow from its ends alone."""
    east, north, up = offset_between(uav.position, leg.end, constants.side_y, constants.side_z)
    x, y, z = offset_between(uav.came_from, uav.position, constants.side_y, constants.side_z)
    level2 = east * east + north * north
    before2 = x * x + y * y + z * z
    leg.length = np.sqrt(level2 + up * up)
    leg.climb = max(up, 0)
    bend = 1 - (x * east + y * north + z * up) / np.sqrt(before2 * (level2 + up * up)) if before2 else 0.0
    leg.time_s, leg.energy_j = leg_effort(constants, np.sqrt(level2) * constants.cell_m, up * constants.cell_m, bend)
    leg.energy_beyond_length = leg.energy_j / constants.cell_energy_j - leg.length
    uav.own_time_s += leg.time_s


@helper
def _move_clock(uavs: Any) -> float:
    """To the latest time at which a UAV ends its leg. Returns the time before."""
    began_s = time_s = uavs[0].time_s
    for uav in uavs:
        time_s = max(time_s, uav.own_time_s)
    for uav in uavs:
        uav.time_s = time_s
    return began_s  # type: ignore[no-any-return]


@helper
def _fly(mission: State, scratch: Scratch, index: int, crossings: Any, began_s: float) -> None:
    """Measure along a segment, and work out the fields of its leg that depend on the radio.

    The cells are met at even times from `began_s` to the clock, the first and the last at those very times.
    """
    hidden = mission.hidden
    constants = mission.known.constants
    leg = mission.legs[index]
    uav = mission.known.fleet.uavs[index]
    tolerated = constants.tolerated_outage_m / constants.cell_m
    loads = mission.window.present[: mission.window.span[0].sectors]
    for n in range(len(crossings)):
        cell = int(crossings[n].cell)
        inside = crossings[n].exact
        chord = crossings[n].spherical
        time_s = uav.time_s - (uav.time_s - began_s) * (1 - n / (len(crossings) - 1))
        move_window(mission.window, time_s)
        sector = sector_after(hidden, uav.sector, cell)
        if uav.sector >= 0 and sector != uav.sector:  # Attaching is no handover.
            leg.handovers += 1
        uav.sector = sector
        sinr_db = sinr_at(hidden, loads, sector, cell)
        # The UAV's own cell is the last one of the leg before, so after take-off its probability is at hand.
        if n or uav.fading < 0:
            uav.fading = fading_at(hidden, loads, scratch.gains, scratch.draws, sector, cell)
        in_outage = sinr_db < constants.threshold_db
        leg.exact_fading += inside * uav.fading
        leg.spherical_fading += chord * uav.fading
        leg.exact_outage += inside * in_outage
        leg.spherical_outage += chord * in_outage
        if constants.has_cell_cost:
            cost = cost_at(hidden.cost_table, sinr_db)
            leg.exact_cell_cost += inside * cost
            leg.spherical_cell_cost += chord * cost
            leg.uploaded_mbit += rate_mbit_s(sinr_db, constants.bandwidth_mhz) * leg.time_s * inside / leg.length
        leg.long_outage += in_outage * past_tolerance(uav.outage_run, inside, tolerated)
        uav.outage_run = uav.outage_run + inside if in_outage else 0.0
        uav.longest_run = max(uav.longest_run, uav.outage_run)
        leg.reading_db, best_db = reading_at(hidden, loads, cell, time_s)
        if n and chord:
            leg.fresh += _measure(mission, uav, cell, leg.reading_db, time_s)
        if constants.measurement_noise_db:
            sinr_db += (leg.reading_db if constants.is_raw else mission.known.believed.estimate_db[cell]) - best_db
        uav.observed_outage_run = uav.observed_outage_run + inside if sinr_db < constants.threshold_db else 0.0
        uav.observed_outage += (inside if constants.is_exact else chord) * (sinr_db < constants.threshold_db)
    leg.exact_violated = uav.exact_outage <= constants.limit < uav.exact_outage + leg.exact_outage
    leg.spherical_violated = uav.spherical_outage <= constants.limit < uav.spherical_outage + leg.spherical_outage
    uav.exact_outage += leg.exact_outage
    uav.spherical_outage += leg.spherical_outage
    uav.came_from = uav.position
    uav.position = leg.end
    uav.left -= leg.length
    leg.in_round = uav.in_round
    leg.credited = leg.fresh
    leg.longest_outage = uav.longest_run


@helper
def _measure(mission: State, uav: UavState, cell: int, reading_db: float, time_s: float) -> bool:
    """Hand one cell's reading and sector to the belief. Returns whether it was unmeasured."""
    believed = mission.known.believed
    constants = mission.known.constants
    sector = best_sector(mission.hidden, cell)
    fresh = not believed.measured[cell]
    if fresh:
        _note_surprise(uav, reading_db - believed.estimate_db[cell])
    note_reading(mission.recent, believed, cell, reading_db, sector, time_s)
    believed.seen_in_round[cell] = uav.in_round
    believed.read_at_s[cell] = time_s
    if cell < len(believed.sectors):
        believed.sectors[cell] = sector
    record(believed, cell, reading_db, constants.threshold_db, constants.measurement_noise_db)
    if constants.has_cell_cost and believed.pending[cell]:
        believed.cell_cost[cell] = cost_at(mission.hidden.cost_table, reading_db)
    return fresh


@helper
def _log(mission: State) -> bool:
    """Keep the legs that were flown. Returns whether they end the round."""
    uavs = mission.known.fleet.uavs
    moved = False
    arrived = True
    for index in range(len(uavs)):
        uav = uavs[index]
        leg = mission.legs[index]
        if leg.length:
            mission.log[index, uav.legs] = leg
            mission.known.fleet.trails[index, uav.legs] = leg.end
            moved = True
            uav.legs += 1
        arrived = arrived and uav.position == uav.goal
    for index in range(len(uavs)):
        mission.legs[index].round_done = moved and arrived
    return moved and arrived


@helper
def _settle(uavs: Any, legs: Any) -> None:
    """Once all have moved: share each fresh cell among those that entered it, and find the conflicts."""
    for index in range(len(uavs)):
        uav = uavs[index]
        leg = legs[index]
        if not leg.length:
            continue
        entrants = 1
        for other in range(len(uavs)):
            mate = uavs[other]
            if other == index or not legs[other].length:
                continue
            if mate.position == uav.position:
                entrants += 1
                leg.conflicts |= uav.position != uav.goal and uav.position != uav.start and uav.position != mate.start
                if legs[other].fresh and not leg.fresh:
                    leg.fresh = 1
                    _note_surprise(uav, mate.surprise_db)
            leg.conflicts |= mate.position == uav.came_from and mate.came_from == uav.position
        leg.credited = leg.fresh - leg.fresh * (1 - 1 / entrants)


@helper
def _note_surprise(uav: UavState, surprise_db: float) -> None:
    uav.surprise_db = surprise_db
    uav.residual_db = _RESIDUAL_MEMORY * uav.residual_db + (1 - _RESIDUAL_MEMORY) * surprise_db


@helper
def _clear(legs: Any) -> None:
    raw = viewed(legs, np.uint8)
    for place in range(_LEG_BYTES):
        raw[place] = 0
