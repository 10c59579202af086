"""The learned belief in flight: the network's forecast at take-off, and SPP on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from ckm_agents.belief.network import SCALE_DB, BeliefNetwork, encode
from ckm_agents.config import FlyingSettings
from ckm_baselines.planners.lattice import route_over
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.support.arrays import Floats, Ints

_FLIPS: tuple[tuple[int, ...], ...] = ((), (-2, -1), (-2,), (-1,))
_SYMMETRIES = [(axes, swapped) for swapped in (False, True) for axes in _FLIPS]
_CELLS_A_FORECAST = 64_000  # Eight images of `small`; a larger map gets fewer.


class Forecast(NamedTuple):
    """SINR and the probability of outage, [x, y, z]."""

    estimate_db: Floats
    outage: Floats


def forecast(network: BeliefNetwork, knowledge: Knowledge, mirrors: int | None = None) -> Forecast:
    """The network's mean prediction over mirror images of the map. Measured cells keep the UAV's own values."""
    inputs, outputs, measured = torch.from_numpy(encode(knowledge))[None], [], knowledge.measured
    with torch.inference_mode():
        for axes, swapped in _SYMMETRIES[: mirrors or max(_CELLS_A_FORECAST // measured.size, 1)]:
            correction, logit = network(inputs.flip(axes).mT if swapped else inputs.flip(axes))
            both = torch.cat([correction, logit.sigmoid()])
            outputs.append((both.mT if swapped else both).flip(axes))
        correction, outage = torch.stack(outputs).mean(0).permute(0, 2, 3, 1).double().numpy()
    estimate_db = knowledge.estimate_db + np.where(measured, 0, SCALE_DB * correction)
    return Forecast(estimate_db, np.where(measured, knowledge.outage_probability, outage))


@dataclass(frozen=True)
class BeliefPlanner:
    """SPP on the network's probability of outage."""

    network: BeliefNetwork
    settings: FlyingSettings

    def plan(self, knowledge: Knowledge) -> Ints:
        """The route's cells."""
        settings = self.settings
        outage = forecast(self.network, knowledge, settings.mirrors).outage
        return knowledge.lattice.cells(route_over(knowledge, outage, settings.mu1, settings.mu2, settings.beam))
