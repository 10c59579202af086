"""`spp-live`: `spp-aware`, planning again in flight."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ckm_baselines.planners.routing import RouteSettings, search_route
from ckm_baselines.planners.spp import SppRisk
from ckm_baselines.solvers.flight_cost import FurtherCost
from ckm_gym import Knowledge
from ckm_gym.kit.basics import Floats, Ints, within
from ckm_gym.kit.estimators import Estimate
from ckm_gym.kit.routing import Prices


class _Plan(NamedTuple):
    """The rest of a route, the UAV's own cell first, and the chance of outage along it when it was made."""

    cells: Ints
    outage: Floats
    age: int


@dataclass(frozen=True)
class SppLive(SppRisk):
    """It flies on `knowledge.live()`.

    It plans again when the expected outage of the cells ahead has moved by `surprise` cells in all, and anyhow after
    `every` moves. Those searches keep `live_beam` routes, and the old route stays unless they beat it.
    """

    surprise: float = within(0.3, 0)
    every: int = within(3, 1)
    live_beam: int = within(32, 1, 65_536)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._plans: dict[tuple[int, float, float], _Plan]  # By the moment for which it holds.
        object.__setattr__(self, "_plans", {})

    def reset(self, seed: int) -> None:
        """Forget the last route."""
        self._plans.clear()

    def plan(self, knowledge: Knowledge) -> Ints:
        """The next cell."""
        estimate = knowledge.live()
        moves_left = int(knowledge.budget)
        plan = self._plans.get((id(knowledge), knowledge.round, moves_left))
        if plan is None or tuple(plan.cells[0]) != knowledge.position:
            plan = self._search(knowledge, estimate, None)
        elif plan.age >= self.every or self._is_surprised(plan, estimate):
            plan = self._search(knowledge, estimate, plan)
        rest = _Plan(plan.cells[1:], plan.outage[1:], plan.age + 1)
        self._plans.clear()
        self._plans[id(knowledge), knowledge.round, moves_left - 1] = rest
        return rest.cells[:1]

    def _search(self, knowledge: Knowledge, estimate: Estimate, old: _Plan | None) -> _Plan:
        prices = self._prices(knowledge, estimate)
        settings = self if old is None else RouteSettings(beam=self.live_beam)
        cells = np.vstack([knowledge.position, search_route(prices, settings)])
        if old is not None:
            cells = min(old.cells, cells, key=partial(_cost, prices))
        return _Plan(cells, estimate.outage_probability[tuple(cells.T)], 0)

    def _is_surprised(self, plan: _Plan, estimate: Estimate) -> bool:
        return bool(np.abs(estimate.outage_probability[tuple(plan.cells.T)] - plan.outage)[1:].sum() > self.surprise)


def _cost(prices: Prices, cells: Ints) -> float:
    """The expected cost of a lattice route that has the UAV's own cell first."""
    flat = np.ravel_multi_index(tuple(cells.T), prices.knowledge.lattice.shape)
    further = FurtherCost(prices)
    by_cell = float(prices.cost[flat[1:]].sum() - prices.bonus[np.unique(flat[1:])].sum())
    return by_cell + (further(flat.tolist()) if further else 0.0)
