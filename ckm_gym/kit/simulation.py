"""Worlds, missions and environments. These hold the truth, so no planner or estimator may import them."""

from ckm_gym.envs.base import SingleEnv, frame_of
from ckm_gym.envs.batch import FlightBatch
from ckm_gym.envs.callers import PASSIVE_WRAPPERS
from ckm_gym.envs.fleet import FleetEnv
from ckm_gym.envs.flight import FlightEnv
from ckm_gym.envs.waypoint import WaypointEnv
from ckm_gym.flight.gaps import has_gaps
from ckm_gym.flight.mission import Mission
from ckm_gym.flight.sources import Cities, Maps
from ckm_gym.flight.world import World, draw_key
