"""Supervised training of the belief on freshly simulated missions."""

from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ckm_agents.estimators import data
from ckm_agents.estimators.loading import load_network
from ckm_agents.estimators.network import EstimatorNetwork
from ckm_agents.estimators.optimizer import ConvolutionMuon
from ckm_agents.runs.algorithm import Recorder
from ckm_agents.runs.config import TrainConfig
from ckm_baselines.seeds import FIRST_TRAINING_SEED, FIRST_VALIDATION_SEED
from ckm_gym.kit.basics import Floats

_SINR_LOSS_WEIGHT = 0.5
_WARM_UP_SHARE = 0.02


class EstimatorLearner:
    """Minimises the log loss of outage plus a Huber loss of SINR, over unmeasured cells."""

    def __init__(self, config: TrainConfig, timesteps: int, log: Recorder) -> None:
        torch.manual_seed(config.seed)
        settings = config.belief
        self.network = EstimatorNetwork(settings.channels, settings.heights, settings.masts).to(config.device)
        if config.belief_run:
            self.network.start_as(load_network(Path(config.belief_run)))
        self.optimizer = ConvolutionMuon(self.network.parameters())
        self.timesteps = timesteps
        self._config = config
        self._log = log
        self._rng = np.random.default_rng([FIRST_TRAINING_SEED + config.seed, timesteps])
        self._missions = data.Missions(config)
        self._shares = data.GRID_SHARES if config.varied else (1.0,)
        self._pools: list[deque[Floats]] = [
            deque(maxlen=max(int(share * config.belief.pool), 1)) for share in self._shares
        ]
        seeds = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + config.validation_episodes)
        self._held_out = [self._missions.usual(np.random.default_rng(seed)) for seed in seeds]

    def train_to(self, timesteps: int, report: Callable[[int], None]) -> None:
        """Train until `timesteps` maps have been seen."""
        config = self._config
        rng = self._rng
        while self.timesteps < timesteps:
            grid = int(rng.choice(len(self._shares), p=self._shares))
            pool = self._pools[grid]
            size = config.belief.batch_size
            # Until a pool is half full it grows four times as fast, so that early batches do not repeat.
            haste = 4 if 2 * len(pool) < (pool.maxlen or 0) else 1
            for _ in range(max(rng.poisson(haste * size / config.belief.reuse), not pool)):
                pool.append(self._missions.drawn(grid, rng))
            picks = [pool[index] for index in rng.integers(len(pool), size=size)]
            batch = [data.reoriented(rng.choice(snapshots), rng) for snapshots in picks]
            loss = self._loss(
                [data.sometimes_without_heights(example, rng) for example in batch] if config.belief.heights else batch
            )
            done = (self.timesteps + size / 2) / config.timesteps
            for group in self.optimizer.param_groups:
                group["lr"] = config.learning_rate * max(min(done / _WARM_UP_SHARE, 1, 1.4 * (1 - done)), 0)
            self.optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 0.5)
            self.optimizer.step()
            self.timesteps += size
            if self.timesteps % (20 * size) < size:
                self._log({"train/loss": loss.item()}, self.timesteps)
            report(self.timesteps)

    def validate(self) -> float:
        """The negative loss on missions of the validation seeds."""
        with torch.no_grad():
            return -float(np.mean([self._loss(list(batch)).item() for batch in self._held_out]))

    def _loss(self, examples: list[Floats]) -> Tensor:
        """The mean over all counted cells. Examples of one grid pass the network together."""
        shapes = dict.fromkeys(example.shape for example in examples)
        sums = [
            self._summed_loss(np.array([example for example in examples if example.shape == shape])) for shape in shapes
        ]
        losses, weights = map(torch.stack, zip(*sums, strict=True))
        return losses.sum() / weights.sum().clamp(min=1)

    def _summed_loss(self, examples: Floats) -> tuple[Tensor, Tensor]:
        batch = torch.from_numpy(examples).to(self._config.device).float()
        correction, logit = self.network(batch[:, : data.ERROR])
        loss = functional.binary_cross_entropy_with_logits(logit, batch[:, data.OUTAGE], reduction="none")
        loss = loss + _SINR_LOSS_WEIGHT * functional.huber_loss(correction, batch[:, data.ERROR], reduction="none")
        weight = batch[:, data.WEIGHT]
        return (loss * weight).sum(), weight.sum()
