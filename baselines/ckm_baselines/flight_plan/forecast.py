"""What a route is expected to meet, from draws of the unmeasured cells along it."""

from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from ckm_gym import ChannelMap
from ckm_gym.referee import Draws, Rules, SurveyModel
from ckm_gym.toolkit import Bools, Floats, Ints

DRAWS = 400
_FAR_CELLS = 3


def forecast(believed: ChannelMap, crossed: Ints, inside_m: Floats, rules: Rules) -> dict[str, Any]:
    """For the flat cells along a route and the length inside each. Only the map's known cells are drawn from."""
    known = believed.known
    in_outage = drawn_along(believed, crossed, rules.threshold_db) < rules.threshold_db
    outage_m = in_outage @ inside_m
    far = distance_transform_edt(~known).reshape(-1)[crossed] > _FAR_CELLS if known.any() else np.ones(len(crossed))
    return {
        "outage_m": float(inside_m @ (believed.sinr_db.reshape(-1)[crossed] < rules.threshold_db)),
        "expected_outage_m": float(outage_m.mean()),
        "outage_interval_m": np.quantile(outage_m, [0.05, 0.95]).tolist(),
        "tolerated_outage_m": rules.tolerated_outage_m,
        "long_outage_probability": float(np.mean(longest_run_m(in_outage, inside_m) > rules.tolerated_outage_m + 1e-9)),
        "far_share": float(inside_m @ far / inside_m.sum()),
        "far_m": _FAR_CELLS * believed.cell_m,
    }


def drawn_along(believed: ChannelMap, crossed: Ints, threshold_db: float) -> Floats:
    """[draw, cell crossed]: SINR. With no known cell at all, outage is an even bet."""
    survey = believed.sinr_db, believed.known, believed.cell_m
    model, is_unknown = SurveyModel.fit(*survey, threshold_db), ~believed.known.reshape(-1)[crossed]
    unknown, places = np.unique(crossed[is_unknown], return_inverse=True)
    drawn_db = Draws(model, *survey, unknown).draw(
        np.random.default_rng(0), DRAWS, model.spread_needed(*survey, threshold_db)
    )
    along_db = np.tile(believed.sinr_db.reshape(-1)[crossed], (DRAWS, 1))
    along_db[:, is_unknown] = drawn_db[:, places]
    return along_db


def longest_run_m(in_outage: Bools, inside_m: Floats) -> Floats:
    """For each row of flags, the longest length in outage without a break."""
    so_far = (in_outage * inside_m).cumsum(axis=-1)
    return np.asarray((so_far - np.maximum.accumulate(so_far * ~in_outage, axis=-1)).max(axis=-1))
