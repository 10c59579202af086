"""The kinds of observation, a row for each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ckm_gym.flight.task import Task
from ckm_gym.observation import features, guide, raw, sensed, team, views
from ckm_gym.routing.lattice import MOVES
from ckm_gym.support.arrays import Floats


class Base(NamedTuple):
    """The features with which a vector begins, and the class that makes them."""

    move_features: tuple[str, ...]  # For each of the six moves.
    state_features: tuple[str, ...]
    maker: Callable[..., Any]

    def steps_to_goal(self, vectors: Floats) -> Floats:
        """Read the number of steps to the goal back from some observations."""
        squashed = vectors[..., len(MOVES) * len(self.move_features) + self.state_features.index("steps_to_goal")]
        return np.rint(20 * squashed / (1 - squashed))


_COMPACT = Base(features.MOVE_FEATURES, features.STATE_FEATURES, features.Features)
_RAW = Base(raw.RAW_MOVE_FEATURES, raw.RAW_STATE_FEATURES, raw.RawFeatures)


class ObservationKind(NamedTuple):
    """What a kind adds to its base, and what makes that."""

    move_features: tuple[str, ...] = ()
    state_features: tuple[str, ...] = ()
    kernel: Callable[..., None] | None = None  # Fills those features in, given what is known and the vectors.
    guide: "type[guide.Guide] | None" = None  # Fills them in for one UAV, from a search of its own.
    view: views.View | None = None  # A view of the map, beside the vector.
    needs_fleet: bool = False
    base: Base = _COMPACT

    @property
    def size(self) -> int:
        """The length of the feature vector, before an environment appends its own features."""
        return sum(len(MOVES) * len(part.move_features) + len(part.state_features) for part in (self.base, self))


_GUIDED = ObservationKind(guide.GUIDED_MOVE_FEATURES, guide.GUIDED_STATE_FEATURES, guide=guide.Guide)
OBSERVATIONS = {
    "compact": ObservationKind(),
    "sensed": ObservationKind(sensed.SENSED_MOVE_FEATURES, sensed.SENSED_STATE_FEATURES, sensed.observe_sensed),
    "guided": _GUIDED,
    "team": _GUIDED._replace(guide=team.TeamGuide, needs_fleet=True),
    "local": ObservationKind(view=views.LOCAL),
    "global": ObservationKind(view=views.GLOBAL),
    "raw": ObservationKind(base=_RAW),
}


def observation_of(task: Task) -> ObservationKind:
    """Look up the kind that a task asks for."""
    return OBSERVATIONS[task.presentation.observation]
