"""Verifying one study's rows of `rounds.csv`: against a replay, and against the episodes' own files."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ckm_baselines.evaluation import folder as stored
from ckm_baselines.evaluation.episode import Row, paths_by_round, replayed_rows
from ckm_baselines.evaluation.executor import Failure, WorkerPool
from ckm_baselines.evaluation.rounds import COLUMNS
from ckm_baselines.evaluation.study import Study
from ckm_baselines.verification.checks import Differs, Tally
from ckm_gym import InputError
from ckm_gym.kit.basics import progress
from ckm_gym.kit.estimators import EstimatorSpec
from ckm_gym.kit.tasks import Task

_NOT_REPLAYED = ("overridden", "plan_s", "estimate_s", "estimator")
_IN_EVERY_EPISODE = set(COLUMNS) - {"policy", "run", "cell_cost", "uploaded_mbit"}
_OF_THE_ESTIMATOR = ("mse", "mse_before", "nmse")


class EpisodeKey(NamedTuple):
    """Which episode some rows are of."""

    policy: str
    run: int
    seed: int

    def __str__(self) -> str:
        return f"{self.policy}, run {self.run}, seed {self.seed}"


Episodes = dict[EpisodeKey, list[Row]]


class _Replay(NamedTuple):
    paths: list[list[Any]]
    seed: int
    settings: dict[str, Any]


def _replay(job: _Replay) -> list[Row]:
    return replayed_rows(job.paths, job.seed, Task(job.settings))


def episodes_in(rows: list[Row], study: Study, path: Path) -> Episodes:
    """Group rows by policy, run and seed. No episode may be left out."""
    episodes = defaultdict[EpisodeKey, list[Row]](list)
    for row in rows:
        episodes[EpisodeKey(row["policy"], row["run"], row["seed"])].append(row)
    rules = study.task.rules
    for key in _keys([spec.label for spec in study.policies], study.seeds):
        if len(episodes[key]) != rules.total_rounds * rules.uavs:
            raise Differs(f"{path} lacks rounds of {key}, or has too many.")
    return dict(episodes)


def _keys(labels: list[str], seeds: list[int]) -> Iterator[EpisodeKey]:
    runs = Counter[str]()
    for label in labels:
        yield from (EpisodeKey(label, runs[label], seed) for seed in seeds)
        runs[label] += 1


class Columns(NamedTuple):
    """What the columns of a study's rows are to hold, beside what a replay gives."""

    constant: Mapping[str, Any]  # The format's version, and the swept settings.
    own: Collection[str]  # The user's metrics.
    ours: Collection[str]  # Those that this version of the format has.
    may_be_empty: Collection[str]  # The episodes were stored before these were.


def confirm_rounds(
    episodes: Episodes, study: Study, columns: Columns, path: Path, pool: WorkerPool, tally: Tally
) -> None:
    """Replay the rounds. One on an estimator that is not ours is replayed on Kriging, and its MSE taken on trust."""
    jobs = []
    trusted = set[EpisodeKey]()
    kriged = study.protocol.scored(study.task).without(["estimator"])
    for key, rows in episodes.items():
        name = rows[0].get("estimator") or "local"
        task = study.protocol.refereed(kriged.with_settings(estimator=name))
        if not can_run(task.rules.estimator):
            task = kriged
            trusted |= {key} if kriged.rules.mse_of == "estimator" else set()
            reward = ", and the reward for it" if task.rules.mse_weight else ""
            tally.cannot(f"the MSE of the estimator {name}{reward}")
        jobs.append(_Replay(paths_by_round(rows), key.seed, task.portable))
    replayed = {}
    with progress(f"replaying {path.parent}", len(jobs)) as bar:
        for index, result in pool.run(_replay, jobs):
            replayed[index] = result
            bar.done += 1

    for index, (key, rows) in enumerate(episodes.items()):
        found = replayed[index]
        if isinstance(found, Failure) or len(found) != len(rows):
            raise Differs(f"{path}: {key} cannot be flown as it is stored. {getattr(found, 'message', '')}".strip())
        for row, again in zip(rows, found, strict=True):
            where = f"{path}: {key}, round {row['round']}"
            if row["path"] != again["path"]:
                raise Differs(f"{where} has a path that cannot be flown.")
            if key in trusted:
                _take_mse(again, row, study.task.rules.mse_weight / study.task.rules.uavs)
            said = {name: row.get(name) for name in (*_NOT_REPLAYED, *columns.own)}
            said |= {name: None for name in columns.may_be_empty if row.get(name) is None}
            whole = again | key._asdict() | said | {"estimator": rows[0].get("estimator"), "path": None}
            expected = {**columns.constant, **{name: whole.get(name) for name in (*columns.ours, *columns.own)}}
            tally.confirm(where, row | {"path": None}, expected)
        tally.rounds += len(rows)


@cache
def can_run(estimator: str) -> bool:
    """Whether an estimator comes with ckm-gym, and this install can make it."""
    spec = EstimatorSpec.of(estimator)
    if not spec.is_shipped:
        return False
    try:
        spec.make()
    except InputError:  # Its network needs torch.
        return False
    return True


def _take_mse(again: Row, row: Row, weight: float) -> None:
    change = (row["mse_before"] - row["mse"]) - (again["mse_before"] - again["mse"])
    again |= {name: again[name] + weight * change for name in ("reward", "reward_before_conflicts")}
    again |= {name: row[name] for name in _OF_THE_ESTIMATOR}


def confirm_episode_files(
    episodes: Episodes, identity: dict[str, Any], columns: Columns, folder: Path, version: int
) -> list[dict[str, Any]] | None:
    """Returns the estimators' scores in them. A result can be shared without the files, and then that is None."""
    keys = _keys([policy["label"] for policy in identity["policies"]], identity["seeds"])
    paths = (path for of_policy in stored.episode_files(folder, identity) for path in of_policy)
    files = {key: path for key, path in zip(keys, paths, strict=True) if key in episodes}
    if not any(path.exists() for path in files.values()):
        return None
    scores = []
    for key, path in files.items():
        if (episode := stored.read_episode(path)) is None:
            raise Differs(f"{path}, the episode of {key}, is missing or damaged.")
        content = json.loads(path.read_bytes())
        if content.keys() - {"format_version", "rows", "belief"} or content["format_version"] < version:
            raise Differs(f"{path} has other keys, or an older format, than its folder.")
        lacking = {name for row in content["rows"] for name in _IN_EVERY_EPISODE - row.keys()}
        if lacking and content["format_version"] == stored.FORMAT_VERSION:
            raise Differs(f"{path} lacks {min(lacking)}.")
        names = {"policy": key.policy, "run": key.run}
        compared = [name for name in columns.ours if name not in columns.own]
        in_the_file = [dict.fromkeys(compared) | row | names for row in episode.rows]
        in_the_table = [{name: row[name] for name in compared} for row in episodes[key]]
        extra = {name for row in episode.rows for name in row} & {*columns.own, *stored.IMPLIED_COLUMNS} - {*compared}
        in_the_file = [{name: value for name, value in row.items() if name not in extra} for row in in_the_file]
        Tally().confirm(f"{path}: {key}, row", in_the_file, in_the_table)
        scores.append(episode.estimator_scores | names)
    return scores
