"""The table of estimators: how each forecasts, and what `spp-risk` scores on it, from v0 to real surveys."""

import csv
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

from ckm_baselines.evaluation.episode import USUAL
from ckm_baselines.evaluation.executor import Failure, WorkerPool
from ckm_baselines.evaluation.statistics import gap_closed
from ckm_baselines.evaluation.study import Job, fly
from ckm_baselines.policies.spec import PolicySpec
from ckm_baselines.suite.references import SHIPPED
from ckm_gym import InputError
from ckm_gym.kit.basics import Floats, TextTable, progress
from ckm_gym.kit.estimators import Belief, score_belief
from ckm_gym.kit.simulation import World
from ckm_gym.kit.tasks import Task

FORMAT_VERSION = 1
SHIPPED_TABLE = SHIPPED / "estimators.csv"
_KRIGING = "local"
Row = dict[str, Any]


class Ground(NamedTuple):
    """A world of the table. Its episodes are those of the test split whose city's roughness is in a range."""

    settings: dict[str, Any]
    roughness: tuple[float, float] | None = None

    def seeds(self, episodes: int) -> list[int]:
        """The first so many."""
        return list(islice(filter(self._holds, count()), episodes))

    def _holds(self, seed: int) -> bool:
        if self.roughness is None:
            return True
        network = World.drawn(Task(self.settings), seed).scene.network
        return network is not None and self.roughness[0] <= network.roughness <= self.roughness[1]


GROUNDS = {
    "v0": Ground({"task": "explore-v0"}),
    "smooth metro": Ground({"task": "explore-v1"}, (0, 1 / 3)),
    "rough metro": Ground({"task": "explore-v1"}, (2 / 3, 1)),
    "traced cities": Ground({"task": "transfer-v1"}),
}


class _Trial(NamedTuple):
    ground: Ground
    estimator: str | None  # None for the oracle's flight.
    seed: int
    is_flown: bool


def _try(trial: _Trial) -> Row:
    """Score the first forecast of an episode, which is given real cells alone, and fly the episode if that is asked."""
    task = Task(trial.ground.settings | {"estimator": trial.estimator or _KRIGING})
    world = World.drawn(task, trial.seed)
    known = world.known_at_reset & world.truth.real
    belief = Belief(world.truth, world.readings_at_reset(), known, world.rules, task.estimator.make())
    result = score_belief(belief, world.truth, world.rules.threshold_db) | {"map": world.scene.name}
    if trial.is_flown:
        spec = PolicySpec.named("oracle" if trial.estimator is None else "spp-risk")
        result["reward"] = np.mean([row["reward"] for row in fly(Job(spec, trial.seed, task, USUAL, None)).rows])
    return result


def measured_rows(
    estimators: Sequence[str], grounds: dict[str, Ground], forecasts: int, flights: int, pool: WorkerPool
) -> Iterator[Row]:
    """A row for each world and estimator. The first `flights` of the episodes are flown too."""
    for name, ground in grounds.items():
        seeds = ground.seeds(max(forecasts, flights))
        trials = [_Trial(ground, None, seed, is_flown=True) for seed in seeds[:flights]]
        for estimator in dict.fromkeys([_KRIGING, *estimators]):
            trials += [_Trial(ground, estimator, seed, is_flown=n < flights) for n, seed in enumerate(seeds)]
        results = _results(trials, name, pool)
        for estimator in estimators:
            yield {"world": name, "estimator": estimator} | _scores(results[estimator], results)


def _results(trials: list[_Trial], world: str, pool: WorkerPool) -> dict[str | None, list[Row]]:
    finished = {}
    with progress(world, len(trials)) as bar:
        for index, result in pool.run(_try, trials):
            if isinstance(result, Failure):
                raise InputError(f"{trials[index].estimator} fails on {world}: {result.message}")
            finished[index] = result
            bar.done += 1
    by_estimator = defaultdict[str | None, list[Row]](list)
    for index, trial in enumerate(trials):
        by_estimator[trial.estimator].append(finished[index])
    return by_estimator


def _scores(own: list[Row], results: dict[str | None, list[Row]]) -> Row:
    """The ratio of the MSE is a geometric mean over the maps, so that no noisy survey outweighs the others."""

    def column(rows: list[Row], name: str) -> Floats:
        return np.array([row[name] for row in rows if name in row])

    def error_by_map(rows: list[Row]) -> Floats:
        maps = dict.fromkeys(row["map"] for row in rows if "unmeasured_mse" in row)
        return np.array([column([row for row in rows if row["map"] == one], "unmeasured_mse").sum() for one in maps])

    score = gap_closed(*(column(rows, "reward")[None] for rows in (own, results[_KRIGING], results[None])))
    return {
        "mse_ratio": float(np.exp(np.log(error_by_map(own) / error_by_map(results[_KRIGING])).mean())),
        "brier": float(column(own, "brier").mean()),
        "coverage": float(column(own, "coverage").mean()),
        "score": score and score["mean"],
        "score_high": score and score["high"],
        "format_version": FORMAT_VERSION,
    }


def shipped_rows() -> list[Row]:
    """The rows of the estimators that come with ckm-gym."""
    with SHIPPED_TABLE.open(encoding="utf-8", newline="") as stream:
        rows = list(csv.DictReader(stream))
    return [row | {name: float(row[name]) for name in row.keys() - {"world", "estimator"}} for row in rows]


def estimator_table(rows: Sequence[Row]) -> TextTable:
    """World by world, with the least error first."""
    worlds = list(dict.fromkeys(row["world"] for row in rows))
    cells = list[list[str]]()
    for row in sorted(rows, key=lambda row: (worlds.index(row["world"]), row["mse_ratio"])):
        flown = "" if row["score_high"] is None else f"{row['score']:z.2f} ±{row['score_high'] - row['score']:.2f}"
        numbers = f"{row['mse_ratio']:.2f}", f"{row['brier']:.3f}", f"{row['coverage']:.0%}", flown
        is_first = not any(line[0] == row["world"] for line in cells)
        cells.append([row["world"] if is_first else "", row["estimator"], *numbers])
    header = ["world", "estimator", "MSE over Kriging's", "Brier score", "coverage", "flight score"]
    return TextTable("Estimators", header, cells)
