"""The kinds of observation, a row for each. Every kind begins with the compact features."""

from collections.abc import Callable
from typing import NamedTuple

from ckm_gym.flight.task import Task
from ckm_gym.observation import features, guide, sensed, team, views
from ckm_gym.routing.lattice import MOVES


class ObservationKind(NamedTuple):
    """What a kind adds to the compact features, and what makes that."""

    move_features: tuple[str, ...] = ()  # For each of the six moves.
    state_features: tuple[str, ...] = ()
    kernel: Callable[..., None] | None = None  # Fills those features in, given what is known and the vectors.
    guide: "type[guide.Guide] | None" = None  # Fills them in for one UAV, from a search of its own.
    view: views.View | None = None  # A view of the map, beside the vector.
    needs_fleet: bool = False

    @property
    def size(self) -> int:
        """The length of the feature vector, before an environment appends its own features."""
        return features.SIZE + len(MOVES) * len(self.move_features) + len(self.state_features)


_GUIDED = ObservationKind(guide.GUIDED_MOVE_FEATURES, guide.GUIDED_STATE_FEATURES, guide=guide.Guide)
OBSERVATIONS = {
    "compact": ObservationKind(),
    "sensed": ObservationKind(sensed.SENSED_MOVE_FEATURES, sensed.SENSED_STATE_FEATURES, sensed.observe_sensed),
    "guided": _GUIDED,
    "team": _GUIDED._replace(guide=team.TeamGuide, needs_fleet=True),
    "local": ObservationKind(view=views.LOCAL),
    "global": ObservationKind(view=views.GLOBAL),
}


def observation_of(task: Task) -> ObservationKind:
    """Look up the kind that a task asks for."""
    return OBSERVATIONS[task.presentation.observation]
