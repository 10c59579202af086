"""Controls, which show what little is needed for a score: `random`, `shortest`, `fly-low` and `guide`."""

from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np

from ckm_baselines.planners.routing import RouteSettings, prices_for, search_route
from ckm_gym import Knowledge
from ckm_gym.kit.basics import Ints, Settings, within
from ckm_gym.observations import GUIDED_MOVE_FEATURES, MOVE_FEATURES, STATE_FEATURES
from ckm_gym.planning import Navigation

_FIRST_REGRET = 6 * len(MOVE_FEATURES) + len(STATE_FEATURES) + GUIDED_MOVE_FEATURES.index("regret")
_REGRETS = _FIRST_REGRET + len(GUIDED_MOVE_FEATURES) * np.arange(6)


@dataclass
class RandomMoves:
    """`random`: a uniformly drawn legal move at every step."""

    _rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0), init=False)

    def reset(self, seed: int) -> None:
        """Start the episode's stream."""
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
        walk = Navigation(lattice, lattice.flat(knowledge.goal))
        walk.take_off(lattice.flat(knowledge.position))
        while walk.position != walk.goal:
            walk.rehearse(walk.step_towards_goal())
        return lattice.cells(walk.path[1:])


@dataclass(frozen=True)
class FlyLow(RouteSettings):
    """`fly-low`: it reads nothing, and takes the chance of outage to rise evenly with the layer."""

    lowest: float = within(0.15, 0, 1)
    highest: float = within(0.55, 0, 1)

    def plan(self, knowledge: Knowledge) -> Ints:
        """The route's cells."""
        shape = knowledge.lattice.shape
        outage = np.broadcast_to(np.linspace(self.lowest, self.highest, shape[2]), shape)
        return search_route(prices_for(knowledge, outage, self), self)


@dataclass(frozen=True)
class LeastRegret(Settings):
    """`guide`: always the move of least regret in the guided observation. It is what an agent gets without learning.

    `bold` follows the optimistic regret, which pays where later rounds fly over the same cells. `farsighted` is the
    environment's setting.
    """

    bold: bool = False
    farsighted: bool = False

    def make_env(self, **settings: Any) -> gymnasium.Env[Any, Any]:
        """The lattice, with the guided observation."""
        settings |= {"observation": "guided"} | ({"farsighted": True} if self.farsighted else {})
        return gymnasium.make("ckm_gym:CKMFlight-v0", **settings)

    def act(self, observation: Any, info: dict[str, Any], knowledge: Knowledge) -> int:
        """The move."""
        return int(np.argmin(observation[_REGRETS + self.bold] - 2 * info["action_mask"]))
