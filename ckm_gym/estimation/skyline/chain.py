"""Skylines. Above the roofs, a site sees a cell if the cell's elevation clears the site's skyline at that azimuth.

A skyline is a Markov chain over the azimuths: at each step it stays, or is drawn anew from its prior.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ckm_gym.support.arrays import Floats, Ints
from ckm_gym.support.compiling import summing_kernel

AZIMUTHS = 720
_LEVELS_DEG = np.geomspace(1.5, 80, 72)
_PRIOR_DEVIATION = 0.7  # Of the elevation's logarithm.
_CHANGE = 0.06


class Views(NamedTuple):
    """Where each cell lies in its sites' skylines. The chains of all sites are stacked in rows."""

    place: Ints  # [cell, k]: an index into the flat [row, level]. A skyline at or below that level is cleared.
    firsts: Ints  # Each chain's first row, and then the number of rows.

    @classmethod
    def of(cls, site: Ints, azimuth: Floats, elevation: Floats) -> "Views":
        """A site's chain covers only the azimuths between its first cell and its last."""
        step = np.floor(azimuth * (AZIMUTHS / (2 * np.pi))).astype(np.int64) % AZIMUTHS
        is_seen = np.zeros((site.max() + 1, AZIMUTHS), bool)
        is_seen[site, step] = True
        row_of = np.zeros(is_seen.shape, np.int64)
        firsts = [0]
        for index in np.flatnonzero(is_seen.any(axis=1)):
            steps = np.flatnonzero(is_seen[index])
            after_the_widest_gap = steps[np.diff(steps, prepend=steps[-1] - AZIMUTHS).argmax()]
            row_of[index] = firsts[-1] + (np.arange(AZIMUTHS) - after_the_widest_gap) % AZIMUTHS
            firsts.append(int(row_of[index, steps].max()) + 1)
        return cls(row_of[site, step] * len(_LEVELS_DEG) + level_of(elevation), np.array(firsts))


def level_of(elevation: Floats) -> Ints:
    """The highest level that an elevation in radians clears. Every one clears the lowest, which is open ground."""
    above_the_lowest = np.log(np.maximum(np.degrees(elevation) / _LEVELS_DEG[0], 1))
    steps = above_the_lowest / np.log(_LEVELS_DEG[1] / _LEVELS_DEG[0])
    return np.asarray(np.minimum(steps.astype(np.int64), len(_LEVELS_DEG) - 1))


def prior_about(median_deg: float) -> Floats:
    """[level]: the probabilities of a log-normal skyline."""
    below = ndtr(np.log(_LEVELS_DEG / median_deg) / _PRIOR_DEVIATION)
    return np.asarray(np.diff(below, prepend=0) / below[-1])


def chance_of_sight(views: Views, prior: Floats, cells: Ints, log_odds: Floats) -> Floats:
    """[cell, k], given for some `cells` the log likelihood ratios [n, k] of being in sight."""
    shape = int(views.firsts[-1]), len(prior)
    at_level = np.bincount(views.place[cells].reshape(-1), log_odds.reshape(-1), shape[0] * shape[1]).reshape(shape)
    log_likelihood = -at_level.cumsum(axis=1) + at_level  # A skyline above a cell forgoes that cell's evidence.
    likelihood = np.exp((log_likelihood - log_likelihood.max(axis=1, keepdims=True)).clip(-50).astype(np.float32))
    cleared = np.empty(shape)
    _smooth(likelihood, prior, views.firsts, np.empty(len(prior)), cleared)
    return np.asarray(cleared.take(views.place))


@summing_kernel
def _smooth(likelihood: Floats, prior: Floats, firsts: Ints, message: Floats, cleared: Floats) -> None:
    """The forward and the backward pass. `cleared` gets the chance that the skyline is at or below each level."""
    levels = len(prior)
    for chain in range(len(firsts) - 1):
        for level in range(levels):
            message[level] = prior[level]
        for row in range(firsts[chain], firsts[chain + 1]):
            total = 0.0
            for level in range(levels):
                cleared[row, level] = message[level] * likelihood[row, level]
                total += cleared[row, level]
            for level in range(levels):
                message[level] = (1 - _CHANGE) / total * cleared[row, level] + _CHANGE * prior[level]

        message[:] = 1.0
        for row in range(firsts[chain + 1] - 1, firsts[chain] - 1, -1):
            total = 0.0
            if_changed = 0.0
            for level in range(levels):
                cleared[row, level] *= message[level]
                total += cleared[row, level]
                message[level] *= likelihood[row, level]
                if_changed += prior[level] * message[level]
            for level in range(levels):
                message[level] = (1 - _CHANGE) / if_changed * message[level] + _CHANGE
            below = 0.0
            for level in range(levels):
                below += cleared[row, level] / total
                cleared[row, level] = below
