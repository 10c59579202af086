"""A small network on top of the belief's, fitted afterwards: the variance of its error, and a last word on outage."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ckm_agents.estimators import data
from ckm_agents.estimators.inputs import DEVIATION, LOGIT_SCALE, MARGIN
from ckm_agents.estimators.network import ROTATIONS, EstimatorNetwork
from ckm_agents.runs.config import TrainConfig
from ckm_baselines.seeds import FIRST_TRAINING_SEED

_HIDDEN = 32
_BATCH = 1024
_STEPS_A_MISSION = 8
_CELLS_A_SNAPSHOT = 1000
_MAX_MISSIONS = 400
_LEAST_MISSIONS = 8
_TIMESTEPS_A_MISSION = 120
_VARIANCE_WEIGHT = 0.2
_VARIANCE_LIMIT = 12.0  # Of its logarithm, so that a map unlike any in training still gets a finite one.


class Forecast(NamedTuple):
    """By cell: the correction to the base and the logarithm of its variance, in `SCALE_DB`, and the logit of outage."""

    correction: Tensor
    log_variance: Tensor
    logit: Tensor


def evidence(network: EstimatorNetwork, inputs: Tensor, mirrors: int) -> Tensor:
    """[batch, z, x, y, value]: the network's two outputs, what else they may depend on, and its last layer."""
    features = sum(network.mirrored(inputs, ROTATIONS[:mirrors]), torch.zeros(())) / mirrors
    correction, logit = network.read_out(features, inputs)
    deviation = inputs[:, DEVIATION]
    outputs = correction, logit / LOGIT_SCALE, inputs[:, MARGIN] + correction, deviation, (deviation + 0.02).log()
    return torch.cat([torch.stack([*outputs, torch.full_like(logit, 1 / mirrors)], dim=-1), features / 4], dim=-1)


class Calibration(nn.Module):
    """From `evidence` to a `Forecast`, cell by cell."""

    def __init__(self, network: EstimatorNetwork) -> None:
        super().__init__()
        self.hidden = nn.Linear(network.head.in_features + 6, _HIDDEN)
        self.out = nn.Linear(_HIDDEN, 2)
        nn.init.zeros_(self.out.weight)
        nn.init.zeros_(self.out.bias)

    def forward(self, known: Tensor) -> Forecast:
        """Before it is fitted, the logit is the network's."""
        log_variance, shift = self.out(self.hidden(known).relu_()).unbind(-1)
        return Forecast(
            known[..., 0], log_variance.clamp(-_VARIANCE_LIMIT, _VARIANCE_LIMIT), LOGIT_SCALE * known[..., 1] + shift
        )


def fit(calibration: Calibration, network: EstimatorNetwork, config: TrainConfig) -> None:
    """Maximise the likelihood on fresh missions of the run's own kind. The same run always gets the same fit."""
    rng = np.random.default_rng([FIRST_TRAINING_SEED, config.seed, 1, 1])
    rows = []
    missions = min(max(config.timesteps // _TIMESTEPS_A_MISSION, _LEAST_MISSIONS), _MAX_MISSIONS)
    missions_of_the_run = data.Missions(config)
    for _ in range(missions):
        grid = int(rng.choice(len(data.GRID_SHARES), p=data.GRID_SHARES)) if config.varied else 0
        examples = missions_of_the_run.drawn(grid, rng)
        is_swift = config.belief.heights
        batch = torch.from_numpy(data.sometimes_without_heights(examples, rng) if is_swift else examples).float()
        with torch.no_grad():
            known = evidence(
                network, batch[:, : data.ERROR], 1 if is_swift else int(rng.choice([1, 4], p=[0.25, 0.75]))
            )
        table = torch.cat([known, batch[:, data.ERROR : data.WEIGHT].movedim(1, -1)], dim=-1)[batch[:, data.WEIGHT] > 0]
        rows.append(table[rng.permutation(len(table))[: len(batch) * _CELLS_A_SNAPSHOT]])
    table = torch.cat(rows)
    steps = _STEPS_A_MISSION * max(missions, 40)
    optimizer = torch.optim.Adam(calibration.parameters())
    for step in range(steps if len(table) else 0):
        batch = table[rng.integers(len(table), size=_BATCH)]
        forecast = calibration(batch[:, :-2])
        error = batch[:, -2]
        outage = batch[:, -1]
        surprise = forecast.log_variance + (forecast.correction - error) ** 2 * (-forecast.log_variance).exp()
        optimizer.param_groups[0]["lr"] = 0.01 * (1 - step / steps)
        optimizer.zero_grad()
        (
            functional.binary_cross_entropy_with_logits(forecast.logit, outage) + _VARIANCE_WEIGHT * surprise.mean()
        ).backward()
        optimizer.step()
