"""(P2) on a belief about outage: `spp`, `spp-risk` and `oracle`, and in free flight `free-risk` and `free-oracle`."""

from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ckm_baselines.planners.routing import RouteSettings, search_route
from ckm_gym import Knowledge
from ckm_gym.toolkit import Bools, Ints, within


def believed_outage(knowledge: Knowledge) -> Bools:
    """The paper's I_O: the estimate is below the threshold."""
    return knowledge.estimate_db < knowledge.rules.threshold_db


@dataclass(frozen=True)
class Spp(RouteSettings):
    """`spp`: the paper's (P2) on the thresholded estimate."""

    free: ClassVar[bool] = False

    def plan(self, knowledge: Knowledge) -> Ints:
        """The route's cells."""
        return self._route(knowledge, believed_outage(knowledge))

    def _route(self, knowledge: Knowledge, outage: ArrayLike) -> Ints:
        return search_route(knowledge, outage, self, self.free)


@dataclass(frozen=True)
class SppRisk(Spp):
    """`spp-risk`: (P2) on the probability of outage.

    `spread` scales the estimate's deviation. `optimism` adds that many deviations to the estimate in the first round,
    and evenly fewer up to the last, which tries unknown cells while there is time to profit from them.
    """

    spread: float = within(1.0, 0, above=True)
    optimism: float = within(0.0, -10, 10)

    def plan(self, knowledge: Knowledge) -> Ints:
        """The route's cells."""
        outage, lean = (
            knowledge.outage_probability,
            self.optimism * (1 - (knowledge.round + 1) / knowledge.rules.total_rounds),
        )
        if self.spread != 1 or lean:
            outage = ndtr(ndtri(outage) / self.spread - lean)
        return self._route(knowledge, outage)


@dataclass(frozen=True)
class Oracle(Spp):
    """`oracle`: (P2) on the true map, one round at a time. Only the two oracles are handed the truth."""

    def plan_with_truth(self, knowledge: Knowledge, foresight: Any) -> Ints:
        """The route's cells, given the referee's `Foresight`."""
        return search_route(
            knowledge, foresight.charged, self, self.free, None, foresight.truth, foresight.held_charged
        )


@dataclass(frozen=True)
class FreeRisk(SppRisk):
    """`free-risk`: `spp-risk` with straight legs in any direction."""

    free = True


@dataclass(frozen=True)
class FreeOracle(Oracle):
    """`free-oracle`: `oracle` with straight legs in any direction."""

    free = True
