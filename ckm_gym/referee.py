"""The simulator as evaluation and training see it, truth included. No planner imports this, and it is not stable."""

from ckm_gym.envs.base import MissionEnv
from ckm_gym.envs.fleet import FleetEnv
from ckm_gym.envs.flight import FlightEnv
from ckm_gym.envs.observing import split_settings
from ckm_gym.flight.belief import Belief
from ckm_gym.flight.estimation import (
    KRIGING,
    estimator_name,
    is_run_folder,
    make_estimator,
    names_code,
    source_and_settings,
)
from ckm_gym.flight.foresight import foresight_of, sinr_along
from ckm_gym.flight.gaps import has_gaps
from ckm_gym.flight.mission import Mission
from ckm_gym.flight.rules import Rules
from ckm_gym.flight.scores import BINS, score_belief
from ckm_gym.flight.sources import Maps
from ckm_gym.flight.task import CITY_SETTINGS, PATTERNS, Task
from ckm_gym.flight.world import World, draw_key
from ckm_gym.kriging.surveys import Draws, SurveyModel
from ckm_gym.maps.checks import threshold_warnings
from ckm_gym.maps.collection import map_files, map_items

__all__ = [
    "BINS",
    "CITY_SETTINGS",
    "KRIGING",
    "PATTERNS",
    "Belief",
    "Draws",
    "FleetEnv",
    "FlightEnv",
    "Maps",
    "Mission",
    "MissionEnv",
    "Rules",
    "SurveyModel",
    "Task",
    "World",
    "draw_key",
    "estimator_name",
    "foresight_of",
    "has_gaps",
    "is_run_folder",
    "make_estimator",
    "map_files",
    "map_items",
    "names_code",
    "score_belief",
    "sinr_along",
    "source_and_settings",
    "split_settings",
    "threshold_warnings",
]
