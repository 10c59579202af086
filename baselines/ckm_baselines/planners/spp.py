"""Planners that search one route at take-off: `spp`, `spp-risk` and `oracle`, with their variants."""

from dataclasses import dataclass
from typing import Literal

from scipy.special import ndtr, ndtri

from ckm_baselines.planners.routing import RouteSettings, prices_for, search_route
from ckm_gym import Knowledge
from ckm_gym.kit.basics import Bools, Ints, within
from ckm_gym.kit.estimators import Estimate
from ckm_gym.kit.routing import OracleView, Prices


def believed_outage(knowledge: Knowledge) -> Bools:
    """The paper's I_O: the estimate is below the threshold."""
    return knowledge.estimate_db < knowledge.rules.threshold_db


def estimate_at_take_off(knowledge: Knowledge) -> Estimate:
    """The estimate as of the last round's end."""
    return Estimate(knowledge.estimate_db, knowledge.variance, knowledge.outage_probability)


@dataclass(frozen=True)
class Spp(RouteSettings):
    """`spp`: the paper's (P2) on the thresholded estimate."""

    def plan(self, knowledge: Knowledge) -> Ints:
        """The route's cells."""
        return search_route(prices_for(knowledge, believed_outage(knowledge), self), self)


@dataclass(frozen=True)
class SppRisk(RouteSettings):
    """(P2) on the probability of outage: `spp-risk`, `spp-aware`, `free-risk` and `free-aware`.

    `spread` scales the estimate's deviation. `optimism` adds that many deviations to the estimate in the first round,
    and evenly fewer in each after it, which tries unknown cells while there is time to profit from them.
    """

    spread: float = within(1.0, 0, above=True)
    optimism: float = within(0.0, -10, 10)

    def plan(self, knowledge: Knowledge) -> Ints:
        """The route's cells."""
        return search_route(self._prices(knowledge, estimate_at_take_off(knowledge)), self)

    def _prices(self, knowledge: Knowledge, estimate: Estimate) -> Prices:
        lean = self.optimism * (1 - knowledge.round / knowledge.rules.total_rounds)
        if self.spread != 1 or lean:
            outage = ndtr(ndtri(estimate.outage_probability) / self.spread - lean)
            estimate = estimate._replace(outage_probability=outage)
        return prices_for(knowledge, estimate.outage_probability, self, estimate=estimate)


@dataclass(frozen=True)
class OracleSettings(RouteSettings):
    """Under load an oracle knows the `present` loads, and looks again after `every` legs; or only the long-run map."""

    horizon: Literal["present", "long-run"] = "present"
    every: int = within(2, 1)

    def _until_it_looks_again(self, knowledge: Knowledge, route: Ints) -> Ints:
        return route if knowledge.rules.load is None or self.horizon == "long-run" else route[: self.every]


@dataclass(frozen=True)
class Oracle(OracleSettings, Spp):
    """(P2) on the true map, one round at a time: `oracle` and `free-oracle`."""

    def plan_with_truth(self, knowledge: Knowledge, view: OracleView) -> Ints:
        """The route's cells."""
        route = search_route(prices_for(knowledge, view.charged, self, view), self)
        return self._until_it_looks_again(knowledge, route)
