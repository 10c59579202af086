"""Planning with no ground truth: the simulator flies the policy over the believed map, through the open cells."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ckm_baselines.evaluation.episode import run_episode
from ckm_baselines.flight_plan.airspace import Airspace
from ckm_baselines.flight_plan.ends import End, Way, join
from ckm_baselines.flight_plan.forecast import cells_along, forecast
from ckm_baselines.flight_plan.itinerary import Ending, Itinerary, itinerary_of
from ckm_gym import ChannelMap, InputError
from ckm_gym.planning import trace
from ckm_gym.referee import Belief, Rules, make_estimator
from ckm_gym.toolkit import Cell, Floats, Ints

_SHORTER_TRIES = 5


@dataclass(frozen=True, eq=False)
class Wish:
    """The flight that is asked for. `reserve` is the share of the battery that is kept."""

    start: End
    goal: End
    ending: Ending
    rules: Rules
    battery_wh: float | None = None
    reserve: float = 0.0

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
    energy_j: float
    endurance: float


def plan_flight(airspace: Airspace, policy: Any, wish: Wish) -> FlightPlan:
    """Only the map's `known` cells are read. The length budget is shortened until the flight fits the battery."""
    ways, believed = join(airspace, wish.start, wish.goal), believed_map(airspace.grid, wish.rules)

    def flown(endurance: float) -> _Try:
        route_m = _route_m(
            airspace, believed, policy, ways, replace(wish, rules=replace(wish.rules, endurance=endurance))
        )
        itinerary = itinerary_of(route_m, airspace, wish.start, wish.ending, wish.rules.aircraft.speed_m_s)
        return _Try(itinerary, wish.rules.aircraft.effort(itinerary.path_m).energy_j, endurance)

    best = flown(wish.rules.endurance)
    if best.energy_j > wish.usable_j:
        too_long, best = wish.rules.endurance, flown(1.0)
        if best.energy_j > wish.usable_j:
            raise InputError(
                f"Even with no detour the flight takes {best.energy_j / 3600:.1f} Wh, and the battery less its "
                f"reserve has {wish.usable_j / 3600:.1f}. "
                f"It needs --battery-wh {best.energy_j / 3600 / (1 - wish.reserve) + 0.05:.1f}, "
                "a nearer goal, or a planner that turns less, such as free-risk."
            )
        for _ in range(_SHORTER_TRIES):
            tried = flown((best.endurance + too_long) / 2)
            best, too_long = (tried, too_long) if tried.energy_j <= wish.usable_j else (best, tried.endurance)
    itinerary, _, endurance = best
    predicted = (
        forecast(believed, itinerary.route_m, wish.rules) | wish.rules.aircraft.effort(itinerary.path_m)._asdict()
    )
    return FlightPlan(itinerary, wish.goal.point_m, airspace, believed, predicted, endurance)


def believed_map(grid: ChannelMap, rules: Rules) -> ChannelMap:
    """The estimate in every cell, with `measured` for those that are known."""
    known = grid.known
    estimate_db = Belief(grid, grid.sinr_db, known, rules, make_estimator(rules.estimator)).cells.estimate_db
    serving = None if grid.serving is None else np.where(known, grid.serving, -1)
    unused: dict[str, Any] = dict.fromkeys(("surveyed", "sector_db", "sector_channel", "footprints"))
    return replace(grid, sinr_db=estimate_db.reshape(known.shape), measured=known, serving=serving, **unused)


def _route_m(airspace: Airspace, believed: ChannelMap, policy: Any, ways: tuple[Way, Way], wish: Wish) -> Floats:
    """From the start to the goal, and for a return on to the start, over what the way out has left unmeasured."""
    (first, leaving_m), (last, arriving_m) = ways
    there_m = _through_grid(airspace, believed, policy, first, last, wish.rules)
    if wish.ending != "return":
        return np.vstack([leaving_m, there_m, arriving_m[::-1]])
    known, crossed = believed.known.copy(), cells_along(believed, there_m)
    known.reshape(-1)[crossed.cells[crossed.is_measured]] = True
    back_m = _through_grid(airspace, replace(believed, measured=known), policy, last, first, wish.rules)
    # The aircraft does not land at the goal, so it goes no lower there than it may fly.
    visit_m = (
        arriving_m[1:] if arriving_m[0, 2] < airspace.floor_m[tuple(airspace.column_of(arriving_m[0]))] else arriving_m
    )
    return np.vstack([leaving_m, there_m, visit_m[::-1], visit_m, back_m, leaving_m[::-1]])


def _through_grid(
    airspace: Airspace, believed: ChannelMap, policy: Any, start: Cell, goal: Cell, rules: Rules
) -> Floats:
    """The planner's waypoints, with each leg that cuts too near to something led round it."""
    settings = replace(rules, start=start, goal=goal).as_settings() | {
        "map": believed,
        "mask": believed.known,
        "no_fly": airspace.closed,
    }
    (row,) = run_episode(policy, 0, settings).rows
    cells, points_m = np.array(row["path"]), [believed.centres_m(start)]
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
