"""What a route is expected to meet, from draws of the unmeasured cells along it."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from ckm_field.flight_plan.airspace import shares_at_faces
from ckm_gym import ChannelMap
from ckm_gym.kit.basics import Bools, Floats, Ints
from ckm_gym.kit.estimators import Draws, SurveyModel, noisy_draws
from ckm_gym.kit.tasks import Rules

DRAWS = 400
_FAR_CELLS = 3
# How the logarithm of the errors' size varies between routes, on noisy surveys of validation cities.
_SPREAD_DOUBT = 0.18


class Crossed(NamedTuple):
    """Along a route: flat cells, the length inside each, and whether it passes near enough to measure the cell."""

    cells: Ints
    inside_m: Floats
    is_measured: Bools
    legs: Ints  # The number of the leg, from 0.


def cells_along(grid: ChannelMap, route_m: Floats) -> Crossed:
    """The cells along any (n, 3) points. What lies below the grid counts in its lowest layer."""
    parts = []
    for leg, (start_m, end_m) in enumerate(pairwise(route_m)):
        shares = np.unique(np.r_[0, 1, shares_at_faces(grid, start_m, end_m)].round(12))
        leg_m = end_m - start_m
        cells = grid.cells_at(start_m + (shares[:-1] + shares[1:])[:, None] / 2 * leg_m).clip(
            0, np.subtract(grid.shape, 1)
        )
        offsets_m = grid.centres_m(cells) - start_m
        misses_m = offsets_m - np.clip(offsets_m @ leg_m / (leg_m @ leg_m or 1), 0, 1)[:, None] * leg_m
        is_measured = np.linalg.norm(misses_m, axis=1) < grid.cell_m / 2 - 1e-9
        flat = np.ravel_multi_index(tuple(cells.T), grid.shape)
        inside_m = np.diff(shares) * np.linalg.norm(leg_m)
        parts.append((flat, inside_m, is_measured, np.full(len(flat), leg)))
    return Crossed._make(map(np.concatenate, zip(*parts, strict=True)))


def forecast(believed: ChannelMap, route_m: Floats, rules: Rules, legs_s: Floats | None = None) -> dict[str, Any]:
    """Only the map's known cells are drawn from. `legs_s` is the time of each leg; by default at cruising speed."""
    known = believed.known
    crossed, inside_m, is_measured, legs = cells_along(believed, route_m)
    fresh = np.setdiff1d(crossed[is_measured & ~known.reshape(-1)[crossed]], crossed[0])
    in_outage = drawn_along(believed, crossed, rules) < rules.threshold_db
    legs_s = np.bincount(legs, inside_m) / rules.aircraft.speed_m_s if legs_s is None else legs_s
    longest_s = longest_run(in_outage, inside_m * (legs_s / np.bincount(legs, inside_m).clip(1e-9))[legs])
    outage_m = in_outage @ inside_m
    far = distance_transform_edt(~known).reshape(-1)[crossed] > _FAR_CELLS if known.any() else np.ones(len(crossed))
    return {
        "distance_m": float(inside_m.sum()),
        "measured": len(fresh),
        "outage_m": float(inside_m @ (believed.sinr_db.reshape(-1)[crossed] < rules.threshold_db)),
        "expected_outage_m": float(outage_m.mean()),
        "outage_interval_m": np.quantile(outage_m, [0.05, 0.95]).tolist(),
        "tolerated_outage_m": rules.tolerated_outage_m,
        "long_outage_probability": float(np.mean(longest_run(in_outage, inside_m) > rules.tolerated_outage_m + 1e-9)),
        "longest_outage_s": float(longest_s.mean()),
        "longest_outage_interval_s": np.quantile(longest_s, [0.05, 0.95]).tolist(),
        "far_share": float(inside_m @ far / inside_m.sum()),
        "far_m": _FAR_CELLS * believed.cell_m,
    }


def drawn_along(believed: ChannelMap, crossed: Ints, rules: Rules) -> Floats:
    """[draw, cell crossed]: SINR. With no known cell at all, outage is an even bet."""
    survey = (believed.sinr_db, believed.known, believed.cell_m)
    threshold_db = rules.threshold_db
    model = SurveyModel.fit(*survey, threshold_db)
    rng = np.random.default_rng(0)
    spread = model.spread_needed(*survey, threshold_db)
    if rules.measurement_noise_db and believed.known.any():
        _, first, places = np.unique(crossed, return_index=True, return_inverse=True)
        drawn_db = noisy_draws(*survey, rules.measurement_noise_db, crossed[np.sort(first)], DRAWS, rng)
        spreads = spread * rng.lognormal(0, _SPREAD_DOUBT, (DRAWS, 1))
        drawn_db += (spreads - 1) * (drawn_db - drawn_db.mean(axis=0))
        return drawn_db[:, first.argsort().argsort()[places]]
    is_unknown = ~believed.known.reshape(-1)[crossed]
    unknown, places = np.unique(crossed[is_unknown], return_inverse=True)
    drawn_db = Draws(model, *survey, unknown).draw(rng, DRAWS, spread)
    along_db = np.tile(believed.sinr_db.reshape(-1)[crossed], (DRAWS, 1))
    along_db[:, is_unknown] = drawn_db[:, places]
    return along_db


def longest_run(in_outage: Bools, amounts: Floats) -> Floats:
    """For each row of flags, the longest length or time in outage without a break."""
    so_far = (in_outage * amounts).cumsum(axis=-1)
    return np.asarray((so_far - np.maximum.accumulate(so_far * ~in_outage, axis=-1)).max(axis=-1))
