"""`ckm-plan`."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import tyro

from ckm_baselines.policies.adapters import Policy
from ckm_baselines.policies.spec import parse_policies, try_out
from ckm_baselines.provenance import command_line, described, versions
from ckm_field.flight_plan.autopilots import ACCELERATION_M_S2, VERTICAL_SPEEDS
from ckm_field.flight_plan.briefing import Briefing
from ckm_field.flight_plan.dynamics import following_the_weight
from ckm_field.flight_plan.ends import End, UnusableEnd
from ckm_field.flight_plan.heights import HeightFlags
from ckm_field.flight_plan.itinerary import Ending
from ckm_field.flight_plan.planning import FlightRequest, plan_flight
from ckm_field.flight_plan.settling import Settled, nearest_usable, settle
from ckm_field.flight_plan.site import Site, read_site
from ckm_gym import InputError
from ckm_gym.kit.basics import (
    Settings,
    field_names,
    friendly_errors,
    new_folder,
    parse_assignments,
    parse_flags,
    reject_unknown,
    require_vacant,
    warn,
    within,
)
from ckm_gym.kit.maps import threshold_warnings
from ckm_gym.kit.tasks import Rules, Task

_RULES = ("threshold_db", "mu1", "mu2", "endurance", "measurement_noise_db", "speed_m_s")
_FURTHER_RULES = {"estimator", "neighbours", "handover_cost", "long_outage_cost", "tolerated_outage_m"}
_FURTHER_RULES |= {"cost", "outage_limit_m", "violation_cost", "mse_weight", "reward_fading", "rician_k_db"}
_FURTHER_RULES |= field_names(Rules().aircraft) - set(_RULES)


@dataclass(frozen=True)
class Flags(Settings):
    """Plan the next real flight from the cells of a map that were measured."""

    map: tyro.conf.Positional[Path]
    """The map file."""
    start: tuple[float, ...]
    """In metres, as `ckm-map show` gives them, or LAT LON HEIGHT with --degrees. Without a height, one is chosen."""
    goal: tuple[float, ...]
    """As --start."""
    degrees: bool = False
    """The start and the goal are latitude and longitude."""
    end: Ending = "hover"
    """Hover at the goal, land there, or return to the start and land."""
    clearance_m: float = within(5.0, 0, 1000)
    """The least distance from every building, mast and zone."""
    take_off_m: float = within(0.0, 0, 1000)
    """The height above the ground of the roof that the aircraft stands on at the start."""
    terrain: tuple[Path, ...] = ()
    """The ground's elevation above sea level: one or more GeoTIFF or .hgt tiles."""
    zones: tuple[Path, ...] = ()
    """Files of zones to keep out of: GeoJSON, KML, ED-318, ED-269, OpenAIP, OpenAir or the FAA's facility maps."""
    speed_m_s: float = Rules().aircraft.speed_m_s
    """Speed over the ground."""
    acceleration_m_s2: float = within(ACCELERATION_M_S2, 0, 50, above=True)
    """How hard the aircraft speeds up and brakes, for the flight's time and energy."""
    battery_wh: float | None = within(None, 0, above=True)
    """The battery's energy. Turns and climbs are then priced, and the flight is shortened to fit it."""
    reserve: float = within(0.2, 0, 0.95)
    """The share of the battery that is left at the end."""
    planner: str = "spp-aware"
    """Any policy but the oracles, written as for ckm-eval."""
    estimator: str | None = None
    """What fills in the map: local (the default), fitted, blend, pretrained, a run folder or file.py:Class."""
    threshold_db: float = Rules.threshold_db
    """SINR below this is outage."""
    mu1: float = Rules.mu1
    """Weight of outage."""
    mu2: float = Rules.mu2
    """Weight of newly measured cells."""
    endurance: float = Rules.endurance
    """The longest flight, as a multiple of the shortest lattice route."""
    measurement_noise_db: float = Rules.measurement_noise_db
    """How far to trust the readings: the standard deviation of a measured cell's error."""
    env: tuple[str, ...] = ()
    """Further settings: those of the objective, such as outage_limit_m; neighbours; or the aircraft's."""
    anchor: tuple[float, float] | None = None
    """Latitude and longitude of x = y = 0 m, for a map that has no geographic reference."""
    out: Path | None = None
    """The folder to write (default reports/plan-DATE-TIME)."""
    heights: HeightFlags = field(default_factory=HeightFlags)

    def settings(self) -> dict[str, Any]:
        """The mission's settings that were given."""
        further = parse_assignments(self.env) | ({"estimator": self.estimator} if self.estimator else {})
        reject_unknown(further, _FURTHER_RULES)
        flagged = {name: getattr(self, name) for name in _RULES} | ({"cost": "energy"} if self.battery_wh else {})
        return following_the_weight(VERTICAL_SPEEDS | flagged | further)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    arguments = sys.argv[1:] if arguments is None else arguments
    with friendly_errors():
        flags = parse_flags(Flags, _with_the_map_first(arguments))
        out = flags.out or Path("reports", f"plan-{datetime.now():%Y%m%d-%H%M%S}")
        require_vacant(out)
        policy, rules = _planner(flags)
        site = read_site(flags.map, flags.terrain, flags.zones, flags.anchor, flags.heights, flags.clearance_m)
        try:
            airspace, start, goal, ways, warnings = _settled(site, flags, arguments)
            request = FlightRequest(
                start, goal, flags.end, rules, flags.battery_wh, flags.reserve, flags.acceleration_m_s2
            )
            warnings += threshold_warnings(site.grid, rules.threshold_db)
            briefing = Briefing(plan_flight(airspace, ways, policy, request), request, site, warnings)
        except InputError:
            for message in site.warnings:  # They may be why.
                warn(message)
            raise
        provenance = {
            "command": command_line("ckm-plan", arguments),
            "mission": described(request.rules.as_settings() | {"start": flags.start, "goal": flags.goal}),
            "versions": versions(),
        }
        with new_folder(out) as folder:
            names = briefing.write(folder, provenance)
        print(*briefing.lines(), f"Wrote {', '.join(names)} in {out}", sep="\n")
        unknown = [
            "wires",
            "trees",
            "cranes",
            *(["terrain"] if not flags.terrain else []),
            *(["zones"] if not flags.zones else []),
        ]
        print(f"The plan knows nothing of {', '.join(unknown)} or whatever else the map lacks. Check it before flying.")
        for message in briefing.warnings:
            warn(message)


