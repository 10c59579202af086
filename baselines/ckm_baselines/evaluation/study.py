"""Policies flown over the same missions, with each finished episode saved so that a rerun continues."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium

from ckm_baselines.evaluation import folder as stored
from ckm_baselines.evaluation.episode import AGENT_ENV, USUAL, Episode, Protocol, Row, run_episode
from ckm_baselines.evaluation.executor import Executor, Failure
from ckm_baselines.policies import PolicySpec, estimator_files
from ckm_baselines.provenance import described, fingerprint
from ckm_gym import InputError
from ckm_gym.referee import PATTERNS, Maps, map_files, map_items, threshold_warnings
from ckm_gym.toolkit import plugins, progress

Job = tuple[PolicySpec, int, dict[str, Any], Protocol]
_RECHECKED = ("distance_m", "outage_m", "measured", "reward", "mse")
_RECHECKED_EPISODES, _RECHECKED_ROUNDS = 3, 30  # Of each policy: at least one episode, and more if they are short.


@dataclass(frozen=True)
class Study:
    """Every policy flies every seed under one set of environment settings."""

    policies: list[PolicySpec]
    seeds: list[int]
    env: dict[str, Any]
    protocol: Protocol = USUAL

    def identity(self) -> dict[str, Any]:
        """All that decides the rows, with files known by content, so that they may move but not change."""
        policies = [
            {
                "label": spec.label,
                "source": spec.source,
                "settings": {
                    name: value
                    for name, value in spec.settings.items()
                    if (spec.source, name) != (plugins.RUN_FOLDER, "path")
                },
                "files": fingerprint(spec.files()),
            }
            for spec in self.policies
        ]
        env = self.env | {name: _by_content(given) for name, given in input_files(self.env).items()}
        if files := estimator_files(env.get("estimator")):
            env["estimator files"] = fingerprint(files)
        return dict(described({"policies": policies, "seeds": self.seeds, "environment": env}))


@dataclass
class Outcome:
    """A study's rows in a fixed order, and for each policy that failed, why. Such a policy has no rows."""

    protocol: Protocol
    rows: list[Row] = field(default_factory=list)
    beliefs: list[dict[str, Any]] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)


def input_files(env: dict[str, Any]) -> dict[str, Any]:
    """The maps and the mask, where they are files, as absolute paths: a worker may start in another folder."""
    found: dict[str, Any] = {}
    if isinstance(mask := env.get("mask"), str | Path) and mask not in PATTERNS:
        found["mask"] = str(Path(mask).resolve())
    if map_files(given := env.get("map")):
        items = [str(item.resolve()) if isinstance(item, Path) else item for item in map_items(given)]
        found["map"] = items if len(items) > 1 else items[0]
    return found


def _by_content(given: Any) -> Any:
    if isinstance(given, list):
        return [_by_content(item) for item in given]
    return fingerprint([Path(given)]) if isinstance(given, str) else given


def check_task(env_settings: dict[str, Any], seed: int = 0) -> list[str]:
    """Raise at once for settings that cannot be flown; return warnings about those that make little sense."""
    env: Any = gymnasium.make(AGENT_ENV, **env_settings).unwrapped
    env.reset(seed=seed)
    source, rules = env.mission.world.task.source, env.rules
    if not isinstance(source, Maps) or len(source.maps) == 1:
        return threshold_warnings(env.truth, rules.threshold_db) if env_settings.get("map") is not None else []
    named = () if rules.outage_share is not None else source.maps
    odd = [one.name for one in named if threshold_warnings(one.load(), rules.threshold_db)]
    return (
        [
            f"A threshold of {rules.threshold_db:g} dB puts no cell, or nearly every cell, in outage on {len(odd)} of the "
            f"maps, such as {odd[0]}. --env outage_share=0.3 gives each map a threshold of its own."
        ]
        if odd
        else []
    )


