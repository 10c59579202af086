"""A belief run as a policy: the network's forecast at take-off, and SPP on it."""

from dataclasses import dataclass

import numpy as np
import torch

from ckm_agents.estimators.inputs import inputs_of
from ckm_agents.estimators.network import SYMMETRIES, EstimatorNetwork
from ckm_agents.runs.config import FlyingSettings
from ckm_baselines import plan_route
from ckm_gym import Knowledge, Samples
from ckm_gym.kit.basics import Floats, Ints

_CELLS_A_FORECAST = 64_000  # Eight images of `small`; a larger map gets fewer.


def forecast_outage(network: EstimatorNetwork, samples: Samples, mirrors: int | None = None) -> Floats:
    """The network's mean probability of outage over mirror images. Measured cells keep that of its base."""
    base, channels = inputs_of(samples, network.new_skyline())
    inputs = torch.from_numpy(channels)[None]
    symmetries = SYMMETRIES[: mirrors or max(_CELLS_A_FORECAST // samples.measured.size, 1)]
    with torch.inference_mode():
        images = [network.read_out(features, inputs)[1].sigmoid() for features in network.mirrored(inputs, symmetries)]
        outage = torch.cat(images).mean(0).permute(1, 2, 0).double().numpy()
    return np.where(samples.measured, base.outage_probability, outage)


@dataclass(frozen=True)
class NetworkPlanner:
    """SPP on the network's probability of outage."""

    network: EstimatorNetwork
    settings: FlyingSettings

    def plan(self, knowledge: Knowledge) -> Ints:
        """The route's cells."""
        return self.route(knowledge, self.forecast(knowledge))

    def forecast(self, knowledge: Knowledge) -> Floats:
        """The probability of outage, [x, y, z]."""
        return forecast_outage(self.network, knowledge.samples, self.settings.mirrors)

    def route(self, knowledge: Knowledge, outage: Floats) -> Ints:
        """The route on any probability of outage."""
        return plan_route(knowledge, outage, mu1=self.settings.mu1, mu2=self.settings.mu2, beam=self.settings.beam)
