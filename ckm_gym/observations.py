"""What the observation vectors hold, by name and in order. These names are stable.

The compact vector has `MOVE_FEATURES` for each of the six moves, and then `STATE_FEATURES`. The guided one goes on with
`GUIDED_MOVE_FEATURES` for each move, and then `GUIDED_STATE_FEATURES`; the sensed one likewise with its own.
The raw one has `RAW_MOVE_FEATURES` and `RAW_STATE_FEATURES` alone. In a fleet, every vector ends with
`TEAM_MOVE_FEATURES` for each move, and then `TEAM_STATE_FEATURES`.
"""

from ckm_gym.envs.candidates import CANDIDATE_FEATURES, CANDIDATES
from ckm_gym.observation.features import MOVE_FEATURES, STATE_FEATURES
from ckm_gym.observation.guide import GUIDED_MOVE_FEATURES, GUIDED_STATE_FEATURES, expected_reward
from ckm_gym.observation.raw import RAW_MOVE_FEATURES, RAW_STATE_FEATURES
from ckm_gym.observation.sensed import SENSED_MOVE_FEATURES, SENSED_STATE_FEATURES
from ckm_gym.observation.team import TEAM_MOVE_FEATURES, TEAM_STATE_FEATURES

__all__ = [
    "CANDIDATES",
    "CANDIDATE_FEATURES",
    "GUIDED_MOVE_FEATURES",
    "GUIDED_STATE_FEATURES",
    "MOVE_FEATURES",
    "RAW_MOVE_FEATURES",
    "RAW_STATE_FEATURES",
    "SENSED_MOVE_FEATURES",
    "SENSED_STATE_FEATURES",
    "STATE_FEATURES",
    "TEAM_MOVE_FEATURES",
    "TEAM_STATE_FEATURES",
    "expected_reward",
]
