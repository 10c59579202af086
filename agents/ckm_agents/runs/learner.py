"""What the stages of a run need of an algorithm."""

from collections.abc import Callable
from typing import Protocol

import torch

Recorder = Callable[[dict[str, float], int], None]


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
