"""Policies for fleets: `fleet-split` exchanges no routes, and the others plan all routes together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ckm_baselines.planners.routing import RouteSettings, prices_for, search_route
from ckm_baselines.planners.spp import OracleSettings, estimate_at_take_off
from ckm_gym import Knowledge, fleet
from ckm_gym import observations as shown
from ckm_gym.kit.basics import Ints, Settings, within
from ckm_gym.kit.routing import OracleView
from ckm_gym.kit.tasks import Task

_REGRETS = 6 * len(shown.MOVE_FEATURES) + len(shown.STATE_FEATURES) + len(shown.GUIDED_MOVE_FEATURES) * np.arange(6)
_TEAM = len(shown.TEAM_MOVE_FEATURES) * np.arange(-6, 0) - len(shown.TEAM_STATE_FEATURES)


@dataclass(frozen=True)
class FleetRisk(RouteSettings):
    """`fleet-risk` and `fleet-aware`: one UAV plans after another, against the routes that are planned already.

    Their cells pay nothing, and meeting one at its step costs what both UAVs would pay. With more than one of `passes`,
    each route is then planned again against all the others.
    """

    passes: int = within(1, 1, 100)

    def plan_fleet(self, team: Sequence[Knowledge]) -> list[Ints]:
        """A route for each UAV."""
        return self._in_turn(team, team[0].outage_probability)

    def _in_turn(self, team: Sequence[Knowledge], outage: ArrayLike, view: OracleView | None = None) -> list[Ints]:
        lattice = team[0].lattice
        routes = dict[int, Ints]()
        flying = [n for n, uav in enumerate(team) if uav.position != uav.goal]
        for n in flying * (self.passes if len(flying) > 1 else 1):
            others = [route for other, route in routes.items() if other != n]
            prices = prices_for(team[n], outage, self, view, estimate_at_take_off(team[n]))
            cells = search_route(prices, self, others=others)
            routes[n] = np.ravel_multi_index(tuple(np.vstack([team[n].position, cells]).T), lattice.shape)
        return [lattice.cells(routes.get(n, [])) for n in range(len(team))]


@dataclass(frozen=True)
class FleetOracle(OracleSettings, FleetRisk):
    """`fleet-oracle`: `fleet-aware` on the true map."""

    def plan_with_truth(self, team: Sequence[Knowledge], view: OracleView) -> list[Ints]:
        """A route for each UAV."""
        return [self._until_it_looks_again(team[0], route) for route in self._in_turn(team, view.charged, view)]


@dataclass(frozen=True)
class FleetSplit(Settings):
    """`fleet-split`: each UAV follows a guide to which cells nearer to a teammate are worth only a `share`.

    To a move's regret it adds `claimed` if another UAV has the right to the cell, `contested` for each that could enter
    it too, `occupied` if one is in it, and `merging` for meeting them before the goal. The defaults are tuned.
    """

    share: float = within(0.55, 0, 1)
    claimed: float = within(1.0, 0)
    contested: float = within(0.2, 0)
    occupied: float = within(0.3, 0)
    merging: float = within(1.0, 0)

    def make_env(self, **settings: Any) -> Any:
        """A fleet with the team's guide."""
        settings |= {"observation": "team", "team_share": self.share}
        return fleet.parallel_env(task=Task.for_env(**settings).with_defaults(uavs=1))

    def act(self, observation: Any, info: dict[str, Any], knowledge: Knowledge) -> int:
        """The move."""
        costs = observation[_REGRETS + shown.GUIDED_MOVE_FEATURES.index("regret")] - 1e3 * info["action_mask"]
        for name in ("claimed", "contested", "occupied", "merging"):
            costs += getattr(self, name) * observation[_TEAM + shown.TEAM_MOVE_FEATURES.index(name)]
        return int(costs.argmin())
