"""The truth as the compiled step scores it, for the oracles and for users' metrics."""

from typing import NamedTuple

import numpy as np

from ckm_gym.flight import step
from ckm_gym.flight.missions import constants_of, workshop_for
from ckm_gym.flight.navigation import UAV_STATE
from ckm_gym.flight.world import World
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.support.arrays import Floats, Ints


class Foresight(NamedTuple):
    """The true map, and the outage that the objective charges in each cell: a flag, or under fading a probability."""

    truth: ChannelMap
    charged: Floats  # [x, y, z], on the best sector.
    held_charged: Floats | None  # [cell, sector], where hysteresis may keep a UAV on another.


def foresight_of(world: World) -> Foresight:
    """For the epoch under way."""
    hidden, rules, held = world.hidden, world.rules, None
    charged = 1.0 * (hidden.sinr_db < rules.threshold_db)
    if rules.reward_fading:
        charged = _fading(world, np.full(len(charged), -1), np.arange(len(charged)))
    if len(hidden.strength):
        held = 1.0 * (rules.threshold_db > hidden.attached_db.T)
        if rules.reward_fading:
            can_hold = hidden.strength * 10 ** (rules.hysteresis_db / 10 + 0.01) >= hidden.strength.max(axis=0)
            sectors, cells = np.array(np.nonzero(can_hold))
            held[cells, sectors] = _fading(world, sectors, cells)
    truth = world.truth if held is None else world.scene.truth_with_sectors()
    return Foresight(truth, charged.reshape(truth.shape), held)


def sinr_along(world: World, cells: Ints) -> Floats:
    """What a UAV gets in the flat cells of a round's flight, on the sector that it is attached to."""
    sinr_db = np.empty(len(cells))
    step.follow(world.hidden, constants_of(world), np.zeros(1, UAV_STATE), cells, sinr_db)
    return sinr_db


def _fading(world: World, sectors: Ints, cells: Ints) -> Floats:
    chance = np.empty(len(cells))
    step.fading_on(world.hidden, constants_of(world), workshop_for(world), sectors, cells, chance)
    return chance
