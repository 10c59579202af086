"""route-ppo: the planner draws up a few routes on the learned estimator, and a network trained by PPO picks one."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from ckm_agents.estimators.planner import NetworkPlanner
from ckm_agents.rl.networks import Layout
from ckm_gym import Knowledge
from ckm_gym.kit.basics import Bools, Floats, Ints

STYLES = ("plain", "cautious", "bold", "hedged")
_TRAITS = 4
_STATE = 5
LAYOUT = Layout(len(STYLES), 1 + _TRAITS + len(STYLES), _STATE, head_start=0.5)
OBSERVATION_SPACE = spaces.Box(-1, 1, (LAYOUT.size,), np.float32)
_LEAN = 0.6  # How far the cautious and the bold route shift an uncertain probability.
_KRIGING_SHARE = 0.3


class RouteMenu:
    """The plain route is `NetworkPlanner`'s. The others doubt the belief, trust it more, or mix in Kriging's."""

    def __init__(self, planner: NetworkPlanner) -> None:
        self._planner = planner
        self.reset(0)

    def reset(self, seed: int) -> None:
        """Forget the last episode."""
        self._flown: Ints = np.zeros(0, np.int64)  # The last route's fresh cells, and below, their forecast.
        self._expected: Floats = np.zeros(0)
        self._surprise = 0.0
        self._fresh_seen = 0

    def offer(self, knowledge: Knowledge) -> Floats:
        """Plan the routes; returns the observation. A route that repeats an earlier one is not legal."""
        shape = knowledge.lattice.shape
        rules = knowledge.rules
        kriged = knowledge.outage_probability.reshape(-1)
        self._surprise += float((kriged[self._flown] - self._expected).sum())
        self._fresh_seen += len(self._flown)
        self._outage = outage = self._planner.forecast(knowledge).reshape(-1)
        doubt = outage * (1 - outage)
        beliefs = (outage, outage + _LEAN * doubt, outage - _LEAN * doubt, outage + _KRIGING_SHARE * (kriged - outage))
        planned = [self._planner.route(knowledge, belief.reshape(shape)) for belief in beliefs]
        self.routes = routes = [np.asarray(np.ravel_multi_index(tuple(cells.T), shape)) for cells in planned]
        self.legal = np.array(
            [not any(np.array_equal(route, other) for other in routes[:n]) for n, route in enumerate(routes)]
        )

        unit = rules.unit
        fresh = ~knowledge.measured.reshape(-1)
        traits = np.array(
            [
                [
                    unit * route_value(route, outage, knowledge) * 3,
                    unit * route_value(route, kriged, knowledge) / 2,
                    doubt[route].sum(),
                    fresh[np.unique(route)].sum() / 5,
                ]
                for route in routes
            ]
        )
        rows = np.column_stack([self.legal, np.tanh(traits - traits[0]), np.eye(len(STYLES))]) * self.legal[:, None]
        steps = len(routes[0])
        surprise = self._surprise / (self._fresh_seen + 20)
        state = [
            knowledge.round / rules.total_rounds,
            steps / 50,
            traits[0, 0] / steps,
            4 * traits[0, 2] / steps,
            10 * surprise,
        ]
        return np.concatenate([rows.reshape(-1), np.tanh(state)], dtype=np.float32)

    def take(self, choice: int, knowledge: Knowledge) -> Ints:
        """The chosen route as (n, 3) cells."""
        route = self.routes[choice]
        self._flown = np.unique(route[~knowledge.measured.reshape(-1)[route]])
        self._expected = self._outage[self._flown]
        return knowledge.lattice.cells(route)


def route_value(route: Ints, outage: Floats | Bools, knowledge: Knowledge) -> float:
    """The reward that a lattice route would bring if `outage` were right."""
    cells = np.r_[knowledge.lattice.flat(knowledge.position), route]
    in_outage = outage[cells[1:]].sum() / 2 + outage[cells[:-1]].sum() / 2
    fresh = (~knowledge.measured.reshape(-1)[np.unique(route)]).sum()
    reward = knowledge.rules.reward(len(route), in_outage, fresh)
    if table := knowledge.rules.cost_table:
        reward -= np.trapezoid(table.expected(knowledge.estimate_db.flat[cells], knowledge.variance.flat[cells]))
    return float(reward)


class RouteAgent(RouteMenu):
    """Flies the best-scored route of the menu."""

    def __init__(self, planner: NetworkPlanner, policy: Any) -> None:
        super().__init__(planner)
        self._policy = policy

    def plan(self, knowledge: Knowledge) -> Ints:
        """The route's cells."""
        choice, _ = self._policy.predict(self.offer(knowledge), deterministic=True)
        return self.take(int(choice), knowledge)


class RouteChoiceEnv(gymnasium.Env[Any, Any]):
    """An environment for training, in which a step flies a round.

    The reward is the round's, less what the plain route would have brought, so it holds only what the choice
    changed. The truth reaches the reward and never the observation.
    """

    observation_space = OBSERVATION_SPACE
    action_space = spaces.Discrete(len(STYLES))

    def __init__(self, planner: NetworkPlanner, **settings: Any) -> None:
        self._flight: Any = gymnasium.make("ckm_gym:CKMWaypoint-v1", **settings).unwrapped
        self._menu = RouteMenu(planner)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start a mission."""
        _, info = self._flight.reset(seed=seed, options=options)
        self._menu.reset(0)
        return self._menu.offer(self._flight.knowledge), info | {"action_mask": self._menu.legal}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Fly a route."""
        knowledge = self._flight.knowledge
        plain = route_value(self._menu.routes[0], self._flight.mission.world.outage().reshape(-1), knowledge)
        steps = [self._flight.step(cell) for cell in self._menu.take(int(action), knowledge)]
        reward = sum(step[1] for step in steps)
        _, _, terminated, _, info = steps[-1]
        info |= {key: sum(step[4][key] for step in steps) for key in ("distance_m", "outage_m", "measured")}
        observation = np.zeros(LAYOUT.size, np.float32) if terminated else self._menu.offer(knowledge)
        return (
            observation,
            reward - plain,
            terminated,
            False,
            info | {"unshaped_reward": reward, "action_mask": self._menu.legal},
        )
