"""A study: policies that fly the same episodes of one task."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ckm_baselines.evaluation.episode import USUAL, Episode, Protocol, Row, run_episode
from ckm_baselines.evaluation.executor import Failure, WorkerPool
from ckm_baselines.evaluation.learning import Learning
from ckm_baselines.evaluation.watchdog import LOADING_S, too_late, watched
from ckm_baselines.policies.adapters import adapt
from ckm_baselines.policies.spec import PolicySpec, try_out
from ckm_baselines.provenance import described, fingerprint
from ckm_gym import InputError, Knowledge
from ckm_gym.kit.basics import plugins
from ckm_gym.kit.maps import threshold_warnings
from ckm_gym.kit.simulation import FleetEnv, FlightEnv, Maps
from ckm_gym.kit.tasks import Task


class Recording(NamedTuple):
    """A lone UAV's shipped flights in one episode. It is a planner that flies them again."""

    paths: list[list[Any]]  # [round][UAV]
    plan_s: float  # The mean time that a round took to decide.

    def plan(self, knowledge: Knowledge) -> Any:
        """The rest of this round's path."""
        (path,) = self.paths[knowledge.round]
        return path[len(knowledge.path) :]


class Job(NamedTuple):
    """One episode to fly. With a `recording`, the policy does not plan it again."""

    spec: PolicySpec
    seed: int
    task: Task
    protocol: Protocol
    timeout_s: float | None
    recording: Recording | None = None


class SweepPoint(NamedTuple):
    """One point of a sweep over a policy's settings."""

    policy: str
    settings: dict[str, Any]


@dataclass(frozen=True)
class Study:
    """Every policy flies every seed of one task."""

    policies: list[PolicySpec]
    seeds: list[int]
    task: Task
    protocol: Protocol = USUAL
    point: dict[str, Any] = field(default_factory=dict)  # In a sweep: the settings that set it apart.
    # Splits a gain: by name, the label of a policy that has the part and of one that lacks only that.
    parts: dict[str, tuple[str, str]] = field(default_factory=dict)
    variants: dict[str, SweepPoint] = field(default_factory=dict)  # By label.
    learning: Learning | None = None
    recordings: dict[str, list[Recording]] = field(default_factory=dict)  # By label and seed.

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
        env = self.task.portable | {name: _by_content(given) for name, given in self.task.files.items()}
        if files := self.task.estimator.files():
            env["estimator files"] = fingerprint(files)
        return dict(described({"policies": policies, "seeds": self.seeds, "environment": env}))

    def named_files(self) -> dict[str, str]:
        """Fingerprints of the files that the policies' and the estimator's settings name, such as `weights=net.pt`."""
        named = {spec.label: spec.named_files() for spec in self.policies}
        named["the estimator"] = self.task.estimator.named_files()
        return {f"{whose} ({paths[0].name})": fingerprint(paths) for whose, paths in named.items() if paths}


@dataclass
class Outcome:
    """A study's rows in a fixed order, and for each policy that failed, why. Such a policy has no rows."""

    protocol: Protocol
    corrected: list[str]  # Settings under which the stored results are known to be wrong.
    rows: list[Row] = field(default_factory=list)
    estimator_scores: list[dict[str, Any]] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)


def _by_content(given: Any) -> Any:
    if isinstance(given, list):
        return [_by_content(item) for item in given]
    return fingerprint([Path(given)]) if isinstance(given, str) else given


def check_task(task: Task, seed: int = 0) -> list[str]:
    """Raise at once for settings that cannot be flown; return warnings about those that make little sense."""
    env: Any = FleetEnv(task) if task.rules.uavs > 1 else FlightEnv(task)
    env.reset(seed=seed)
    source = task.place.source
    rules = env.rules
    if not isinstance(source, Maps) or len(source.maps) == 1:
        return [] if task.map is None else threshold_warnings(env.truth, rules.threshold_db)
    if rules.outage_share is not None:
        return []
    odd = [named.name for named in source.maps if threshold_warnings(named.load(), rules.threshold_db)]
    if not odd:
        return []
    return [
        f"A threshold of {rules.threshold_db:g} dB puts no cell, or nearly every cell, in outage on {len(odd)} "
        f"of the maps, such as {odd[0]}. --env outage_share=0.3 gives each map a threshold of its own."
    ]


def try_out_on(pool: WorkerPool, specs: Sequence[PolicySpec], task: Task) -> None:
    """Raise at once for a policy that cannot be made. One that hangs there fails later, as any that hangs does."""
    if pool.timeout_s is None:
        return try_out(specs, task)
    jobs = [Job(spec, 0, Task(task.portable), USUAL, pool.timeout_s) for spec in specs]
    for _, result in sorted(pool.run(_try_out, jobs), key=lambda done: done[0]):
        if isinstance(result, Failure) and result.message != too_late(pool.timeout_s):
            raise InputError(result.message)
    return None


def _try_out(job: Job) -> None:
    with _starting(job):
        try_out([job.spec], job.task, with_estimator=False)
    with watched(job.timeout_s) as begin:
        begin(LOADING_S)
        try_out([job.spec], job.task)


@contextmanager
def _starting(job: Job) -> Iterator[None]:
    """A user's constructor has the time of a decision."""
    with watched(job.timeout_s) as begin:
        begin(LOADING_S)
        job.spec.import_code()
        begin(0.0 if job.spec.folder else LOADING_S)
        yield


def fly(job: Job) -> Episode:
    """Make a job's policy and fly its episode. This is what a worker does."""
    with _starting(job):
        policy, task = job.spec.build(Task(job.task.given))  # A copy, so that the job stays light.
    if job.recording is None:
        return run_episode(policy, job.seed, task, job.protocol, job.timeout_s)
    episode = run_episode(adapt(job.recording), job.seed, task, job.protocol, job.timeout_s)
    return episode._replace(rows=[row | {"plan_s": job.recording.plan_s} for row in episode.rows])
