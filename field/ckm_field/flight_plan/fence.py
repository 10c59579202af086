"""The geofence: the zones near a route, as areas to keep out of, in as few points as an autopilot stores."""

import heapq
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from ckm_field.flight_plan.autopilots import FENCE_MARGIN_M, MOST_FENCE_POINTS
from ckm_field.places.zones import Zone
from ckm_gym.kit.basics import Floats

NEARBY_M = 500.0  # Zones this near to the route are fenced.
WHOLE_M = 1000.0  # They are cut this far from it.
_FEW_CORNERS = 4
_MANY_CORNERS = 400


class Fence(NamedTuple):
    """In the map's metres. A circle is x, y and radius, and takes one point."""

    polygons: list[Floats]
    circles: list[tuple[float, float, float]]
    warnings: list[str]


def fence_of(zones: Sequence[Zone], route_m: Floats, clearance_m: float) -> Fence:
    """It has no heights and no holes, so it can hold no zone that the route passes over, under, within or close by."""
    route = shapely.LineString(route_m[:, :2])
    margin_m = max(clearance_m - 0.01, FENCE_MARGIN_M)
    window = shapely.box(*np.add(route.bounds, (-WHOLE_M, -WHOLE_M, WHOLE_M, WHOLE_M)))
    shapely.prepare(route)
    near = [zone for zone in zones if not zone.only_informs and shapely.dwithin(route, zone.shape, NEARBY_M)]
    fitting = list[tuple[Zone, list[Any]]]()
    too_near = list[str]()
    too_many = list[str]()
    for zone in sorted(near, key=lambda zone: route.distance(zone.shape)):
        parts = shapely.get_parts(zone.shape.intersection(window))
        outlines = [shapely.Polygon(part.exterior) for part in parts if part.area]
        if shapely.dwithin(route, zone.shape if zone.circle_m else outlines, margin_m).any():
            too_near.append(zone.name)
        elif _least_points([*fitting, (zone, outlines)]) > MOST_FENCE_POINTS:
            too_many.append(zone.name)
        else:
            fitting.append((zone, outlines))
    while True:
        circles = [zone.circle_m for zone, _ in fitting if zone.circle_m]
        outlines = [piece for zone, pieces in fitting if not zone.circle_m for piece in pieces]
        if (polygons := _with_few_corners(outlines, MOST_FENCE_POINTS - len(circles), route, margin_m)) is not None:
            break
        too_many.append(fitting.pop()[0].name)
    reasons = {
        f"the route passes over, under or within {margin_m:.0f} m of them, and a fence has no heights": too_near,
        f"an autopilot stores only {MOST_FENCE_POINTS} points": too_many,
    }
    warnings = [
        f"These zones are not in the geofence, since {reason}: {', '.join(names[:5])}"
        + (f" and {len(names) - 5} more" if len(names) > 5 else "")
        + ". The route stays out of them."
        for reason, listed in reasons.items()
        if (names := list(dict.fromkeys(listed)))
    ]
    return Fence(polygons, circles, warnings)


def _least_points(zones: list[tuple[Zone, list[Any]]]) -> int:
    return sum(1 if zone.circle_m else _FEW_CORNERS * len(outlines) for zone, outlines in zones)


class _Ring:
    """An outline, anticlockwise, that only grows as it loses corners."""

    def __init__(self, outline: Any, route: Any, margin_m: float) -> None:
        self._route = route
        self._margin_m = margin_m
        self._outline = outline
        slack_m = 0.01
        lighter = outline.simplify(0.002)
        while len(lighter.exterior.coords) > _MANY_CORNERS:
            wider = shapely.Polygon(outline.buffer(slack_m, join_style="mitre").exterior).simplify(0.9 * slack_m)
            if shapely.dwithin(route, wider, margin_m):
                break
            lighter = wider
            slack_m = 2 * slack_m
        self.corners: Floats = shapely.get_coordinates(shapely.orient_polygons(lighter).exterior)[:-1]

    def cheapest_step(self) -> tuple[float, Floats] | None:
        """The least area that takes a corner away, and the corners then.

        An inward corner is cut across. A side between two outward ones gives way to its neighbours, drawn on to meet.
        """
        if len(self.corners) <= _FEW_CORNERS:
            return None
        before, here, after, next_after = (np.roll(self.corners, shift, axis=0) for shift in (1, 0, -1, -2))
        into = here - before
        side = after - here
        onward = next_after - after
        is_inward = _cross(into, side) <= 0
        closing = _cross(into, onward)
        with np.errstate(divide="ignore", invalid="ignore"):
            apex = here + into * (_cross(side, onward) / closing)[:, None]
            triangles = np.stack([np.where(is_inward[:, None], before, apex), here, after], axis=1)
            areas = np.abs(_cross(here - triangles[:, 0], side)) / 2
        areas[~is_inward & ((closing <= 1e-9) | (_cross(side, onward) <= 0))] = np.inf
        for n in np.argsort(areas)[: np.isfinite(areas).sum()].tolist():
            corners = self.corners.copy()
            corners[(n + 1) % len(corners)] = after[n] if is_inward[n] else apex[n]
            corners = np.delete(corners, n, axis=0)
            is_clear = not shapely.dwithin(self._route, shapely.Polygon(triangles[n]), self._margin_m)
            if is_clear and shapely.LinearRing(corners).is_simple:
                return float(areas[n]), corners
        return None

    def holds_its_outline(self) -> bool:
        """A last check."""
        return bool(shapely.Polygon(self.corners).buffer(0.01).covers(self._outline))


def _cross(first: Floats, other: Floats) -> Floats:
    return first[:, 0] * other[:, 1] - first[:, 1] * other[:, 0]


def _with_few_corners(outlines: list[Any], most: int, route: Any, margin_m: float) -> list[Floats] | None:
    """Polygons that hold the outlines and keep their distance from the route; None if that takes too many corners."""
    rings = [_Ring(outline, route, margin_m) for outline in outlines]
    steps = list[tuple[float, int, Floats]]()

    def offer(n: int) -> None:
        if step := rings[n].cheapest_step():
            heapq.heappush(steps, (step[0], n, step[1]))

    for n in range(len(rings)):
        offer(n)
    for _ in range(sum(len(ring.corners) for ring in rings) - most):
        if not steps:
            return None
        _, n, corners = heapq.heappop(steps)
        rings[n].corners = corners
        offer(n)
    return [ring.corners for ring in rings] if all(ring.holds_its_outline() for ring in rings) else None
