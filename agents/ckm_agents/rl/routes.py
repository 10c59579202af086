"""route-ppo: the planner draws up a few routes on the learned belief, and a network trained by PPO picks one."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from torch import Tensor

from ckm_agents.belief.network import BeliefNetwork
from ckm_agents.belief.planner import BeliefPlanner, first_leg
from ckm_agents.config import FlyingSettings, TrainConfig
from ckm_agents.rl.agent import rebuild
from ckm_agents.rl.networks import Layout
from ckm_baselines.planners.lattice import budget_cells, cell_weights
from ckm_baselines.solvers.routes import best_route
from ckm_gym.envs.base import Info, Step
from ckm_gym.envs.waypoint import WaypointEnv
from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.support.arrays import Bools, Floats, Ints

STYLES = ("plain", "cautious", "bold", "saving", "hedged")
_TRAITS, _STATE = 6, 5
LAYOUT = Layout(len(STYLES), 1 + _TRAITS + len(STYLES), _STATE, head_start=0.5)
OBSERVATION_SPACE = spaces.Box(-1, 1, (LAYOUT.size,), np.float32)
_LEAN = 0.6  # How far the cautious and the bold route shift an uncertain probability.
_SAVED_SHARE, _SAVED_WITHIN_CELLS = 2 / 3, 15


class RouteMenu(BeliefPlanner):
    """The plain route is `BeliefPlanner`'s. The others doubt the belief, trust it more, leave fresh cells near the
    goal for later rounds, or mix in Kriging's probabilities.
    """

    def reset(self, seed: int) -> None:
        """Forget the last episode."""
        super().reset(seed)
        # The last leg's fresh cells and their forecast.
        self._flown: tuple[Ints, Floats] = np.zeros(0, np.int64), np.zeros(0)
        self._surprise, self._fresh_seen = 0.0, 0

    def offer(self, knowledge: Knowledge) -> Floats:
        """Plan the routes; returns the observation. A route whose first leg repeats an earlier one's is not legal."""
        cells, expected = self._flown
        self._surprise += float((knowledge.outage_probability.reshape(-1)[cells] - expected).sum())
        self._fresh_seen += len(cells)
        self.forecast.update(knowledge)
        lattice, settings, rules = knowledge.lattice, self.settings, knowledge.rules
        outage, kriged = self.forecast.outage.reshape(-1), knowledge.outage_probability.reshape(-1)
        doubt, later = outage * (1 - outage), 1 - (knowledge.round + 1) / rules.total_rounds
        to_goal = sum(np.abs(offset) for offset in lattice.offsets_from(knowledge.goal))
        scarce = later * np.exp(-np.ravel(to_goal) / _SAVED_WITHIN_CELLS) * (1 - outage)
        beliefs = (outage, outage + _LEAN * doubt, outage - _LEAN * doubt, outage, 0.7 * outage + 0.3 * kriged)
        ends = lattice.flat(knowledge.position), lattice.flat(knowledge.goal)
        self.routes = []
        for style, belief in zip(STYLES, beliefs, strict=True):
            cost, bonus = cell_weights(knowledge, belief, settings.mu1, settings.mu2)
            bonus = bonus * (1 - _SAVED_SHARE * scarce) if style == "saving" else bonus
            self.routes.append(
                best_route(lattice.neighbours, cost, bonus, *ends, int(budget_cells(knowledge)), settings.beam)
            )
        self._legs = [first_leg(route, knowledge, settings.legs) for route in self.routes]
        self.legal = np.array(
            [not any(np.array_equal(leg, other) for other in self._legs[:n]) for n, leg in enumerate(self._legs)]
        )

        unit, fresh = 1 / (1 + max(rules.mu1, -rules.mu2)), ~knowledge.measured.reshape(-1)
        traits = np.array(
            [
                [
                    unit * route_value(route, outage, knowledge) * 3,
                    unit * route_value(route, kriged, knowledge) / 2,
                    doubt[route].sum(),
                    doubt[leg].sum() * 2,
                    fresh[np.unique(route)].sum() / 5,
                    (scarce * fresh)[np.unique(route)].sum() / 2,
                ]
                for route, leg in zip(self.routes, self._legs, strict=True)
            ]
        )
        rows = np.column_stack([self.legal, np.tanh(traits - traits[0]), np.eye(len(STYLES))]) * self.legal[:, None]
        steps = len(self.routes[0])
        state = np.tanh(
            [
                later,
                steps / 50,
                traits[0, 0] / steps,
                4 * traits[0, 2] / steps,
                10 * self._surprise / (self._fresh_seen + 20),
            ]
        )
        return np.concatenate([rows.reshape(-1), state], dtype=np.float32)

    def take(self, choice: int, knowledge: Knowledge) -> Ints:
        """The chosen route's first leg as (n, 3) cells."""
        leg = self._legs[choice]
        fresh = np.unique(leg[~knowledge.measured.reshape(-1)[leg]])
        self._flown = fresh, self.forecast.outage.reshape(-1)[fresh]
        return knowledge.lattice.cells(leg)


