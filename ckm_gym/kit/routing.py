"""What route searches are built from, beside `ckm_gym.planning`. None of it holds the truth."""

from ckm_gym.flight.prices import OracleView, Prices
from ckm_gym.routing.cost_to_go import CostToGo, Region, cost_onward, detours_after
from ckm_gym.routing.lattice import MOVES
from ckm_gym.routing.link import handover_between, link_along
from ckm_gym.routing.navigation import check_ends
from ckm_gym.routing.segments import Segment
