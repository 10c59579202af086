"""What a planner may need beside its `Knowledge`. These names are stable, and the built-in planners use no others."""

from ckm_gym.flight.cost_to_go import region_of, relaxed_cost_to_go
from ckm_gym.flight.lattice import UNREACHABLE, Lattice, breadth_first
from ckm_gym.flight.link import Link, link_of, link_step
from ckm_gym.flight.navigation import TOLERANCE, Navigation
from ckm_gym.flight.segments import survey, trace
from ckm_gym.kriging.errors import error_covariance
from ckm_gym.kriging.system import LatticeCovariance

__all__ = [
    "TOLERANCE",
    "UNREACHABLE",
    "Lattice",
    "LatticeCovariance",
    "Link",
    "Navigation",
    "breadth_first",
    "error_covariance",
    "link_of",
    "link_step",
    "region_of",
    "relaxed_cost_to_go",
    "survey",
    "trace",
]