def _with_the_map_first(arguments: Sequence[str]) -> list[str]:
    """In `--terrain dem.tif site.npz`, the last word is the map."""
    words = list(arguments)
    flag = ""
    for n, word in enumerate(words):
        flag = word.partition("=")[0] if word.startswith("--") else flag
        if flag == "--terrain" and word.lower().endswith(".npz"):
            return [words.pop(n), *words]
    return words


def _planner(flags: Flags) -> tuple[Policy, Rules]:
    spec, *others = parse_policies([flags.planner])
    if others:
        raise InputError(f"{flags.planner} holds several runs. Choose one of its folders.")
    task = Task(flags.settings() | {"rounds": 1, "outage_model": "exact"})
    try_out([spec], task)
    policy, task = spec.build(task)
    if policy.is_oracle:
        raise InputError("An oracle needs the true map, which a real flight does not have. Choose another --planner.")
    return policy, task.rules


def _settled(site: Site, flags: Flags, arguments: Sequence[str]) -> Settled:
    """A refusal ends with the command for the nearest ends that can be used."""
    start = End.given("start", flags.start, flags.take_off_m, site.grid, flags.degrees)
    goal = End.given("goal", flags.goal, 0.0 if flags.end == "land" else None, site.grid, flags.degrees)
    try:
        return settle(site, start, goal)
    except UnusableEnd as fault:
        if (usable := nearest_usable(site, start, goal)) is None:
            raise
        words = list(arguments)
        for old, new in zip((start, goal), usable, strict=True):
            if new.typed(site.grid) != old.typed(site.grid):
                words = [*_without(words, new.name), f"--{new.name}", *new.typed(site.grid)]
        words = words if usable[0].stands_m == start.stands_m else _without(words, "take-off-m")
        raise InputError(
            f"{fault} With the nearest ends that can be used:\n  {command_line('ckm-plan', words)}"
        ) from fault


def _without(words: list[str], name: str) -> list[str]:
    """A command's words, less a flag and its numbers."""
    kept = []
    is_its = False
    for word in words:
        is_flag = word.partition("=")[0].replace("_", "-") == f"--{name}"
        is_its = is_flag or (is_its and bool(re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", word, re.I)))
        kept += [] if is_its else [word]
    return kept
