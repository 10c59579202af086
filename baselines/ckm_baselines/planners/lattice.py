"""Planners that fly along the lattice: `random`, `shortest`, `spp`, `spp-risk` and `oracle`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from ckm_baselines.solvers.routes import DEFAULT_BEAM, best_route
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.flight.navigation import TOLERANCE, Navigation
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.settings import Settings, within


def believed_outage(knowledge: Knowledge) -> Bools:
    """The paper's I_O: the estimate is below the threshold."""
    return knowledge.estimate_db < knowledge.rules.threshold_db


def budget_cells(knowledge: Knowledge) -> float:
    """What is left of the round's budget, in cell lengths; rounding never takes a whole step off it."""
    return knowledge.budget_m / knowledge.cell_m + TOLERANCE / 2


def cell_weights(
    knowledge: Knowledge, outage: Floats | Bools, mu1: float | None, mu2: float | None
) -> tuple[Floats, Floats]:
    """The flat cost of entering each cell and its bonus for being fresh; the weights default to the mission's."""
    mu1, mu2 = knowledge.rules.mu1 if mu1 is None else mu1, knowledge.rules.mu2 if mu2 is None else mu2
    return 1.0 + mu1 * outage.reshape(-1).astype(float), -mu2 * ~knowledge.measured.reshape(-1)


def route_over(
    knowledge: Knowledge,
    outage: Floats | Bools,
    mu1: float | None = None,
    mu2: float | None = None,
    beam: int = DEFAULT_BEAM,
) -> Ints:
    """Solve (P2) from the UAV's position for a belief about outage. Returns flat cells."""
    lattice = knowledge.lattice
    ends = lattice.flat(knowledge.position), lattice.flat(knowledge.goal)
    weights = cell_weights(knowledge, outage, mu1, mu2)
    return best_route(lattice.neighbours, *weights, *ends, int(budget_cells(knowledge)), beam)


@dataclass
class RandomMoves:
    """`random`: a uniformly drawn legal move at every step."""

    _rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0), init=False)

    def reset(self, seed: int) -> None:
        """Draw from a stream that depends on the episode's seed but is not the environment's."""
        self._rng = np.random.default_rng([seed, 1])

    def act(self, observation: Any, info: dict[str, Any], knowledge: Knowledge) -> int:
        """One of the legal moves."""
        legal = np.flatnonzero(info["action_mask"])
        return int(legal[self._rng.integers(len(legal))])


@dataclass(frozen=True)
class Shortest(Settings):
    """`shortest`: a shortest lattice route, which ignores the radio map."""

    def plan(self, knowledge: Knowledge) -> Ints:
        """The route's cells."""
        lattice = knowledge.lattice
        walk = Navigation(lattice, lattice.flat(knowledge.goal), endurance=1)
        walk.take_off(lattice.flat(knowledge.position))
        while walk.position != walk.goal:
            walk.advance(walk.step_towards_goal(), 1)
        return lattice.cells(walk.path[1:])


@dataclass(frozen=True)
class SppSettings(Settings):
    """The weights of (P2), by default the mission's, and the width of the beam search."""

    mu1: float | None = within(None, 0)
    mu2: float | None = within(None, high=0)
    beam: int = within(DEFAULT_BEAM, 1, 65_536)


@dataclass(frozen=True)
class Spp(SppSettings):
    """`spp`: the paper's (P2) on the thresholded Kriging estimate."""

    def plan(self, knowledge: Knowledge) -> Ints:
        """The route's cells."""
        return self._route(knowledge, believed_outage(knowledge))

    def _route(self, knowledge: Knowledge, outage: Floats | Bools) -> Ints:
        return knowledge.lattice.cells(route_over(knowledge, outage, self.mu1, self.mu2, self.beam))


@dataclass(frozen=True)
class SppRisk(Spp):
    """`spp-risk`: (P2) on the probability of outage. `spread` scales the Kriging standard deviation."""

    spread: float = within(1.0, 0, above=True)

    def plan(self, knowledge: Knowledge) -> Ints:
        """The route's cells."""
        deviation_db = np.maximum(self.spread * np.sqrt(knowledge.variance), 1e-9)
        probability = ndtr((knowledge.rules.threshold_db - knowledge.estimate_db) / deviation_db)
        return self._route(knowledge, np.where(knowledge.variance > 0, probability, believed_outage(knowledge)))


@dataclass(frozen=True)
class Oracle(Spp):
    """`oracle`: (P2) on the true map, one round at a time. The only policy that is handed the truth."""

    def plan_with_truth(self, knowledge: Knowledge, sinr_db: Floats) -> Ints:
        """The route's cells."""
        return self._route(knowledge, sinr_db < knowledge.rules.threshold_db)
