"""Are results on surveys true? Fully known maps are thinned to survey tracks, and held to the whole map.

`python -m benchmarks.thinning [MAP...]` takes five cities of `small`, and any map files. A map that is not of SINR gets
the threshold that puts 30 % of it in outage.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.surveys import started, thinned
from ckm_baselines import evaluate
from ckm_field.flight_plan.asking import believed_map
from ckm_field.flight_plan.forecast import cells_along, forecast
from ckm_gym import ChannelMap, load_map
from ckm_gym.flight.rules import Rules
from ckm_gym.maps.checks import threshold_for

POLICIES = ("oracle", "spp-risk", "spp", "tsp-spp", "shortest", "random")
EPISODES = 20
PLANS = 20
_SURVEYS = ((5, 0.0), (8, 0.0), (1, 2.0), (5, 2.0), (5, 4.0))  # Every so many rows are read, with this error in dB.


class Whole(NamedTuple):
    """A map that is known everywhere."""

    name: str
    truth: ChannelMap
    threshold_db: float


def wholes(paths: list[str]) -> Iterator[Whole]:
    """The files, and then the cities."""
    for path in paths:
        truth = replace(load_map(path), measured=None)
        yield Whole(Path(path).stem, truth, 0 if truth.quantity in ("sinr", "unknown") else threshold_for(truth, 0.3))
    for seed in range(5):
        yield Whole("small", replace(started(seed).truth), 0)


def scores(whole: Whole) -> Iterator[dict[str, Any]]:
    """The baselines on the whole map, and on every fifth row of every other layer."""
    survey = thinned(whole.truth)
    cases = {"whole": (whole.truth, "drawn"), "drawn": (survey, "drawn"), "interpolated": (survey, "interpolated")}
    for case, (truth, gaps) in cases.items():
        for policy in ("spp-risk",) if case == "interpolated" else POLICIES:
            rounds = evaluate(policy, range(EPISODES), map=truth, threshold_db=whole.threshold_db, gaps=gaps)
            yield {"map": whole.name, "case": case, "policy": policy, **rounds[["reward", "outage_m"]].mean()}


def forecasts(whole: Whole, rows: int, noise_db: float, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    """What `ckm-plan` expects of `spp-risk`'s routes over the survey, and what they meet on the whole map."""
    rules = Rules(rounds=1, threshold_db=whole.threshold_db, measurement_noise_db=noise_db)
    error_db = rng.normal(0, noise_db, whole.truth.shape) if noise_db else 0.0
    believed = believed_map(thinned(replace(whole.truth, sinr_db=whole.truth.sinr_db + error_db), rows), rules)
    settings: dict[str, Any] = {"map": believed, "threshold_db": whole.threshold_db, "rounds": 1}
    for path in evaluate("spp-risk", rng.integers(2**19, size=PLANS).tolist(), **settings)["path"]:
        route_m = believed.centres_m(path)
        crossed = cells_along(believed, route_m)
        expected = forecast(believed, route_m, rules)
        true_m = crossed.inside_m @ (whole.truth.sinr_db.reshape(-1)[crossed.cells] < whole.threshold_db)
        low_m, high_m = expected["outage_interval_m"]
        found = {"true_m": true_m, "expected_m": expected["expected_outage_m"]}
        yield {
            "noise_db": noise_db,
            "rows": rows,
            "map": whole.name,
            **found,
            "held": low_m - 1e-6 <= true_m <= high_m + 1e-6,
        }


def main(paths: list[str]) -> None:
    """Print the tables."""
    maps = list(wholes(paths))
    rng = np.random.default_rng(0)
    plans = pd.DataFrame(row for case in _SURVEYS for whole in maps for row in forecasts(whole, *case, rng))
    print(plans.groupby(["noise_db", "rows", "map"]).mean().round(2))
    print(plans.groupby(["noise_db", "rows"]).mean(numeric_only=True), flush=True)
    flown = pd.DataFrame(row for whole in maps for row in scores(whole))
    for metric in ("outage_m", "reward"):
        print(metric, flown.pivot_table(metric, ["map", "case"], "policy", sort=False).round(1).to_string(), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
