"""The episodes that a folder is to hold. Each finished one is saved, so that a rerun continues."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from ckm_baselines.evaluation import folder as stored
from ckm_baselines.evaluation.episode import Episode, Row
from ckm_baselines.evaluation.executor import Failure, WorkerPool
from ckm_baselines.evaluation.study import Job, Outcome, Study, fly
from ckm_baselines.evaluation.watchdog import too_late
from ckm_gym import InputError
from ckm_gym.kit.basics import progress
from ckm_gym.kit.tasks import Task

_RECHECKED = ("distance_m", "outage_m", "measured", "reward", "mse")
# So much of each policy is flown again: at least one episode, and more if they are short.
_RECHECKED_EPISODES = 3
_RECHECKED_ROUNDS = 30

Jobs = dict[Path, Job]  # One policy's episodes, by the file that keeps each.


class Backlog:
    """Making one checks that the folder's episodes are what the policies fly now, and writes nothing."""

    def __init__(self, studies: Sequence[Study], folder: Path, pool: WorkerPool, keep_stored: bool = False) -> None:
        self._folder = folder
        self._pool = pool
        self._is_new = not (folder / stored.MANIFEST).exists()
        named_files = {name: content for study in studies for name, content in study.named_files().items()}
        identities = [study.identity() for study in studies]
        cost_tables = {repr(table): table for study in studies if (table := study.task.rules.own_cost_table)}
        wanted = stored.Manifest(identities, studies[0].protocol, named_files, [], {}, set(), cost_tables)
        self._manifest = wanted if self._is_new else stored.manifest_of(folder)
        stored.check_same(folder, self._manifest, wanted)
        if not keep_stored:
            self._check_named_files(named_files)

        self._by_study = [self._jobs_of(*pair) for pair in zip(studies, self._manifest.studies, strict=True)]
        self.jobs = {path: job for by_policy in self._by_study for jobs in by_policy for path, job in jobs.items()}
        self._episodes = {path: episode for path in self.jobs if (episode := stored.read_episode(path))}
        self._errors: dict[Path, str] = {}
        corrected = self._manifest.corrected
        if corrected and len(self._episodes) < len(self.jobs):
            raise InputError(
                f"The episodes in {folder} are from before results under {corrected[0]} were corrected, so no new ones "
                "can join them. Choose another --out."
            )
        if not keep_stored and not corrected:
            self._check_not_stale()

    def fly(self, label: str = "episodes", flown: Mapping[Path, Episode] | None = None) -> list[Outcome]:
        """Fly the episodes that the folder lacks, but for those `flown` already. Returns each study's outcome."""
        if self._is_new:
            stored.write_manifest(self._folder, self._manifest)
        for path, episode in (flown or {}).items():
            if path in self.jobs and path not in self._episodes:
                self._keep(path, episode)
        missing = [path for path in self.jobs if path not in self._episodes]
        queue = [self.jobs[path] for path in missing]
        timeout_s = self._pool.timeout_s
        hung = set()
        with progress(label, len(self.jobs), len(self._episodes)) as bar:
            for index, result in self._pool.run(fly, queue, lambda job: job.spec.label not in hung):
                bar.done += 1
                if isinstance(result, Failure):
                    self._errors[missing[index]] = result.message
                    if timeout_s is not None and result.message == too_late(timeout_s):
                        hung.add(queue[index].spec.label)
                else:
                    self._keep(missing[index], result)
        for path in self.jobs.keys() - self._episodes.keys() - self._errors.keys():
            self._errors[path] = too_late(timeout_s)
        return [self._outcome_of(by_policy) for by_policy in self._by_study]

    def _keep(self, path: Path, episode: Episode) -> None:
        stored.write_episode(path, episode)
        self._episodes[path] = episode

    def _jobs_of(self, study: Study, identity: dict[str, object]) -> list[Jobs]:
        task = Task(study.task.portable)  # A worker is sent the maps' paths, not the maps.
        protocol = self._manifest.protocol
        by_policy = []
        for spec, paths in zip(study.policies, stored.episode_files(self._folder, identity), strict=True):
            recorded = dict(enumerate(study.recordings.get(spec.label, ())))
            jobs = (Job(spec, seed, task, protocol, self._pool.timeout_s, recorded.get(seed)) for seed in study.seeds)
            by_policy.append(dict(zip(paths, jobs, strict=True)))
        return by_policy

    def _check_named_files(self, named_files: dict[str, str]) -> None:
        before = self._manifest.named_files
        if before is not None and before != named_files:
            changed, _ = min(before.items() ^ named_files.items())
            raise InputError(
                f"The files of {changed} have changed since the episodes in {self._folder} were flown, so it is left "
                "as it is. Choose another --out. If they are only written to, such as a log, add --keep-stored."
            )

    def _check_not_stale(self) -> None:
        """No list of files can tell all that a flight depends on, so some stored episodes are flown again."""
        paths = [path for by_policy in self._by_study for jobs in by_policy for path in self._to_recheck(jobs)]
        with progress("checking stored episodes", len(paths)) as bar:
            for index, again in self._pool.run(fly, [self.jobs[path] for path in paths]):
                bar.done += 1
                if isinstance(again, Episode) and _same_scores(again.rows, self._episodes[paths[index]].rows):
                    continue
                job = self.jobs[paths[index]]
                now = f"now fails ({again.message})" if isinstance(again, Failure) else "now flies otherwise"
                raise InputError(
                    f"{job.spec.label} {now} on seed {job.seed}, so the episodes in {self._folder} are stale: its code "
                    "or weights, or ckm-gym, have changed, or it draws numbers that reset(seed) does not seed. Choose "
                    "another --out, or add --keep-stored to report the stored flights."
                )

    def _to_recheck(self, jobs: Jobs) -> list[Path]:
        """A few of a policy's stored episodes; or all, if it names a file of which the folder has no fingerprint."""
        paths = [path for path in jobs if path in self._episodes]
        if not paths or (self._manifest.named_files is None and jobs[paths[0]].spec.named_files()):
            return paths
        count = _RECHECKED_ROUNDS // len(self._episodes[paths[0]].rows)
        return paths[: min(max(count, 1), _RECHECKED_EPISODES)]

    def _outcome_of(self, by_policy: list[Jobs]) -> Outcome:
        outcome = Outcome(self._manifest.protocol, self._manifest.corrected)
        for jobs in by_policy:
            if failed := [path for path in jobs if path in self._errors]:
                job = jobs[failed[0]]
                reason = f"{len(failed)} of {len(jobs)} episodes failed; seed {job.seed}: {self._errors[failed[0]]}"
                outcome.failures[job.spec.label] = reason
        runs = Counter[str]()
        for jobs in by_policy:
            label = next(iter(jobs.values())).spec.label
            if label in outcome.failures:  # The runs that did not fail are no fair sample of their method.
                continue
            names = {"policy": label, "run": runs[label]}
            runs[label] += 1
            for path in jobs:
                outcome.rows += [row | names for row in self._episodes[path].rows]
                outcome.estimator_scores.append(self._episodes[path].estimator_scores | names)
        return outcome


def _same_scores(rows: list[Row], others: list[Row]) -> bool:
    """Paths are not compared, since another CPU may choose between two that score alike."""
    pairs = [(row[key], other[key]) for row, other in zip(rows, others, strict=False) for key in _RECHECKED]
    return len(rows) == len(others) and all(math.isclose(*pair, rel_tol=1e-5, abs_tol=1e-6) for pair in pairs)
