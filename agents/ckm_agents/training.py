"""One run, in stages: train, validate, keep the best weights, write a checkpoint."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import torch
from torch.utils.tensorboard import SummaryWriter

from ckm_agents import runs
from ckm_agents.config import TrainConfig
from ckm_gym.support.errors import InputError
from ckm_gym.support.files import exclusive

Log = Callable[[dict[str, float], int], None]


class Learner(Protocol):
    """A network and the way in which it learns."""

    timesteps: int

    @property
    def network(self) -> torch.nn.Module:
        """What is saved."""

    @property
    def optimizer(self) -> torch.optim.Optimizer:
        """What is saved as well in a checkpoint."""

    def train_to(self, timesteps: int, report: Callable[[int], None]) -> None:
        """Learn until at least `timesteps`, reporting the count on the way."""

    def validate(self) -> float:
        """A score on the validation seeds; higher is better."""


def check_device(name: str) -> None:
    """Refuse a device that torch cannot use here."""
    try:
        torch.zeros(1, device=name).cpu()
    except Exception as error:
        raise InputError(f"The device {name!r} is not available to this build of torch. Use --device cpu.") from error


def train(folder: Path, report: Callable[[int], None] = lambda timesteps: None) -> runs.Progress:
    """Train the run whose config is in `folder`, from its checkpoint if it has one."""
    config = runs.read_config(folder)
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
            learner = _make_learner(config, folder, progress.timesteps, log)
            if tensors:
                runs.restore(learner.network, learner.optimizer, tensors, folder)
            stage = math.ceil(config.timesteps / config.validations)
            while learner.timesteps < config.timesteps:
                learner.train_to(min((learner.timesteps // stage + 1) * stage, config.timesteps), report)
                score = learner.validate()
                log({"validation/score": score}, learner.timesteps)
                best = all(score > earlier for _, earlier in progress.scores)
                progress = runs.Progress(
                    learner.timesteps, time.monotonic() - began, [*progress.scores, (learner.timesteps, score)]
                )
                if best:
                    runs.save_weights(folder, learner.network, config.algo, progress)
                runs.save_checkpoint(folder, learner.network, learner.optimizer, config.algo, progress)
                writer.flush()
    return progress


def _make_learner(config: TrainConfig, folder: Path, timesteps: int, log: Log) -> Learner:
    if config.algo == "belief":
        from ckm_agents.belief.learner import BeliefLearner

        return BeliefLearner(config, timesteps, log)
    from ckm_agents.rl.learner import RlLearner

    return RlLearner(config, folder, timesteps, log)
