"""One run, in stages: train, validate, keep the best weights, write a checkpoint."""

import copy
import math
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import torch
from torch.utils.tensorboard import SummaryWriter

from ckm_agents.algorithms.table import algorithm_of
from ckm_agents.runs import folder as runs
from ckm_agents.runs.algorithm import Learner
from ckm_agents.runs.config import TrainConfig
from ckm_gym import InputError
from ckm_gym.kit.basics import exclusive, write_text

_COUNT = ".timesteps"  # Written every few seconds, for the progress line of another process.
_COUNT_EVERY_S = 2.0


def train(folder: Path) -> runs.Progress:
    """Train the run whose config is in `folder`, from its checkpoint if it has one."""
    config = runs.read_config(folder)
    algorithm = algorithm_of(config)
    check_device(config.device)
    torch.set_num_threads(config.threads)
    with exclusive(folder):
        tensors, progress = runs.read_checkpoint(folder, config.algo)
        if progress.timesteps >= config.timesteps:
            return progress
        with SummaryWriter(str(folder / "tensorboard"), purge_step=progress.timesteps + 1) as writer:

            def log(values: dict[str, float], timesteps: int) -> None:
                for name, value in values.items():
                    writer.add_scalar(name, value, timesteps)

            began = time.monotonic() - progress.seconds
            done = progress.timesteps
            learner = algorithm.learner(folder, done, log)
            if tensors:
                runs.restore(learner.network, learner.optimizer, tensors, folder)
            untrained = None  # It is saved only once a stage has passed, so that a run that fails at once is no policy.
            if not progress.scores:
                untrained = copy.deepcopy(learner.network)
                progress = runs.Progress(0, 0.0, [(0, learner.validate())])
                log({"validation/score": progress.scores[0][1]}, 0)
            while learner.timesteps < config.timesteps:
                score = _stage(learner, config, folder)
                log({"validation/score": score}, learner.timesteps)
                progress = runs.Progress(
                    learner.timesteps, time.monotonic() - began, [*progress.scores, (learner.timesteps, score)]
                )
                if progress.best_at == learner.timesteps:
                    runs.save_weights(folder, learner.network, config.algo, progress)
                elif untrained is not None and len(progress.scores) == 2:
                    runs.save_weights(folder, untrained, config.algo, progress)
                runs.save_checkpoint(folder, learner.network, learner.optimizer, config.algo, progress)
                writer.flush()
        algorithm.finish(folder)
    return progress


def timesteps_taken(folder: Path) -> int:
    """How far a run has come, from any process."""
    with suppress(OSError, ValueError):
        return int((folder / _COUNT).read_text())
    return 0


def _stage(learner: Learner, config: TrainConfig, folder: Path) -> float:
    """Train up to the next checkpoint, and return the validation score. Nothing that is not finite gets past it."""
    size = math.ceil(config.timesteps / config.validations)
    score = math.nan
    with suppress(FloatingPointError):
        try:
            learner.train_to(min((learner.timesteps // size + 1) * size, config.timesteps), _counter(folder))
        except (RuntimeError, ValueError):  # torch cannot sample an action from NaN.
            if runs.is_finite(learner.network.parameters()):
                raise
        moments = [tensor for state in learner.optimizer.state.values() for tensor in state.values()]
        if runs.is_finite([*learner.network.parameters(), *moments]):
            score = learner.validate()
    if not math.isfinite(score):
        raise InputError(
            f"Training in {folder} diverged by step {learner.timesteps:,}: the loss or the weights are no longer "
            "finite, and nothing more is saved. The usual causes are too high a learning_rate or a loss coefficient, "
            "and a reward that is huge or not finite."
        )
    return score


def _counter(folder: Path) -> Callable[[int], None]:
    written = -math.inf

    def report(timesteps: int) -> None:
        nonlocal written
        if time.monotonic() > written + _COUNT_EVERY_S:
            write_text(folder / _COUNT, str(timesteps))
            written = time.monotonic()

    return report


def check_device(name: str) -> None:
    """Refuse a device that torch cannot use here."""
    try:
        torch.zeros(1, device=name).cpu()
    except Exception as error:
        raise InputError(f"The device {name!r} is not available to this build of torch. Use --device cpu.") from error