def route_value(route: Ints, outage: Floats | Bools, knowledge: Knowledge) -> float:
    """The reward that a lattice route would bring if `outage` were right."""
    cells = np.r_[knowledge.lattice.flat(knowledge.position), route]
    in_outage = outage[cells[1:]].sum() / 2 + outage[cells[:-1]].sum() / 2
    return float(
        knowledge.rules.reward(len(route), in_outage, (~knowledge.measured.reshape(-1)[np.unique(route)]).sum())
    )


class RouteAgent(RouteMenu):
    """Flies the best-scored route of the menu, a leg at a time."""

    def __init__(
        self,
        belief: BeliefNetwork,
        settings: FlyingSettings,
        config: TrainConfig,
        tensors: dict[str, Tensor],
        origin: object,
    ) -> None:
        super().__init__(belief, settings)
        self._policy = rebuild(config, LAYOUT, OBSERVATION_SPACE, tensors, origin)

    def plan(self, knowledge: Knowledge) -> Ints:
        """The next leg's cells."""
        choice, _ = self._policy.predict(self.offer(knowledge), deterministic=True)
        return self.take(int(choice), knowledge)


class RouteChoiceEnv(gymnasium.Env[Any, Any]):
    """For training: a step flies one leg.

    The reward is shaped by a potential, the true value of the plain route to the round's end, so that it holds only
    what the choice changed. The truth reaches the reward and never the observation.
    """

    observation_space = OBSERVATION_SPACE
    action_space = spaces.Discrete(len(STYLES))

    def __init__(self, belief: BeliefNetwork, flying: FlyingSettings, **settings: Any) -> None:
        self._flight, self._menu = WaypointEnv(**settings), RouteMenu(belief, flying)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        """Start a mission."""
        _, info = self._flight.reset(seed=seed, options=options)
        self._menu.reset(0)
        return self._offer(), info

    def step(self, action: Any) -> Step:
        """Fly the first leg of a route."""
        steps = [self._flight.step(cell) for cell in self._menu.take(int(action), self._flight.knowledge)]
        reward, (_, _, terminated, _, info) = sum(step[1] for step in steps), steps[-1]
        info |= {key: sum(step[4][key] for step in steps) for key in ("distance_m", "outage_m", "measured")}
        shaped = reward - self._potential
        observation = np.zeros(LAYOUT.size, np.float32) if terminated else self._offer()
        shaped += 0 if info["round_done"] else self._potential
        return observation, shaped, terminated, False, info | {"unshaped_reward": reward}

    def action_masks(self) -> Bools:
        """The distinct routes."""
        return self._menu.legal

    def _offer(self) -> Floats:
        knowledge = self._flight.knowledge
        observation = self._menu.offer(knowledge)
        self._potential = route_value(self._menu.routes[0], self._flight.mission.world.in_outage, knowledge)
        return observation
