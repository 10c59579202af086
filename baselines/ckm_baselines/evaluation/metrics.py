"""What is reported of a round: our metrics, and the user's own, which are worked out from the stored paths."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ckm_baselines.evaluation.episode import paths_by_round
from ckm_baselines.evaluation.flights import Flight, flights_of
from ckm_baselines.evaluation.rounds import ADDED_IN_5, COLUMNS
from ckm_gym import InputError
from ckm_gym.kit.basics import ANY_VALUE, NOT_NEGATIVE, SHARES, Limits, plugins, reject_unknown, unknown_name
from ckm_gym.kit.simulation import World
from ckm_gym.kit.tasks import LEG_COLUMNS, Task

OwnMetrics = dict[str, Callable[[Flight], Any]]


class Metric(NamedTuple):
    """How a metric is shown. With no `decimals`, its size decides."""

    heading: str
    decimals: int | None = None
    limits: tuple[float, float] = NOT_NEGATIVE
    more_is_better: bool = False


_GAINS = ("measured", "uploaded_mbit")
_OF_LEGS = {one.name: Metric(one.heading, one.decimals, more_is_better=one.name in _GAINS) for one in LEG_COLUMNS}
_OF_LEGS["violated"] = _OF_LEGS["violated"]._replace(limits=SHARES)
METRICS = {
    "reward": Metric("reward", 1, ANY_VALUE, more_is_better=True),
    **_OF_LEGS,
    "mse": Metric("final MSE, all cells (dB²)", 2),
    "mse_equal_distance": Metric("MSE at equal distance, all cells (dB²)", 2),
    "reward_before_conflicts": Metric("reward before conflicts", 1, ANY_VALUE, more_is_better=True),
    "finish_s": Metric("time to finish (s)", 0),
    "real_m": Metric("T in real cells (m)", 0, more_is_better=True),
    "nmse": Metric("final MSE / range²", 4),
    "plan_s": Metric("deciding (s)", 3),
    "estimate_s": Metric("estimating (s)", 3),
}
OF_FLEETS = ("reward_before_conflicts", "conflicts", "finish_s")
_TAKEN = {*COLUMNS, *METRICS, "format_version", "runs", "track", "is_oracle", "against", "gap_closed", "reward_by_run"}
_TAKEN = (_TAKEN | {"policies"}) - {*ADDED_IN_5}


def metric(name: str) -> Metric:
    """Ours by that name, or the form of a user's."""
    return METRICS.get(name) or Metric(name, None, ANY_VALUE, more_is_better=True)


def limits_of(name: str, values: Any) -> Limits:
    """What a metric's mean can be. A user's is taken for a rate if all its values in a report lie from 0 to 1."""
    return SHARES if name not in METRICS and np.min(values) >= 0 and np.max(values) <= 1 else metric(name).limits


class Ranking(NamedTuple):
    """The metric that orders a report, with 1 if its highest comes first and -1 if its lowest does."""

    name: str = "reward"
    sign: int = 1


def ranking_by(text: str, own_names: Iterable[str]) -> Ranking:
    """Ours rank best first. A user's ranks highest first, or after a minus sign lowest first."""
    name = text.removeprefix("-")
    if name not in (known := {*METRICS, *own_names}):
        raise unknown_name("metric to rank by", name, known)
    return Ranking(name, 1 if name == text and metric(name).more_is_better else -1)


def checked_columns(names: Iterable[str], own_names: Iterable[str]) -> list[str]:
    """The metrics that a user chose for a table."""
    chosen = list(dict.fromkeys([names] if isinstance(names, str) else names))
    reject_unknown(chosen, {*METRICS, *own_names}, "column")
    return chosen


def own_metrics(given: Mapping[str, Any] | Iterable[str] | None) -> OwnMetrics:
    """Load a user's metrics from functions by name, or from texts of the form `[name=]file.py:function`."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = [given] if isinstance(given, str) else list(given or ())
        if not all(isinstance(text, str) for text in texts):
            raise InputError("Give metrics by name, as in metrics={'turns': count_turns}.")
        pairs = [(text.rpartition("=")[0] or text.rpartition(":")[2], text.rpartition("=")[2]) for text in texts]
    found: OwnMetrics = {}
    for name, function in pairs:
        if not isinstance(name, str) or not name or name[0] == "-" or name in _TAKEN or name in found:
            raise InputError(f"A metric cannot be named {name!r}: that is taken, or is no name. Choose another.")
        found[name] = plugins.load_named("metric", function) if isinstance(function, str) else function
        if not callable(found[name]):
            raise InputError(f"The metric {name!r} must be a function of a round's flight, not {found[name]!r}.")
    return found


def with_own_metrics(rows: list[dict[str, Any]], task: Task, functions: OwnMetrics) -> list[dict[str, Any]]:
    """The rows of one task, with a further value for each metric."""
    if not functions:
        return rows
    rows = [dict(row) for row in rows]
    episodes = defaultdict[int, dict[Any, list[dict[str, Any]]]](dict)
    for row in rows:
        episodes[row["seed"]].setdefault((row["policy"], row.get("run")), []).append(row)
    for seed, by_policy in episodes.items():
        world = World.drawn(task, seed)
        for flown in by_policy.values():
            for row, flight in zip(flown, flights_of(world, paths_by_round(flown)), strict=True):
                row |= {
                    name: _value(name, function, copy.deepcopy(flight), row) for name, function in functions.items()
                }
    return rows


def _value(name: str, function: Callable[[Flight], Any], flight: Flight, row: dict[str, Any]) -> float:
    where = f"{row['policy']}, seed {row['seed']}, round {row['round']}"
    try:
        value = function(flight)
    except Exception as error:
        raise InputError(f"The metric {name!r} fails on {where}: {type(error).__name__}: {error}") from error
    value = value.item() if isinstance(value, np.ndarray | np.generic) and np.ndim(value) == 0 else value
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"The metric {name!r} gives {value!r} for {where}. Return one finite number.")
    return float(value)
