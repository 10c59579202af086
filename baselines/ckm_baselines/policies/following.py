"""From a planner's waypoints to lattice moves."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ckm_gym import InputError, Knowledge

MOVES = {(1, 0, 0): 0, (-1, 0, 0): 1, (0, 1, 0): 2, (0, -1, 0): 3, (0, 0, 1): 4, (0, 0, -1): 5}


def move_along(leg: Any) -> int:
    """The lattice move that has this offset."""
    return MOVES[tuple(np.asarray(leg).tolist())]


class Follower:
    """Turns a planner's waypoints into lattice moves, and asks for new ones wherever the UAV has left them."""

    def __init__(self, name: str, plan: Callable[[Knowledge], Any]) -> None:
        self._name = name
        self._plan = plan
        self._route = deque[Any]()
        self._flown = (object(), -1, 0.0)

    def is_on_route(self, knowledge: Knowledge) -> bool:
        """Whether it knows its next move."""
        last, flown_round, budget_m = self._flown
        if last is not knowledge or flown_round != knowledge.round:
            self._route.clear()
        elif self._route and budget_m != knowledge.budget_m:
            if math.isclose(budget_m - knowledge.budget_m, knowledge.cell_m):
                self._route.popleft()
            else:
                self._route.clear()
        self._flown = knowledge, knowledge.round, knowledge.budget_m
        return len(self._route) > 1 and tuple(self._route[0]) == knowledge.position

    def take(self, waypoints: Any, knowledge: Knowledge) -> None:
        """Follow these from now on."""
        cells = [np.array(knowledge.position)]
        for waypoint in waypoints:
            if np.count_nonzero(leg := waypoint - cells[-1]) != 1 or waypoint.dtype.kind not in "iu":
                raise InputError(
                    f"{self._name} goes from {cells[-1]} to {waypoint}, and so leaves the lattice, to which `act` and "
                    "fleets keep. Choose a lattice planner, or step CKMWaypoint-v1 with the cells of its plan()."
                )
            cells += [cells[-1] + n * np.sign(leg) for n in range(1, np.abs(leg).sum() + 1)]
        self._route = deque(cells)
        self._flown = (knowledge, knowledge.round, knowledge.budget_m)

    def move(self, knowledge: Knowledge) -> int:
        """The next move. Asked twice in one place, it gives the same."""
        if not self.is_on_route(knowledge):
            self.take(self._plan(knowledge), knowledge)
        return move_along(self._route[1] - self._route[0])
