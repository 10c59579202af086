"""The learned belief in flight: predictions that follow the UAV's readings, and SPP on them."""

import math
from dataclasses import replace

import numpy as np
import torch

from ckm_agents.belief.network import SCALE_DB, STRIDE, BeliefNetwork, encode
from ckm_agents.config import FlyingSettings
from ckm_baselines.planners.lattice import budget_cells, route_over
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.support.arrays import Floats, Ints

_CONTEXT_CELLS = 24  # Around new readings the network is shown this much, and the inner half is kept.
_MIRRORS: tuple[tuple[int, ...], ...] = ((), (-2, -1), (-2,), (-1,))


class Forecast:
    """The network's SINR and outage probability [x, y, z]. Measured cells keep the UAV's own values."""

    def __init__(self, network: BeliefNetwork, mirrors: int = 1) -> None:
        self._network, self._mirrors = network, _MIRRORS[:mirrors]
        self.reset()

    def reset(self) -> None:
        """Forget the last episode."""
        self._round, self._seen = -1, 0

    def update(self, knowledge: Knowledge) -> None:
        """Predict the whole map at take-off, and afterwards the surroundings of the cells flown since."""
        shape, path = knowledge.lattice.shape, knowledge.path
        low, high = np.zeros(2, int), np.array(shape[:2])
        if knowledge.round != self._round or len(path) <= self._seen:
            self.estimate_db, self.outage = np.zeros(shape), np.zeros(shape)
        else:
            flown = path[self._seen :, :2]
            low = np.maximum(flown.min(axis=0) - _CONTEXT_CELLS, 0) // STRIDE * STRIDE
            high = np.minimum(flown.max(axis=0) + _CONTEXT_CELLS + 1, high)
        self._round, self._seen = knowledge.round, len(path)
        window = (slice(low[0], high[0]), slice(low[1], high[1]))
        correction, outage = self._predict(encode(knowledge, window))
        measured = knowledge.measured[window]
        estimate_db = knowledge.estimate_db[window] + np.where(measured, 0, SCALE_DB * correction)
        outage = np.where(measured, knowledge.outage_probability[window], outage)
        rim = _CONTEXT_CELLS // 2
        inner = tuple(map(slice, rim * (low > 0), high - low - rim * (high < shape[:2])))
        self.estimate_db[window][inner], self.outage[window][inner] = estimate_db[inner], outage[inner]

    def _predict(self, inputs: Floats) -> Floats:
        """The mean over mirror images, as [2, x, y, z]."""
        batch, outputs = torch.from_numpy(inputs)[None], []
        with torch.inference_mode():
            for axes in self._mirrors:
                correction, logit = self._network(batch.flip(axes))
                outputs.append(torch.cat([correction, logit.sigmoid()]).flip(axes))
            return torch.stack(outputs).mean(0).permute(0, 2, 3, 1).double().numpy()


def first_leg(route: Ints, knowledge: Knowledge, legs: int) -> Ints:
    """The part of a lattice route to fly before looking again: one of `legs` equal parts of the round's budget."""
    whole_budget = int(budget_cells(knowledge)) + len(knowledge.path) - 1
    return route[: math.ceil(whole_budget / legs)]


class BeliefPlanner:
    """SPP on the network's probability of outage, planned again as readings come in."""

    def __init__(self, network: BeliefNetwork, settings: FlyingSettings) -> None:
        self.forecast, self.settings = Forecast(network, settings.mirrors), settings
        self.reset(0)

    def reset(self, seed: int) -> None:
        """Forget the last episode."""
        self.forecast.reset()

    def fly_blind(self) -> None:
        """Plan each round once: a flight that is only being planned brings no readings."""
        self.settings = replace(self.settings, legs=1)

    def plan(self, knowledge: Knowledge) -> Ints:
        """The next leg's cells."""
        settings = self.settings
        self.forecast.update(knowledge)
        route = route_over(knowledge, self.forecast.outage, settings.mu1, settings.mu2, settings.beam)
        return knowledge.lattice.cells(first_leg(route, knowledge, settings.legs))
