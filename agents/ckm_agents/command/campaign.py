"""The runs of one command: one run, or one for each seed and each point of a sweep."""

import itertools
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from pathlib import Path
from typing import Any

from ckm_agents.algorithms.table import algorithm_of, make_config
from ckm_agents.runs import folder as runs
from ckm_agents.runs.config import TrainConfig
from ckm_agents.runs.maps import overlaps, tested_on, with_files_settled
from ckm_agents.runs.resuming import code_flags, resume_command
from ckm_agents.training.stages import check_device, timesteps_taken, train
from ckm_baselines.evaluation.episode import Episode
from ckm_baselines.evaluation.executor import WorkerPool
from ckm_baselines.evaluation.folder import MANIFEST, set_aside
from ckm_baselines.evaluation.study import Job, check_task, fly
from ckm_gym import InputError
from ckm_gym.kit.basics import console, exclusive, is_vacant, progress, warn

Configs = dict[Path, TrainConfig]


@dataclass(frozen=True)
class TrainRequest:
    """What the command was given: layers of settings, weakest first, training seeds, and values to sweep."""

    layers: list[dict[str, Any]]
    seeds: Sequence[int]
    sweep: dict[str, Any]

    def runs(self, stored: TrainConfig | None = None) -> Configs:
        """Each run's settings by its folder, relative to the command's: `[name=value/][seed-N]`."""
        for name, values in self.sweep.items():
            if not isinstance(values, list) or not values:
                raise InputError(f'--sweep {name} needs a JSON list, as in hidden=[32,64] or \'algo=["ppo","dqn"]\'.')
        configs = {}
        for values in itertools.product(*self.sweep.values()):
            point = dict(zip(self.sweep, values, strict=True))
            config = with_files_settled(make_config(*self.layers, point, stored=stored))
            for seed in self.seeds or [config.seed]:
                folder = Path(runs.folder_name(point), f"seed-{seed}" if len(set(self.seeds)) > 1 else "")
                configs[folder] = replace(config, seed=seed)
        return configs


def create(out: Path, planned: Configs, command: str) -> Configs:
    """Check every run, and only then write their folders."""
    _require_no_run(out)
    for config in planned.values():
        _check(config)
    for task in dict.fromkeys(task for config in planned.values() for task in (config.task, tested_on(config))):
        for message in check_task(task):
            warn(message)
    for message in overlaps(planned.values()):
        warn(message)
    with exclusive(out):
        _require_no_run(out)  # Another command may have come first meanwhile.
        for name, config in planned.items():
            algorithm_of(config).prepare(out / name)
            runs.write_config(out / name, config, command)
    return {out / name: config for name, config in planned.items()}


def _require_no_run(out: Path) -> None:
    if is_vacant(out):
        return
    advice = ""
    with suppress(InputError, IndexError):
        first = _run_folders(out)[0]
        advice = f"Or continue that run with: {resume_command(out, runs.read_config(first), runs.read_command(first))}"
    raise InputError(f"{out} already exists and is left as it is. Choose another --out. {advice}".strip())


def _run_folders(out: Path) -> list[Path]:
    paths = [out / runs.RUN_CONFIG] if (out / runs.RUN_CONFIG).exists() else sorted(out.rglob(runs.RUN_CONFIG))
    return [path.parent for path in paths if path.parent.parent / runs.RUN_CONFIG not in paths or path.parent == out]


def _check(config: TrainConfig) -> None:
    check_device(config.device)
    algorithm_of(config).check()


def reopen(out: Path, request: TrainRequest) -> Configs:
    """The runs in a folder. Settings given again must be the stored ones, but for more timesteps."""
    if not (folders := _run_folders(out)):
        raise InputError(f"{out} holds no run to resume. Check --out, or leave --resume out to start one.")
    stored = {folder: runs.read_config(folder) for folder in folders}
    wanted = {}
    for folder, config in stored.items():
        runs.check_files(folder)
        advised = resume_command(out, config, runs.read_command(folder))
        same = [
            asked for asked in request.runs(config).values() if replace(asked, timesteps=config.timesteps) == config
        ]
        if (
            not same
            or (longest := max(same, key=lambda asked: asked.timesteps == config.timesteps)).timesteps
            < config.timesteps
        ):
            raise InputError(
                f"The run in {out} has other settings than those given. Only --timesteps may differ, above its "
                f"{config.timesteps:,}. Continue it with: {advised}"
            )
        _check_code_is_named(config, request, advised)
        wanted[folder] = longest
    if (request.seeds or request.sweep) and len(request.runs()) > len(stored):
        raise InputError(
            f"The runs in {out} have other settings than those given: --resume adds no run. Choose another --out."
        )
    return wanted


def _check_code_is_named(stored: TrainConfig, request: TrainRequest, advised: str) -> None:
    """Code is imported only if this command names it too."""
    if (flags := code_flags(stored)) and flags not in map(code_flags, request.runs().values()):
        raise InputError(
            f"The run names code, which a stored run does not import. If you trust it, add {shlex.join(flags)}, as in: "
            f"{advised}"
        )


def extend(out: Path, wanted: Configs, command: str) -> None:
    """Write the configs of the reopened runs that are to train for longer."""
    if not (configs := {folder: config for folder, config in wanted.items() if config != runs.read_config(folder)}):
        return
    for config in configs.values():
        _check(config)
    with exclusive(out):
        if (out / MANIFEST).exists():
            console().print(f"The weights may change, so the earlier evaluation is moved to {set_aside(out)}.")
        for folder, config in configs.items():
            runs.write_config(folder, config, f"{runs.read_command(folder)} && {command}")


def train_all(configs: Configs, pool: WorkerPool, meanwhile: dict[Path, Job]) -> tuple[Configs, dict[Path, Episode]]:
    """Train every run that is not finished. Until the last one is, idle workers fly the episodes of `meanwhile`.

    Returns the runs that are now finished, and the episodes that were flown.
    """
    folders = list(configs)
    jobs: dict[Path, Any] = {folder: partial(train, folder.resolve()) for folder in folders}
    jobs |= {path: partial(fly, job) for path, job in meanwhile.items()}
    paths = list(jobs)
    in_training = set(folders)
    finished: dict[Path, runs.Progress] = {}
    flown: dict[Path, Episode] = {}

    def taken() -> float:
        return sum(configs[folder].timesteps if folder in finished else timesteps_taken(folder) for folder in folders)

    total = sum(config.timesteps for config in configs.values())
    before = sum(
        min(runs.read_checkpoint(folder, config.algo)[1].timesteps, config.timesteps)
        for folder, config in configs.items()
    )
    with progress("training", total, before, taken):
        for index, result in pool.run(call, list(jobs.values()), lambda job: bool(in_training)):
            path = paths[index]
            in_training.discard(path)
            if isinstance(result, Episode):
                flown[path] = result
            elif isinstance(result, runs.Progress):
                finished[path] = result
            elif path in configs:
                warn(f"The run {path} failed: {result.message}")
    for folder, result in sorted(finished.items()):
        console().print(
            f"{folder}: took {result.timesteps:,} steps in {result.seconds:.0f} s; the weights kept are those after "
            f"{result.best_at:,}."
        )
    return {folder: config for folder, config in configs.items() if folder in finished}, flown
