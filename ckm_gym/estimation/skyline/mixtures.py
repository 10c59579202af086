"""Sums over a cell's patterns of sight, each weighted by its sites' chances and by how well it fits a reading."""

from typing import NamedTuple

import numpy as np

from ckm_gym.estimation.kriging.kriged_map import below_zero
from ckm_gym.estimation.skyline.patterns import Patterns
from ckm_gym.support.arrays import Floats, Ints
from ckm_gym.support.compiling import helper, summing_kernel

_NEGLIGIBLE = 1e-3  # A pattern's weight.


class Readings(NamedTuple):
    """Some readings, each at a row of the `Patterns`."""

    cell: Ints
    sinr_db: Floats
    serving: Ints  # -1 where it says nothing.


class Misfit(NamedTuple):
    """How readings depart from the model of the right pattern."""

    scale_db: float  # Of Student's t with three degrees of freedom.
    wrong_sector: float  # The likelihood of another sector than the model's, over that of the model's.
    offset_db: float


def sight_given(patterns: Patterns, chance: Floats, readings: Readings, misfit: Misfit) -> tuple[Floats, Floats]:
    """Each reading's likelihood, and its sites' chances of sight [n, k] once it is known. `chance` is by reading."""
    likelihood = np.empty(len(chance))
    after = np.empty(chance.shape)
    _sight_given(patterns, chance, readings, misfit, _scratch(patterns), likelihood, after)
    return likelihood, after


def moments(patterns: Patterns, chance: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of each cell's SINR."""
    mean_db, variance = np.empty((2, len(chance)))
    _moments(patterns.sinr_db, chance, _scratch(patterns), mean_db, variance)
    return mean_db, variance


def chance_below(patterns: Patterns, chance: Floats, gain: float, limit_db: Floats, deviation_db: Floats) -> Floats:
    """Each cell's probability that `gain` times its pattern's SINR, plus a normal error, is below its limit."""
    below = np.empty(len(chance))
    _chance_below(patterns.sinr_db, chance, gain, limit_db, deviation_db, _scratch(patterns), below)
    return below


def _scratch(patterns: Patterns) -> Floats:
    return np.empty(patterns.sinr_db.shape[1], np.float32)


@helper
def _weigh(chance: Floats, weight: Floats) -> None:
    """Give each pattern the product of its sites' chances."""
    weight[0] = 1.0
    count = 1
    for in_sight in chance:
        share = np.float32(in_sight)
        for pattern in range(count):
            weight[np.uint64(count + pattern)] = weight[pattern] * share
        for pattern in range(count):
            weight[pattern] *= np.float32(1) - share
        count *= 2


@summing_kernel
def _sight_given(
    patterns: Patterns,
    chance: Floats,
    readings: Readings,
    misfit: Misfit,
    weight: Floats,
    likelihood: Floats,
    after: Floats,
) -> None:
    sharpness = np.float32(1 / (3 * misfit.scale_db**2))
    for n in range(len(chance)):
        _weigh(chance[n], weight)
        cell = readings.cell[n]
        reading_db = np.float32(readings.sinr_db[n] - misfit.offset_db)
        sector = readings.serving[n]
        if_wrong = np.float32(misfit.wrong_sector if sector >= 0 else 1.0)
        total = np.float32(0)
        for pattern in range(len(weight)):
            error_db = reading_db - patterns.sinr_db[cell, pattern]
            spread = np.float32(1) + sharpness * error_db * error_db
            agreement = np.float32(1) if patterns.serving[cell, pattern] == sector else if_wrong
            weight[pattern] *= agreement / (spread * spread)
            total += weight[pattern]
        likelihood[n] = total / misfit.scale_db

        half = len(weight)
        for k in range(chance.shape[1] - 1, -1, -1):  # Sum the sites out, from the highest bit down.
            half //= 2
            in_sight = np.float32(0)
            for pattern in range(half):
                in_sight += weight[np.uint64(half + pattern)]
                weight[pattern] += weight[np.uint64(half + pattern)]
            after[n, k] = in_sight / total


@summing_kernel
def _moments(sinr_db: Floats, chance: Floats, weight: Floats, mean_db: Floats, variance: Floats) -> None:
    for cell in range(len(chance)):
        _weigh(chance[cell], weight)
        mean = np.float32(0)
        for pattern in range(len(weight)):
            mean += weight[pattern] * sinr_db[cell, pattern]
        squares = np.float32(0)
        for pattern in range(len(weight)):
            squares += weight[pattern] * (sinr_db[cell, pattern] - mean) ** 2
        mean_db[cell] = mean
        variance[cell] = squares


@summing_kernel
def _chance_below(
    sinr_db: Floats, chance: Floats, gain: float, limit_db: Floats, deviation_db: Floats, weight: Floats, below: Floats
) -> None:
    for cell in range(len(chance)):
        _weigh(chance[cell], weight)
        total = 0.0
        in_outage = 0.0
        for pattern in range(len(weight)):
            if weight[pattern] > _NEGLIGIBLE:
                margin_db = gain * sinr_db[cell, pattern] - limit_db[cell]
                total += weight[pattern]
                in_outage += weight[pattern] * below_zero(margin_db, deviation_db[cell])
        below[cell] = in_outage / total
