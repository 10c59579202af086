"""The compiled step: the rules of flying, scoring and measuring, for one mission and for a batch of them.

A mission is three tuples of arrays, which its world, belief and navigation own, and the task's constants. In a batch
every array has one more axis in front.
"""

from typing import Any

import numpy as np

from ckm_gym.flight.belief import record
from ckm_gym.flight.link import past_tolerance
from ckm_gym.flight.log import Leg
from ckm_gym.flight.navigation import (
    FADING,
    LEFT,
    LONGEST_RUN,
    OUTAGE_RUN,
    POSITION,
    ROUND,
    SECTOR,
    is_open,
    nearer_neighbour,
)
from ckm_gym.flight.segments import CELL, EXACT, SPHERICAL
from ckm_gym.radio.fading import outage_probability
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.compiling import helper, kernel, signed

Arrays = tuple[Any, ...]
_COLUMNS = len(Leg._fields)
(_ROUND, _END, _LENGTH, _EXACT, _SPHERICAL, _EXACT_FADING, _SPHERICAL_FADING) = range(7)
(_FRESH, _HANDOVERS, _LONG, _LONGEST, _OVERRIDDEN, _ARRIVED) = range(7, _COLUMNS)
# The task's constants: an array of these, the fading gains, and scratch for fading and for a lattice step's crossings.
THRESHOLD_DB, THRESHOLD, NOISE_DB, HYSTERESIS, TOLERATED, SIDE_Y, SIDE_Z = range(7)


@kernel
def fly(
    world: Arrays, belief: Arrays, uav: Arrays, task: Arrays, crossings: Floats, length: float, leg: Floats
) -> None:
    """Fly a segment, and write its `Leg`."""
    _, in_outage, power, in_sight, serving, strength = world
    (_, steps, state), (constants, gains, scratch, _) = uav, task
    for column in range(_COLUMNS):
        leg[column] = 0.0
    cell = 0
    for n in range(len(crossings)):
        cell, inside, chord = int(crossings[n, CELL]), crossings[n, EXACT], crossings[n, SPHERICAL]
        # The UAV's own cell is the last one of the leg before, so after take-off its probability is at hand.
        if n or state[FADING] < 0:
            state[FADING] = outage_probability(power, in_sight, gains, cell, constants[THRESHOLD], scratch)
        leg[_EXACT_FADING] += inside * state[FADING]
        leg[_SPHERICAL_FADING] += chord * state[FADING]
        leg[_EXACT] += inside * in_outage[cell]
        leg[_SPHERICAL] += chord * in_outage[cell]
        leg[_LONG] += in_outage[cell] * past_tolerance(state[OUTAGE_RUN], inside, constants[TOLERATED])
        state[OUTAGE_RUN] = state[OUTAGE_RUN] + inside if in_outage[cell] else 0.0
        state[LONGEST_RUN] = max(state[LONGEST_RUN], state[OUTAGE_RUN])
        leg[_HANDOVERS] += _hands_over(serving, strength, constants[HYSTERESIS], cell, state)
        if n and chord:
            leg[_FRESH] += measure(world, belief, constants, cell, state[ROUND])
    state[POSITION] = cell
    state[LEFT] -= length
    leg[_ROUND], leg[_END], leg[_LENGTH] = state[ROUND], cell, length
    leg[_LONGEST], leg[_ARRIVED] = state[LONGEST_RUN], steps[cell] == 0


@kernel
def measure(world: Arrays, belief: Arrays, constants: Floats, cell: int, flown_round: float) -> bool:
    """Hand one cell's reading and sector to the belief. Returns whether it was unmeasured."""
    reading_db, _, _, _, serving, _ = world
    sector = serving[cell] if len(serving) else -1
    return record(belief, cell, reading_db[cell], sector, flown_round, constants[THRESHOLD_DB], constants[NOISE_DB])


@helper
def _hands_over(serving: Ints, strength: Floats, hysteresis: float, cell: int, state: Floats) -> bool:
    """Move to the cell's best sector if that beats the present one by the hysteresis. Attaching is no handover."""
    if len(serving) == 0 or serving[cell] < 0 or serving[cell] == state[SECTOR]:
        return False
    best, present = serving[cell], int(state[SECTOR])
    if present >= 0 and len(strength) and strength[best, cell] <= hysteresis * strength[present, cell]:
        return False
    state[SECTOR] = best
    return present >= 0


@kernel
def step(world: Arrays, belief: Arrays, uav: Arrays, task: Arrays, move: int, leg: Floats) -> None:
    """Make a lattice move, or if it is illegal the one towards the goal."""
    (neighbours, steps, state), (constants, _, _, crossings) = uav, task
    here = int(state[POSITION])
    cell = signed(neighbours[here, move])
    legal = is_open(steps, cell, state[LEFT] - 1)
    if not legal:
        cell = nearer_neighbour(neighbours, steps, state, int(constants[SIDE_Y]), int(constants[SIDE_Z]))
    crossings[0, CELL], crossings[1, CELL] = here, cell
    fly(world, belief, uav, task, crossings, np.float64(1.0), leg)
    leg[_OVERRIDDEN] = not legal


@kernel
def step_all(w: Arrays, b: Arrays, u: Arrays, task: Arrays, moves: Ints, flying: Bools, legs: Floats) -> None:
    """`step` for each mission that is flying."""
    for n in range(len(moves)):
        if flying[n]:
            world = w[0][n], w[1][n], w[2][n], w[3][n], w[4][n], w[5][n]
            belief, uav = (b[0][n], b[1][n], b[2][n], b[3][n]), (u[0][n], u[1][n], u[2][n])
            step(world, belief, uav, task, moves[n], legs[n])
