"""The runs of one command: one run, or one for each seed and each point of a sweep."""

import itertools
import re
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ckm_agents import runs
from ckm_agents.config import TrainConfig, make_config
from ckm_agents.loading import belief_folder
from ckm_agents.training import check_device, train
from ckm_baselines.commands.comparison import compare_and_report
from ckm_baselines.evaluation.executor import Executor, Failure
from ckm_baselines.evaluation.study import Study, check_task, input_files
from ckm_baselines.policies import RUN_CONFIG, RUN_FOLDER, RUN_WEIGHTS, PolicySpec
from ckm_baselines.seeds import FIRST_EVALUATION_SEED
from ckm_gym.commands.shared import progress_bar, warn
from ckm_gym.support.errors import InputError
from ckm_gym.support.files import atomic, require_vacant

Configs = dict[Path, TrainConfig]


def plan(layers: list[dict[str, Any]], seeds: Sequence[int], sweep: dict[str, Any]) -> Configs:
    """Each run's settings by its folder, relative to the command's: `[name=value/][seed-N]`."""
    for name, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise InputError(f'--sweep {name} needs a JSON list, as in hidden=[32,64] or \'algo=["ppo","dqn"]\'.')
    configs = {}
    for values in itertools.product(*sweep.values()):
        point = dict(zip(sweep, values, strict=True))
        name = "_".join(re.sub(r"[^\w.=+-]", "-", f"{key}={value}") for key, value in point.items())
        config = make_config(*layers, point)
        for seed in seeds or [config.seed]:
            configs[Path(name, f"seed-{seed}" if len(seeds) > 1 else "")] = replace(
                config, seed=seed, env=config.env | input_files(config.env)
            )
    return configs


def create(out: Path, planned: Configs, command: str) -> Configs:
    """Check every run, and only then write their folders."""
    require_vacant(out, ", or add --resume to continue that run")
    for config in planned.values():
        check_device(config.device)
        if config.algo == "route-ppo":
            belief_folder(config.belief_run)
    for env in {repr(config.env): config.env for config in planned.values()}.values():
        for message in check_task(env):
            warn(message)
    for name, config in planned.items():
        if config.algo == "route-ppo":
            for file in (RUN_WEIGHTS, RUN_CONFIG):
                with atomic(out / name / runs.BELIEF_FOLDER / file) as scratch:
                    shutil.copyfile(belief_folder(config.belief_run) / file, scratch)
        runs.write_config(out / name, config, command)
    return {out / name: config for name, config in planned.items()}


def reopen(out: Path, expected: Configs | None) -> Configs:
    """The runs in a folder. Settings given again must be the stored ones."""
    paths = [out / RUN_CONFIG] if (out / RUN_CONFIG).exists() else sorted(out.rglob(RUN_CONFIG))
    folders = [path.parent for path in paths if path.parent.parent / RUN_CONFIG not in paths or path.parent == out]
    if not folders:
        raise InputError(f"{out} holds no run to resume. Check --out, or leave --resume out to start one.")
    stored = {folder: runs.read_config(folder) for folder in folders}
    if expected is not None and stored != {out / name: config for name, config in expected.items()}:
        raise InputError(f"The run in {out} has other settings than those given. Use --resume --out {out} alone.")
    return stored


def train_all(configs: Configs, executor: Executor) -> Configs:
    """Train every run that is not finished. Returns those that now are."""
    folders = list(configs)
    with progress_bar() as bar:
        if len(folders) == 1 and executor.scheduler is None:
            task = bar.add_task("training", total=configs[folders[0]].timesteps)
            train(folders[0], lambda timesteps: bar.update(task, completed=timesteps))
            return configs
        task, finished = bar.add_task("training runs", total=len(folders)), dict(configs)
        for index, result in executor.run(train, [folder.resolve() for folder in folders]):
            bar.advance(task)
            if isinstance(result, Failure):
                warn(f"The run {folders[index]} failed: {result.message}")
                del finished[folders[index]]
    return finished


def compare(out: Path, configs: Configs, baselines: list[PolicySpec], episodes: int, executor: Executor) -> bool:
    """Evaluate and report, with the environment settings that all runs share. Returns whether every policy flew."""
    first, *others = (config.env for config in configs.values())
    env = {name: value for name, value in first.items() if all(other.get(name) == value for other in others)}
    agents = []
    for folder, config in configs.items():
        point = [part for part in folder.relative_to(out).parts if not part.startswith("seed-")]
        agents.append(PolicySpec(" ".join([config.algo, *point]), RUN_FOLDER, {"path": str(folder.resolve())}))
    seeds = range(FIRST_EVALUATION_SEED, FIRST_EVALUATION_SEED + episodes)
    return compare_and_report(
        Study([*agents, *baselines], list(seeds), env), out, executor, runs.read_command(next(iter(configs)))
    )
