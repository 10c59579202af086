"""The estimator `by-height`: a Gaussian process whose mean and variance at each height come from training maps."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ckm_gym.estimation.kriging.estimators import simple_kriging
from ckm_gym.estimation.kriging.kriged_map import Estimate
from ckm_gym.estimation.kriging.process import Process, Scale
from ckm_gym.estimation.samples import Samples
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.maps.collection import named_maps
from ckm_gym.radio.coverage import true_map
from ckm_gym.radio.network import draw_network
from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.arrays import Floats
from ckm_gym.support.errors import InputError
from ckm_gym.support.settings import field_names, reject_unknown

_CITIES = 64  # Simulated to learn from.
_CITY_CELLS = 40  # The side of the window through which each is seen.
_MAPS_CORRELATED = 24
_FIRST_SEED = 2**40  # That of training.
_USUAL_HEIGHTS_M = (100.0, 120.0, 140.0, 160.0, 180.0)
_QUANTILES = np.linspace(0, 1, 201)
_NEIGHBOURS = 24
_READINGS_A_WITNESS = 12  # Nearby readings go together, so this many count as one.


class Prior(NamedTuple):
    """By layer: SINR's mean, deviation and quantiles. `correlation` is that of the standardised values."""

    mean_db: Floats
    deviation_db: Floats
    quantiles_db: Floats
    correlation: Process


class ByHeight:
    """It learns from `maps` (files, or a folder), or else from simulated cities with any city settings."""

    name = "by-height"

    def __init__(self, maps: Any = None, **city: Any) -> None:
        reject_unknown(city, field_names(Scenario) - {"shape", "cell_m", "floor_m"}, "setting of by-height")
        if maps is not None and city:
            raise InputError("by-height learns from maps or from simulated cities. Leave the city's settings out.")
        self._source = Scenario(**city) if maps is None else tuple(named.load() for named in named_maps(maps))

    def estimate(self, samples: Samples) -> Estimate:
        """SINR, its variance and the probability of outage."""
        measured = samples.measured
        free = ~samples.blocked
        prior = prior_for(self._source, samples)
        scores = np.where(measured, (samples.sinr_db - prior.mean_db) / prior.deviation_db, 0.0)
        offset, scale = _departure(scores[measured])
        process = prior.correlation
        noise = samples.noise_db / prior.deviation_db.mean() / scale
        mean, variance = simple_kriging(
            process, (scores - offset) / scale, measured, free, samples.cell_m, noise, _NEIGHBOURS
        )
        mean = offset + scale * mean
        variance = scale**2 * variance
        # SINR is skewed, so the threshold is put where a normal value would have the training maps' share of outage.
        shares = np.array(
            [np.interp(samples.threshold_db, quantiles_db, _QUANTILES) for quantiles_db in prior.quantiles_db]
        )
        is_usual = (shares > 0.02) & (shares < 0.98) & (abs(offset) < 1)
        limit = np.where(
            is_usual, ndtri(shares.clip(0.02, 0.98)), (samples.threshold_db - prior.mean_db) / prior.deviation_db
        )
        outage = ndtr((limit - mean) / np.sqrt(variance + 1e-12))
        return Estimate(prior.mean_db + prior.deviation_db * mean, prior.deviation_db**2 * variance, outage)


def _departure(scores: Floats) -> tuple[float, float]:
    """The offset and the scale of a map that is unlike the training maps, as far as its readings show that."""
    if not len(scores):
        return 0.0, 1.0
    witnesses = 1 + (len(scores) - 1) / _READINGS_A_WITNESS
    mean = float(scores.mean())
    offset = mean * max(1 - 9 / witnesses / (mean**2 + 1e-12), 0)
    return offset, math.sqrt((witnesses * float(np.mean((scores - offset) ** 2)) + 20) / (witnesses + 20))


def prior_for(source: Scenario | tuple[ChannelMap, ...], samples: Samples) -> Prior:
    """Learn the prior at the samples' heights. Where those are unknown, every layer gets the same."""
    heights_m = None if samples.heights_m is None else tuple(samples.heights_m.tolist())
    return _prior(source, heights_m, samples.measured.shape[2], samples.cell_m)