def run_studies(studies: Sequence[Study], folder: Path, executor: Executor, keep_stored: bool = False) -> list[Outcome]:
    """Fly the episodes that the folder lacks, once those that it holds prove to be what the policies fly now."""
    identities = [stored.as_stored(folder, study.identity()) for study in studies]
    protocol = stored.claim(folder, identities, studies[0].protocol)
    jobs: dict[Path, Job] = {}
    files = []
    for study, identity in zip(studies, identities, strict=True):
        env, table = study.env | input_files(study.env), stored.episode_files(folder, identity)
        files.append(table)
        for column, seed in enumerate(study.seeds):
            jobs |= {
                paths[column]: (spec, seed, env, protocol) for spec, paths in zip(study.policies, table, strict=True)
            }
    episodes = {path: episode for path in jobs if (episode := stored.read_episode(path))}
    if not keep_stored:
        _check_not_stale([paths for table in files for paths in table], episodes, jobs, executor, folder)
    missing, errors = [path for path in jobs if path not in episodes], {}
    with progress("episodes", len(jobs), len(episodes)) as bar:
        for index, result in executor.run(_fly, [jobs[path] for path in missing]):
            if isinstance(result, Failure):
                errors[missing[index]] = result.message
            else:
                stored.write_episode(missing[index], result)
                episodes[missing[index]] = result
            bar.done += 1
    return [
        _collect(Outcome(protocol), study, table, episodes, errors) for study, table in zip(studies, files, strict=True)
    ]


def _check_not_stale(
    by_policy: list[list[Path]], episodes: dict[Path, Episode], jobs: dict[Path, Job], executor: Executor, folder: Path
) -> None:
    """No list of files can tell all that a flight depends on, so some stored episodes are flown again."""
    paths: list[Path] = []
    for own in filter(None, ([path for path in paths if path in episodes] for paths in by_policy)):
        paths += own[: min(max(_RECHECKED_ROUNDS // len(episodes[own[0]].rows), 1), _RECHECKED_EPISODES)]
    with progress("checking stored episodes", len(paths)) as bar:
        for index, again in executor.run(_fly, [jobs[path] for path in paths]):
            bar.done += 1
            if isinstance(again, Failure) or not _same_scores(again.rows, episodes[paths[index]].rows):
                spec, seed, _, _ = jobs[paths[index]]
                now = f"now fails ({again.message})" if isinstance(again, Failure) else "now flies otherwise"
                raise InputError(
                    f"{spec.label} {now} on seed {seed}, so the episodes in {folder} are stale: its code or weights, "
                    "or ckm-gym, have changed, or it draws numbers that reset(seed) does not seed. Choose another "
                    "--out, or add --keep-stored to report the stored flights."
                )


def _same_scores(rows: list[Row], others: list[Row]) -> bool:
    """Paths are not compared, since another CPU may choose between two that score alike."""
    pairs = [(row[key], other[key]) for row, other in zip(rows, others, strict=False) for key in _RECHECKED]
    return len(rows) == len(others) and all(math.isclose(*pair, rel_tol=1e-5, abs_tol=1e-6) for pair in pairs)


def _fly(job: Job) -> Episode:
    spec, seed, env, protocol = job
    policy, settings = spec.build(env)
    return run_episode(policy, seed, settings, protocol)


def _collect(
    outcome: Outcome, study: Study, files: list[list[Path]], episodes: dict[Path, Episode], errors: dict[Path, str]
) -> Outcome:
    runs = Counter[str]()
    for spec, paths in zip(study.policies, files, strict=True):
        if failed := [(seed, errors[path]) for seed, path in zip(study.seeds, paths, strict=True) if path in errors]:
            outcome.failures[spec.label] = (
                f"{len(failed)} of {len(paths)} episodes failed; seed {failed[0][0]}: {failed[0][1]}"
            )
        else:
            named = {"policy": spec.label, "run": runs[spec.label]}
            outcome.rows += [row | named for path in paths for row in episodes[path].rows]
            outcome.beliefs += [
                episodes[path].belief | {"seed": seed} for seed, path in zip(study.seeds, paths, strict=True)
            ]
        runs[spec.label] += 1
    # The runs that did not fail are no fair sample of their method.
    outcome.rows = [row for row in outcome.rows if row["policy"] not in outcome.failures]
    return outcome
