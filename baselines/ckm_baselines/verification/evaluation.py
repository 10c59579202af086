"""Verifying an evaluation folder: its rounds against a replay, and its summary against the rounds."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ckm_baselines.evaluation import folder as stored
from ckm_baselines.evaluation.episode import Row, paths_by_round, replayed_rows
from ckm_baselines.evaluation.executor import Failure, WorkerPool
from ckm_baselines.evaluation.rounds import COLUMNS, to_frame
from ckm_baselines.evaluation.rounds import FORMAT_VERSION as ROUNDS_VERSION
from ckm_baselines.evaluation.statistics import all_differences, differences, episode_scores, summarise
from ckm_baselines.evaluation.study import Outcome, Study
from ckm_baselines.policies.baselines import ORACLES
from ckm_baselines.policies.spec import PolicySpec
from ckm_baselines.report.evaluation import FORMAT_VERSION as SUMMARY_VERSION
from ckm_baselines.report.findings import bounds
from ckm_baselines.report.summary import by_map, task_of
from ckm_baselines.verification.checks import Differs, Tally, read_rows
from ckm_gym import InputError
from ckm_gym.kit.basics import check_version, progress, read_versioned_json
from ckm_gym.kit.estimators import EstimatorSpec
from ckm_gym.kit.simulation import World
from ckm_gym.kit.tasks import Task

_SAME_STATISTICS_SINCE = 4  # Summaries of earlier formats had other intervals and oracles.
_NOT_REPLAYED = ("overridden", "plan_s", "estimate_s", "map")
_OF_THE_ESTIMATOR = ("mse", "mse_before", "nmse")


class _Replay(NamedTuple):
    paths: list[list[Any]]
    seed: int
    settings: dict[str, Any]


def _replay(job: _Replay) -> list[Row]:
    return replayed_rows(job.paths, job.seed, Task(job.settings))


def verify_evaluation(folder: Path, pool: WorkerPool, tally: Tally, official: Study | None = None) -> pd.DataFrame:
    """Raise `Differs` at the first fault, or return the rounds. An `official` study says what had to be flown."""
    manifest = stored.manifest_of(folder)
    content = read_versioned_json(folder / "summary.json", SUMMARY_VERSION)
    rows = list(read_rows(folder / "rounds.csv", ("policy", "estimator", "map")))
    check_version(folder / "rounds.csv", rows[0].get("format_version") if rows else None, ROUNDS_VERSION)
    tally.cannot("timings", "the count of illegal actions", "the estimators' scores at reset")
    tally.cannot("that these policies and weights chose the flights, with no sight of the truth")
    for summary in content.get("sweep", [content]):
        study, identity = _study_of(summary, manifest, folder)
        if official is not None:
            same = (study.seeds, study.task.name, study.task.rules.split, manifest.protocol)
            if same != (official.seeds, official.task.name, "test", replace(official.protocol, **manifest.implied)):
                raise Differs(f"{folder} was not flown by the official protocol of {official.task.name}.")
        count = study.task.rules.total_rounds * study.task.rules.uavs * len(study.seeds) * len(study.policies)
        study_rows = rows[:count]
        rows = rows[count:]
        episodes = _episodes(study_rows, study, folder)
        _confirm_rounds(episodes, study, folder, pool, tally)
        _confirm_episode_files(episodes, identity, folder)
        rounds = to_frame(study_rows)
        outcome = Outcome(manifest.protocol, manifest.corrected)
        _confirm_summary(summary, content["format_version"], rounds, study, outcome, folder / "summary.json", tally)
    if rows:
        raise Differs(f"{folder / 'rounds.csv'} has {len(rows)} rounds more than were asked for.")
    return rounds


def _study_of(summary: dict[str, Any], manifest: stored.Manifest, folder: Path) -> tuple[Study, dict[str, Any]]:
    """The task is rebuilt from the stored settings, less any that name code, and must have the stored fingerprints."""
    given = dict(summary["provenance"]["settings given"])
    if given.get("cell_cost") is not None:
        given["cell_cost"] = manifest.cost_tables[summary["objective"]["cell_cost"]]
    task = Task({name: value for name, value in given.items() if name not in ("estimator", "map", "mask", "no_fly")})
    if task.rules.load_is_code:
        raise InputError(f"{folder} was flown under a load that is code, which is not run. It cannot be verified.")
    try:
        task = task.with_settings(**{name: given[name] for name in ("map", "mask", "no_fly") if name in given})
        environment = manifest.as_stored(Study([], [], task).identity())["environment"]
        task.place  # noqa: B018
    except (InputError, OSError) as error:
        raise InputError(
            f"{folder} can be verified only with its maps as files, where they were when it was flown: {error}"
        ) from error
    for identity in manifest.studies:
        recorded = {name: value for name, value in identity["environment"].items() if not name.startswith("estimator")}
        if recorded == environment and identity["policies"] == summary["provenance"]["policies"]:
            flown = [policy for policy in identity["policies"] if policy["label"] not in summary.get("failures", {})]
            specs = [PolicySpec(policy["label"], policy["source"], policy["settings"]) for policy in flown]
            if identity["environment"].get("estimator") == given.get("estimator"):
                return Study(specs, identity["seeds"], task, manifest.protocol), identity
    raise Differs(f"The settings in {folder / 'summary.json'}, or their files, are not those in {stored.MANIFEST}.")


def _episodes(rows: list[Row], study: Study, folder: Path) -> dict[tuple[str, int, int], list[Row]]:
    """Group rows by policy, run and seed. No episode may be left out."""
    episodes = defaultdict[tuple[str, int, int], list[Row]](list)
    for row in rows:
        episodes[row["policy"], row["run"], row["seed"]].append(row)
    rules = study.task.rules
    for key in _keys([spec.label for spec in study.policies], study.seeds):
        if len(episodes[key]) != rules.total_rounds * rules.uavs:
            raise Differs(f"{folder / 'rounds.csv'} lacks rounds of {_where(key)}, or has too many.")
    return episodes


def _keys(labels: list[str], seeds: list[int]) -> Iterator[tuple[str, int, int]]:
    runs = Counter[str]()
    for label in labels:
        yield from ((label, runs[label], seed) for seed in seeds)
        runs[label] += 1


def _where(key: tuple[str, int, int]) -> str:
    return "{}, run {}, seed {}".format(*key)


def _confirm_rounds(episodes: dict[Any, list[Row]], study: Study, folder: Path, pool: WorkerPool, tally: Tally) -> None:
    """Replay the rounds. One on an estimator that is not ours is replayed on Kriging, and its MSE taken on trust."""
    jobs = []
    trusted = set[Any]()
    for key, rows in episodes.items():
        name = rows[0].get("estimator") or "local"
        task = study.protocol.scored(study.task)
        named = study.protocol.refereed(task.with_settings(estimator=name))
        if not _can_run(named.rules.estimator):
            named = task
            trusted.add(key)
            tally.cannot(f"the MSE of the estimator {name}{', and the reward for it' if task.rules.mse_weight else ''}")
        jobs.append(_Replay(paths_by_round(rows), key[2], named.portable))
    with progress(f"replaying {folder}", len(jobs)) as bar:
        replayed = {}
        for index, result in pool.run(_replay, jobs):
            replayed[index] = result
            bar.done = bar.done + 1
    for index, (key, rows) in enumerate(episodes.items()):
        where = f"{folder / 'rounds.csv'}: {_where(key)}"
        found = replayed[index]
        if isinstance(found, Failure) or len(found) != len(rows):
            raise Differs(f"{where} cannot be flown as it is stored. {getattr(found, 'message', '')}".strip())
        for row, again in zip(rows, found, strict=True):
            if key in trusted:
                _take_mse(again, row, study.task.rules.mse_weight / study.task.rules.uavs)
            if row["path"] != again.pop("path"):
                raise Differs(f"{where}, round {row['round']} has a path that cannot be flown.")
            shown = {name: row[name] for name in COLUMNS if name in row and name not in _NOT_REPLAYED}
            tally.confirm(f"{where}, round {row['round']}", shown, again)
        tally.rounds += len(rows)


@cache
def _can_run(estimator: str) -> bool:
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
    for name in _OF_THE_ESTIMATOR:
        del again[name]


def _confirm_episode_files(episodes: dict[Any, list[Row]], identity: dict[str, Any], folder: Path) -> None:
    """A result can be shared without them."""
    keys = _keys([policy["label"] for policy in identity["policies"]], identity["seeds"])
    for key, path in zip(
        keys, (path for paths in stored.episode_files(folder, identity) for path in paths), strict=True
    ):
        if key in episodes and (episode := stored.read_episode(path)):
            rows = [{name: value for name, value in row.items() if name != "map"} for row in episode.rows]
            Tally().confirm(f"{path}: {_where(key)}, row", rows, episodes[key])


def _confirm_summary(
    summary: dict[str, Any],
    version: int,
    rounds: pd.DataFrame,
    study: Study,
    outcome: Outcome,
    path: Path,
    tally: Tally,
) -> None:
    own_metrics = summary.get("own_metrics", [])
    policies = summary["policies"]
    tally.cannot(*(f"the metric {name}" for name in own_metrics))
    world = World.drawn(study.protocol.scored(study.task), study.seeds[0])
    references = list(dict.fromkeys(name for scores in policies.values() for name in scores["against"]))
    oracles = {spec.label for spec in study.policies if spec.source in ORACLES}
    scores = episode_scores(rounds, own_metrics)
    found: dict[str, Any] = {
        "policies": summarise(rounds, references, oracles, own_metrics, bounds(study, outcome, world))
    }
    if found["policies"].keys() != policies.keys():
        raise Differs(f"{path} has other policies than the rounds.")
    if version < _SAME_STATISTICS_SINCE:
        tally.cannot("the intervals and differences of an earlier release")
        means = {label: {"reward": {"mean": entry["reward"]["mean"]}} for label, entry in policies.items()}
        tally.confirm(f"{path}: policies", means, found["policies"])
        return
    found["parts"] = {
        name: {metric: differences(scores, [part["policies"]], metric)[0] for metric in part if metric != "policies"}
        for name, part in summary["parts"].items()
    }
    pairs = {label: (label, entry["against"]) for label, entry in summary["ablations"].items()}
    found["ablations"] = {label: {"differences": all_differences(scores, pair)} for label, pair in pairs.items()}
    found["maps"] = by_map(rounds, world, references)
    tally.confirm(f"{path}", summary, found | {"task": task_of(study, outcome)} if summary["task"] else found)