@lru_cache(maxsize=16)
def _prior(
    source: Scenario | tuple[ChannelMap, ...], heights_m: tuple[float, ...] | None, layers: int, cell_m: float
) -> Prior:
    maps = _cities(source, heights_m or _USUAL_HEIGHTS_M) if isinstance(source, Scenario) else source
    values = [np.where(channel_map.real, channel_map.sinr_db, np.nan) for channel_map in maps]
    if heights_m is None or any(channel_map.heights_above_ground_m is None for channel_map in maps):
        by_layer = [np.concatenate([map_db.reshape(-1) for map_db in values])] * layers
    else:  # Each height takes the training layers that are nearest to it.
        known = [
            (h, map_db[..., k])
            for channel_map, map_db in zip(maps, values, strict=True)
            for k, h in enumerate(channel_map.heights_above_ground_m or ())
        ]
        known = [(h, layer.reshape(-1)) for h, layer in known if np.isfinite(layer).any()]
        away = np.abs(np.subtract.outer(heights_m, [h for h, _ in known]))
        by_layer = [
            np.concatenate([known[n][1] for n in np.flatnonzero(away_m < away_m.min() + cell_m / 2)]) for away_m in away
        ]
    by_layer = [layer_db[np.isfinite(layer_db)] for layer_db in by_layer]
    mean_db, deviation_db = (np.array([of(layer_db) for layer_db in by_layer]) for of in (np.mean, np.std))
    quantiles_db = np.array([np.quantile(layer_db, _QUANTILES) for layer_db in by_layer])
    return Prior(
        mean_db,
        np.maximum(deviation_db, 0.1),
        quantiles_db,
        _correlation(values[:_MAPS_CORRELATED], [channel_map.cell_m for channel_map in maps[:_MAPS_CORRELATED]]),
    )


def _cities(scenario: Scenario, heights_m: tuple[float, ...]) -> list[ChannelMap]:
    """Cells of 20 m, or as many larger ones as keep the layers few."""
    cell_m = max(20.0, (heights_m[-1] - heights_m[0]) / 9)
    layers = round((heights_m[-1] - heights_m[0]) / cell_m) + 1
    floor_m = max(heights_m[0] - cell_m / 2, 0.0)
    scenario = replace(scenario, shape=(_CITY_CELLS, _CITY_CELLS, layers), cell_m=cell_m, floor_m=floor_m)
    rngs = (np.random.default_rng([_FIRST_SEED, city]) for city in range(_CITIES))
    return [true_map(draw_network(scenario, rng))[0] for rng in rngs]


def _correlation(values: list[Floats], cells_m: list[float]) -> Process:
    """Two exponential scales, fitted to the correlation at some offsets along the ground and upwards."""
    from scipy.optimize import least_squares  # Slow to import, and needed here alone.

    sums = defaultdict[tuple[float, float], list[Floats]](list)
    for shape, cell_m in {(map_db.shape[2], cell_m) for map_db, cell_m in zip(values, cells_m, strict=True)}:
        alike = [
            map_db
            for map_db, its_cell_m in zip(values, cells_m, strict=True)
            if (map_db.shape[2], its_cell_m) == (shape, cell_m)
        ]
        pooled = np.ma.masked_invalid(np.concatenate([map_db.reshape(-1, shape) for map_db in alike]))
        mean = pooled.mean(axis=0).filled(0)
        deviation = pooled.std(axis=0).filled(1) + 1e-9
        for map_db, along, up in itertools.product(alike, (0, 1, 2, 3, 5, 8, 12), range(min(shape, 3))):
            for scores in ((map_db - mean) / deviation, ((map_db - mean) / deviation).swapaxes(0, 1)):
                products = scores[along:, :, up:] * scores[: max(len(scores) - along, 0), :, : shape - up]
                sums[along * cell_m, up * cell_m].append(products[np.isfinite(products)])
    found = {offset: np.concatenate(parts).mean() for offset, parts in sorted(sums.items()) if any(map(len, parts))}
    along_m, up_m = np.array(list(found)).T
    first_guess = np.log([0.1, 1, 40, 200, 20, 100])

    def shaped(logarithms: Floats) -> Process:
        nugget, short, short_m, long_m, short_up_m, long_up_m = np.exp(logarithms).tolist()
        unit = 1 / (nugget + short + 1)
        return Process(0.0, unit * nugget, (Scale(unit * short, short_m, short_up_m), Scale(unit, long_m, long_up_m)))

    def misses(logarithms: Floats) -> Floats:
        return np.r_[  # type: ignore[no-any-return]
            shaped(logarithms).on_lattice(along_m**2, up_m**2, 1.0) - list(found.values()),
            0.01 * (logarithms - first_guess),
        ]

    return shaped(
        0.05 * np.rint(least_squares(misses, first_guess).x / 0.05)
    )  # Rounded, so that it is the same on any CPU.
