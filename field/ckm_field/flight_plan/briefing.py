"""What the pilot is told of a plan, and its files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ckm_field.flight_plan import autopilots, inspection
from ckm_field.flight_plan.exports import FORMAT_VERSION, qgroundcontrol, tables, waypoints
from ckm_field.flight_plan.failsafe import failsafe_of
from ckm_field.flight_plan.fence import fence_of
from ckm_field.flight_plan.heights import LEAST_HEIGHT_M, height_warnings
from ckm_field.flight_plan.mission import NOWHERE_DEG, WAYPOINT, mission_of
from ckm_field.flight_plan.planning import FlightPlan, FlightRequest
from ckm_field.flight_plan.site import Site
from ckm_field.places.footprints import Footprints
from ckm_gym.kit.basics import write_json, write_rows, write_text

MAX_ITEMS = 500
_NEAR_M = 20.0  # Beyond the clearance.


def _over_assumed(site: Site, passed: Any, opening: str) -> list[str]:
    """A sentence, if some ground lies under or near an obstacle whose height or outline is assumed."""
    if site.grid.assumed_footprints is None or not len(site.grid.assumed_footprints):
        return []
    assumed = Footprints.from_rows(site.grid.assumed_footprints)
    away_m = shapely.distance(assumed.polygons, passed)
    if not (count := int((away_m <= site.clearance_m + _NEAR_M).sum())):
        return []
    middle = assumed.polygons[away_m.argmin()].centroid
    height_m = assumed.heights_m[away_m.argmin()]
    return [
        f"{opening} over or near {count:,} obstacle{'s' if count > 1 else ''} of assumed height or outline. The "
        f"nearest, at ({middle.x:z.0f}, {middle.y:z.0f}) m, is taken as {height_m:.4g} m tall. If it is larger, the "
        "plan may be unsafe."
    ]


class Briefing:
    """Making one inspects the mission, so no plan that fails can be written."""

    def __init__(self, plan: FlightPlan, request: FlightRequest, site: Site, warnings: list[str]) -> None:
        airspace = plan.airspace
        anchor_deg = site.grid.anchor_deg or NOWHERE_DEG
        stands_m = request.start.stands_m or 0.0
        self._plan = plan
        self._request = request
        self._site = site
        ground = airspace.ground
        self._mission = mission_of(plan.itinerary, ground, anchor_deg)
        self._track = inspection.fly(self._mission, anchor_deg, ground, request.start)
        inspection.inspect(
            self._track, inspection.Demands(ground, airspace.volumes, airspace.band, airspace.clearance_m, stands_m)
        )
        self._above = "sea level" if ground.is_sea_level else "take-off"
        below_m = self._track.ground_m if ground.is_located else plan.itinerary.waypoints_m[:, 2].min()
        self._highest_above_m = float(np.max(self._track.altitude_m - below_m))
        self._fence = fence_of(site.zones, plan.itinerary.route_m, airspace.clearance_m)
        self._failsafe = failsafe_of(plan.itinerary, airspace)
        has_fence = bool(self._fence.polygons or self._fence.circles)
        self._checklist = autopilots.checklist(
            self._failsafe.clear_m, has_fence, request.rules.aircraft, request.acceleration_m_s2
        )
        route = shapely.LineString(plan.itinerary.route_m[:, :2])
        over = _over_assumed(site, route, "The route passes")
        self._doubt = over + self._past_the_terrain()
        self.warnings = [
            *self._doubt,
            *site.warnings,
            *warnings,
            *height_warnings(plan.believed, ground, airspace.band, self._highest_above_m),
            *self._failsafe.warnings,
            *([] if over else _over_assumed(site, self._failsafe.swept, "The way home after a lost link passes")),
            *self._about_the_time_out(),
            *self._fence.warnings,
            *self._about_the_mission(),
        ]

    @property
    def prediction(self) -> str:
        """The forecast in two lines."""
        return (
            "Predicted: T = {distance_m:,.0f} m, O = {outage_m:,.0f} m on the estimate, M = {measured:,} cells\n"
            "Outage: {expected_outage_m:,.0f} m expected, {outage_interval_m[0]:,.0f} to {outage_interval_m[1]:,.0f} m "
            "in 90% of draws; over {tolerated_outage_m:g} m without a break in {long_outage_probability:.0%}"
        ).format(**self._plan.forecast)

    def lines(self) -> list[str]:
        """The plan in words."""
        plan = self._plan
        forecast = self._plan.forecast
        heights_m = self._plan.itinerary.route_m[:, 2]
        datum = "sea level" if plan.airspace.ground.is_sea_level else "the ground"
        told_m = [item.altitude_m for item in self._mission.items if item.command == WAYPOINT]
        told = f"; the mission says {min(told_m):z.0f} to {max(told_m):z.0f} m above take-off"
        is_shifted = self._above == "take-off" and (
            plan.airspace.ground.is_followed or bool(self._request.start.stands_m)
        )
        ending = {"hover": "hovers at the goal", "land": "lands at the goal", "return": "returns and lands"}
        far = "{far_share:.0%} of the route lies more than {far_m:g} m from any measurement".format(**forecast)
        modelled = "; but the map was built by a model, whose values count as measurements here"
        return [
            *(f"Check first: {text}" for text in self._doubt),
            self.prediction,
            f"Heights: {heights_m.min():z.0f} to {heights_m.max():z.0f} m above {datum}{told if is_shifted else ''}",
            f"Flight: {forecast['time_s']:,.0f} s and {forecast['energy_j'] / 3600:.1f} Wh at "
            f"{plan.itinerary.speed_m_s:g} m/s; it {ending[plan.itinerary.ending]}",
            f"Support: {far}{'' if plan.believed.masts is None else modelled}",
            *self._for_the_autopilot(),
            "Set before you fly:",
            *(f"  [ ] {check.line()}" for check in self._checklist),
            *(f"Assumed: {text}" for text in self._site.assumptions if text not in self._site.warnings),
        ]

    def _for_the_autopilot(self) -> Iterator[str]:
        forecast = self._plan.forecast
        room_m = self._request.start.within_m
        yield f"Take-off: stand {f'within {room_m:g} m of' if room_m else 'exactly at'} --start"
        if not self._failsafe.has_obstacles:
            yield (
                "Lost link: the map has no buildings, so the return height rests on no data about them. Set it above "
                "everything around the route"
            )
        elif self._failsafe.clear_m is not None:
            yield f"Lost link: a straight return to home is clear from {self._failsafe.clear_m:g} m above take-off"
        defaults = " and ".join(f"{seconds:g} s by {name}" for name, seconds in autopilots.TIMEOUTS_S.items())
        yield (
            f"Longest outage: {forecast['longest_outage_s']:.0f} s expected, and up to "
            f"{forecast['longest_outage_interval_s'][1]:.0f} s; the failsafe's usual time-out is {defaults}"
        )
        if self._plan.believed.anchor_deg is not None:
            count = len(self._fence.polygons) + len(self._fence.circles)
            yield (
                f"Geofence: {count or 'no'} area{'' if count == 1 else 's'}. Uploading flight.plan replaces the "
                f"aircraft's own fence{'; flight.waypoints holds none' if count else ' with none'}"
            )

    def _past_the_terrain(self) -> list[str]:
        terrain = self._site.ground.terrain
        track = self._track
        if terrain is None or (is_known := terrain.is_known(track.x_m, track.y_m)).all():
            return []
        return [
            f"At {track.place(int(is_known.argmin()))} the route is up to a pixel past the edge of {terrain.name}. The "
            "ground is level at that edge, and is assumed to stay so. Add the next tile to --terrain to be sure."
        ]

    def _about_the_time_out(self) -> list[str]:
        expected_s, (_, likely_s) = (
            self._plan.forecast[key] for key in ("longest_outage_s", "longest_outage_interval_s")
        )
        passed = [f"{name} of {seconds:g} s" for name, seconds in autopilots.TIMEOUTS_S.items() if likely_s > seconds]
        return [
            f"The link may be lost for {likely_s:.0f} s on end ({expected_s:.0f} s expected), which is over the usual "
            f"time-out: {' and '.join(passed)}. With the failsafe on, the aircraft would then break off. Raise "
            "that, or let it continue."
        ][: len(passed)]

    def write(self, folder: Path, provenance: dict[str, Any]) -> list[str]:
        """Returns the files' names. The geographic ones need an anchor."""
        from ckm_field.flight_plan.exports.picture import picture_of
        from ckm_gym.kit.plotting import save_figure

        plan = self._plan
        rows = tables.rows_of(self._plan, self._mission)
        documents = dict[str, Any]()
        picture = picture_of(plan, self._track, self._site.zones, self._request.rules.threshold_db, self.prediction)
        if plan.believed.anchor_deg is not None:
            documents["flight.geojson"] = tables.geojson_of(rows, plan.forecast, self._above)
            documents["flight.plan"] = qgroundcontrol.plan_of(self._mission, self._fence, plan.believed.anchor_deg)
            documents["flight.waypoints"] = waypoints.waypoints_of(self._mission)
        documents["summary.json"] = self._summary() | provenance
        save_figure(picture, folder / "flight.png")
        write_rows(folder / "flight.csv", rows)
        for name, content in documents.items():
            (write_text if isinstance(content, str) else write_json)(folder / name, content)
        return ["flight.csv", "flight.png", *documents]

    def _summary(self) -> dict[str, Any]:
        plan = self._plan
        airspace = self._plan.airspace
        heights_m = self._plan.itinerary.route_m[:, 2].round(3)
        heights = {
            "above": self._above,
            "map_datum": plan.believed.datum,
            "ground_m": float(self._track.ground_m[0]) if airspace.ground.has_elevation else None,
            "take_off_m": self._request.start.stands_m,
            "lowest_m": heights_m.min(),
            "highest_m": heights_m.max(),
            "highest_above_ground_m": round(self._highest_above_m, 2) if airspace.ground.is_located else None,
            "floor_m": airspace.band.floor_m,
            "ceiling_m": airspace.band.ceiling_m,
        }
        flight: dict[str, Any] = {
            "end": plan.itinerary.ending,
            "clearance_m": airspace.clearance_m,
            "endurance": plan.endurance,
        }
        flight |= {"stand_within_m": self._request.start.within_m, "waypoint_radius_m": autopilots.WAYPOINT_RADIUS_M}
        clear_m = self._failsafe.clear_m
        failsafe = {
            "return_height_m": None if clear_m is None else max(autopilots.return_heights_m(clear_m)),
            "clear_from_m": clear_m if self._failsafe.has_obstacles else None,
            "parameters": autopilots.parameters_of(self._checklist),
            "longest_outage_s": plan.forecast["longest_outage_s"],
            "usual_timeouts_s": autopilots.TIMEOUTS_S,
        }
        named = {"predicted": plan.forecast, "heights": heights, "flight": flight, "failsafe": failsafe}
        said = {"warnings": self.warnings, "assumptions": self._site.assumptions}
        return {"format_version": FORMAT_VERSION} | named | said

    def _about_the_mission(self) -> list[str]:
        plan = self._plan
        itinerary = self._plan.itinerary
        found = []
        route = shapely.LineString(itinerary.route_m[:, :2])
        for name in dict.fromkeys(
            zone.name for zone in self._site.zones if zone.only_informs and zone.shape.intersects(route)
        ):
            found.append(f"The route crosses the zone {name}, which only informs. Read its notice.")
        if plan.endurance < self._request.rules.endurance:
            found.append(f"To fit the battery, --endurance is shortened to {plan.endurance:.2f}.")
        if plan.believed.anchor_deg is None:
            return [
                *found,
                "The map has no geographic reference, so there is no .geojson, .plan or .waypoints. "
                "Add --anchor LAT LON for them.",
            ]
        if (
            itinerary.ending == "hover"
            and itinerary.waypoints_m[-1, 2] > plan.airspace.ground.altitudes_m(itinerary.route_m[-1:])[0] + 1e-3
        ):
            found.append(
                f"The mission ends hovering up to {LEAST_HEIGHT_M:g} m above the ground at the goal. See --end land."
            )
        if len(self._mission.items) > MAX_ITEMS:
            found.append(
                f"The mission has {len(self._mission.items):,} items, and many autopilots hold only {MAX_ITEMS}. Use "
                "--mu2 0, a lower --endurance or larger cells, or split the flight."
            )
        if not plan.airspace.ground.has_elevation:
            found.append(
                "The mission files need the home position's height above sea level, which is unknown, and hold "
                f"{self._mission.home_m:g} m. The aircraft sets its own when it arms; "
                "for a true profile, give --ground-m."
            )
        return found
