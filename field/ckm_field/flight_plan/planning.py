"""From a request to a plan: routes through the open cells, shortened until they fit the battery."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ckm_baselines.policies.adapters import Policy
from ckm_field.flight_plan import dynamics
from ckm_field.flight_plan.airspace import Airspace
from ckm_field.flight_plan.asking import believed_map, route_of
from ckm_field.flight_plan.autopilots import ACCELERATION_M_S2
from ckm_field.flight_plan.ends import End, Way
from ckm_field.flight_plan.forecast import cells_along, forecast
from ckm_field.flight_plan.itinerary import Ending, Itinerary, itinerary_of
from ckm_gym import ChannelMap, InputError
from ckm_gym.kit.basics import Cell, Floats, Ints
from ckm_gym.kit.tasks import Rules
from ckm_gym.planning import trace

_SHORTER_TRIES = 5


@dataclass(frozen=True, eq=False)
class FlightRequest:
    """The flight that is asked for. `reserve` is the share of the battery that is kept."""

    start: End
    goal: End
    ending: Ending
    rules: Rules
    battery_wh: float | None = None
    reserve: float = 0.0
    acceleration_m_s2: float = ACCELERATION_M_S2

    @property
    def usable_j(self) -> float:
        """The battery less its reserve."""
        return np.inf if self.battery_wh is None else 3600 * self.battery_wh * (1 - self.reserve)


@dataclass(frozen=True, eq=False)
class FlightPlan:
    """The itinerary, the map as believed, the forecast, and the `endurance` that the battery allowed."""

    itinerary: Itinerary
    goal_m: Floats
    airspace: Airspace
    believed: ChannelMap
    forecast: dict[str, Any]
    endurance: float


class _Try(NamedTuple):
    itinerary: Itinerary
    flown: dynamics.Flown
    endurance: float


def plan_flight(airspace: Airspace, ways: tuple[Way, Way], policy: Policy, request: FlightRequest) -> FlightPlan:
    """Only the map's `known` cells are read. The length budget is shortened until the flight fits the battery."""
    believed = believed_map(airspace.grid, request.rules)

    def flown(endurance: float) -> _Try:
        route_m = _route_m(
            airspace, believed, policy, ways, replace(request, rules=replace(request.rules, endurance=endurance))
        )
        itinerary = itinerary_of(route_m, airspace, request.start, request.ending, request.rules.aircraft.speed_m_s)
        return _Try(itinerary, dynamics.fly(itinerary, request.rules.aircraft, request.acceleration_m_s2), endurance)

    best = flown(request.rules.endurance)
    if best.flown.energy_j > request.usable_j:
        too_long = request.rules.endurance
        best = flown(1.0)
        if best.flown.energy_j > request.usable_j:
            raise InputError(
                f"Even with no detour the flight takes {best.flown.energy_j / 3600:.1f} Wh, and the battery less its "
                f"reserve has {request.usable_j / 3600:.1f}. "
                f"It needs --battery-wh {best.flown.energy_j / 3600 / (1 - request.reserve) + 0.05:.1f}, "
                "a nearer goal, or a planner that turns less, such as free-aware."
            )
        for _ in range(_SHORTER_TRIES):
            tried = flown((best.endurance + too_long) / 2)
            best, too_long = (tried, too_long) if tried.flown.energy_j <= request.usable_j else (best, tried.endurance)
    itinerary, (time_s, energy_j, legs_s), endurance = best
    predicted = forecast(believed, itinerary.route_m, request.rules, legs_s) | {"time_s": time_s, "energy_j": energy_j}
    return FlightPlan(itinerary, request.goal.point_m, airspace, believed, predicted, endurance)


def _route_m(
    airspace: Airspace, believed: ChannelMap, policy: Policy, ways: tuple[Way, Way], request: FlightRequest
) -> Floats:
    """Plan from the start to the goal, and for a return on to the start, over what the way out left unmeasured."""
    (first, leaving_m), (last, arriving_m) = ways
    there_m = _through_grid(airspace, believed, policy, first, last, request.rules)
    if request.ending != "return":
        return np.vstack([leaving_m, there_m, arriving_m[::-1]])
    known = believed.known.copy()
    crossed = cells_along(believed, there_m)
    known.reshape(-1)[crossed.cells[crossed.is_measured]] = True
    back_m = _through_grid(airspace, replace(believed, measured=known), policy, last, first, request.rules)
    # The aircraft does not land at the goal, so it goes no lower there than it may fly.
    visit_m = (
        arriving_m[1:] if arriving_m[0, 2] < airspace.floor_m[tuple(airspace.column_of(arriving_m[0]))] else arriving_m
    )
    return np.vstack([leaving_m, there_m, visit_m[::-1], visit_m, back_m, leaving_m[::-1]])


def _through_grid(
    airspace: Airspace, believed: ChannelMap, policy: Policy, start: Cell, goal: Cell, rules: Rules
) -> Floats:
    """The planner's waypoints, with each leg that cuts too near to something led round it."""
    cells = route_of(policy, believed, airspace.closed, replace(rules, start=start, goal=goal))
    points_m = [believed.centres_m(start)]
    for here, there in pairwise(cells):
        is_lattice = np.count_nonzero(there - here) == 1
        if is_lattice or airspace.allows(*believed.centres_m([here, there])):
            points_m.append(believed.centres_m(there))
        else:
            points_m += _pulled_taut(airspace, believed.centres_m(_lattice_walk(airspace, here, there)))
    return np.array(points_m)


def _lattice_walk(airspace: Airspace, start: Ints, end: Ints) -> Ints:
    """Through the cells that a straight leg touches, all of which are open."""
    shape = airspace.closed.shape
    crossed = trace(airspace.closed, *np.ravel_multi_index(tuple(np.transpose([start, end])), shape)).cells
    walk = [start]
    for cell in np.column_stack(np.unravel_index(crossed[1:], shape)):
        walk += [np.where(np.arange(3) <= axis, cell, walk[-1]) for axis in np.flatnonzero(cell != walk[-1])]
    return np.array(walk)


def _pulled_taut(airspace: Airspace, walk_m: Floats) -> list[Floats]:
    """The points after the first at which a straight leg from the last one kept would stop being allowed."""
    kept = [walk_m[0]]
    for before_m, point_m in pairwise(walk_m[1:]):
        if not airspace.allows(kept[-1], point_m):
            kept.append(before_m)
    return [*kept[1:], walk_m[-1]]
