"""Policies flown over the same missions, with each finished episode saved so that a rerun continues."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ckm_baselines.evaluation.episode import AGENT_ENV, PLANNER_ENV, Row, run_episode
from ckm_baselines.evaluation.executor import Executor, Failure
from ckm_baselines.policies import RUN_FOLDER, PolicySpec
from ckm_baselines.provenance import fingerprint
from ckm_gym import __version__
from ckm_gym.commands.shared import progress_bar
from ckm_gym.envs.flight import FlightEnv
from ckm_gym.flight.task import PATTERNS
from ckm_gym.maps.checks import threshold_warnings
from ckm_gym.support.errors import InputError
from ckm_gym.support.files import read_versioned_json, write_json, write_text

FORMAT_VERSION = 1
MANIFEST = "evaluation.json"
EPISODES = "episodes"
Job = tuple[PolicySpec, int, dict[str, Any]]  # A policy, a seed and the environment's settings.


@dataclass(frozen=True)
class Study:
    """Every policy flies every seed under one set of environment settings."""

    policies: list[PolicySpec]
    seeds: list[int]
    env: dict[str, Any]

    def identity(self) -> dict[str, Any]:
        """All that decides the rows, with files known by content, so that they may move but not change."""
        policies = [
            {
                "label": spec.label,
                "source": spec.source,
                "settings": {
                    name: value for name, value in spec.settings.items() if (spec.source, name) != (RUN_FOLDER, "path")
                },
                "files": fingerprint(spec.files()),
            }
            for spec in self.policies
        ]
        env = self.env | {name: fingerprint([Path(path)]) for name, path in input_files(self.env).items()}
        return dict(json.loads(json.dumps({"policies": policies, "seeds": self.seeds, "environment": env})))


@dataclass
class Outcome:
    """A study's rows in a fixed order, and for each policy that failed, why. Such a policy has no rows."""

    rows: list[Row] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)


def input_files(env: dict[str, Any]) -> dict[str, str]:
    """The map and the mask, where they are files, as absolute paths: a worker may start in another folder."""
    named = {name: env.get(name) for name in ("map", "mask")}
    return {
        name: str(Path(path).resolve())
        for name, path in named.items()
        if isinstance(path, str) and path not in PATTERNS
    }


def check_task(env_settings: dict[str, Any], seed: int = 0) -> list[str]:
    """Raise at once for settings that cannot be flown; return warnings about those that make little sense."""
    env = FlightEnv(**env_settings)
    env.reset(seed=seed)
    return threshold_warnings(env.truth, env.rules.threshold_db) if "map" in env_settings else []


def claim_folder(folder: Path, studies: Sequence[Study]) -> None:
    """Record the studies in the folder, or check that they are the ones recorded there."""
    path, wanted = folder / MANIFEST, [study.identity() for study in studies]
    environments = [PLANNER_ENV, AGENT_ENV]
    if not path.exists():
        write_json(
            path,
            {"format_version": FORMAT_VERSION, "ckm_gym": __version__, "environments": environments, "studies": wanted},
        )
        return
    manifest = read_versioned_json(path, FORMAT_VERSION)
    if manifest.get("environments") != environments:
        raise InputError(f"{folder} was flown in other versions of the environments. Choose another --out.")
    stored = manifest.get("studies", [])
    if stored != wanted:
        changed = [key for key in wanted[0] if [study.get(key) for study in stored] != [study[key] for study in wanted]]
        raise InputError(
            f"{folder} holds an evaluation with other settings or files ({', '.join(changed)}) and is left as it is. "
            "Choose another --out, or repeat the earlier command to continue it."
        )


def run_studies(studies: Sequence[Study], folder: Path, executor: Executor) -> list[Outcome]:
    """Fly the episodes that the folder lacks."""
    claim_folder(folder, studies)
    jobs: dict[Path, Job] = {}
    files = []
    for study in studies:
        env, identity = study.env | input_files(study.env), study.identity()
        files.append(
            [
                [_file(folder, policy, identity["environment"], seed) for seed in study.seeds]
                for policy in identity["policies"]
            ]
        )
        for column, seed in enumerate(study.seeds):
            jobs |= {paths[column]: (spec, seed, env) for spec, paths in zip(study.policies, files[-1], strict=True)}
    missing, errors = [path for path in jobs if not _is_whole(path)], {}
    with progress_bar() as bar:
        task = bar.add_task("episodes", total=len(jobs), completed=len(jobs) - len(missing))
        for index, result in executor.run(_fly, [jobs[path] for path in missing]):
            if isinstance(result, Failure):
                errors[missing[index]] = result.message
            else:
                write_text(missing[index], json.dumps({"format_version": FORMAT_VERSION, "rows": result}))
            bar.advance(task)
    return [_collect(study, paths, errors) for study, paths in zip(studies, files, strict=True)]


def _file(folder: Path, policy: dict[str, Any], env: dict[str, Any], seed: int) -> Path:
    key = hashlib.sha256(json.dumps([policy, env], sort_keys=True).encode()).hexdigest()[:12]
    return folder / EPISODES / f"{key}-{seed}.json"


def _is_whole(path: Path) -> bool:
    """A file cut short by a power failure is flown again."""
    try:
        return "rows" in json.loads(path.read_bytes())
    except (OSError, ValueError):
        return False


def _fly(job: Job) -> list[Row]:
    spec, seed, env = job
    return run_episode(spec.build(), seed, env)


def _collect(study: Study, files: list[list[Path]], errors: dict[Path, str]) -> Outcome:
    outcome, runs = Outcome(), Counter[str]()
    for spec, paths in zip(study.policies, files, strict=True):
        if failed := [(seed, errors[path]) for seed, path in zip(study.seeds, paths, strict=True) if path in errors]:
            outcome.failures[spec.label] = (
                f"{len(failed)} of {len(paths)} episodes failed; seed {failed[0][0]}: {failed[0][1]}"
            )
        else:
            named = {"policy": spec.label, "run": runs[spec.label]}
            outcome.rows += [row | named for path in paths for row in read_versioned_json(path, FORMAT_VERSION)["rows"]]
        runs[spec.label] += 1
    return outcome
