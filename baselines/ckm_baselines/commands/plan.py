"""`ckm-plan`."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import tyro

from ckm_baselines.flight_plan.heights import HeightFlags, band_for, end_in, height_warnings
from ckm_baselines.flight_plan.planning import locate, plan_flight
from ckm_baselines.policies import parse_policies, try_out
from ckm_baselines.provenance import command_line, described, versions
from ckm_gym import InputError, load_map
from ckm_gym.referee import Rules, threshold_warnings
from ckm_gym.toolkit import (
    Settings,
    friendly_errors,
    parse_assignments,
    parse_flags,
    reject_unknown,
    require_vacant,
    warn,
)

_RULES = ("threshold_db", "mu1", "mu2", "endurance", "measurement_noise_db")
_FURTHER_RULES = {"estimator", "neighbours", "handover_cost", "long_outage_cost", "tolerated_outage_m"}
_NOTICED_SHIFT_M = 2.0


@dataclass(frozen=True)
class Flags(Settings):
    """Plan the next real flight from the cells of a map that were measured."""

    map: tyro.conf.Positional[Path]
    """The map file."""
    start: tuple[float, ...]
    """In metres, as `ckm-map show` gives them, or LAT LON HEIGHT with --degrees."""
    goal: tuple[float, ...]
    """As --start."""
    degrees: bool = False
    """The start and the goal are latitude and longitude."""
    planner: str = "spp-risk"
    """Any policy but the oracles, written as for ckm-eval."""
    estimator: str | None = None
    """What fills in the map: local Kriging (the default), pretrained, a belief's run folder or file.py:Class."""
    threshold_db: float = Rules.threshold_db
    """SINR below this is outage."""
    mu1: float = Rules.mu1
    """Weight of outage."""
    mu2: float = Rules.mu2
    """Weight of newly measured cells."""
    endurance: float = Rules.endurance
    """The longest flight, as a multiple of the shortest lattice route."""
    measurement_noise_db: float = Rules.measurement_noise_db
    """Standard deviation of the readings' error."""
    env: tuple[str, ...] = ()
    """Further settings: handover_cost, long_outage_cost, tolerated_outage_m or neighbours."""
    anchor: tuple[float, float] | None = None
    """Latitude and longitude of x = y = 0 m, for a map that has no geographic reference."""
    out: Path | None = None
    """The folder to write (default reports/plan-DATE-TIME)."""
    heights: HeightFlags = field(default_factory=HeightFlags)

    def settings(self) -> dict[str, Any]:
        """The mission's settings that were given."""
        further = parse_assignments(self.env) | ({"estimator": self.estimator} if self.estimator else {})
        reject_unknown(further, _FURTHER_RULES)
        return {name: getattr(self, name) for name in _RULES} | further


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    arguments = sys.argv[1:] if arguments is None else arguments
    with friendly_errors():
        flags = parse_flags(Flags, arguments)
        out = flags.out or Path("reports", f"plan-{datetime.now():%Y%m%d-%H%M%S}")
        require_vacant(out)
        channel_map = flags.heights.applied_to(load_map(flags.map))
        channel_map = replace(channel_map, anchor_deg=flags.anchor or channel_map.anchor_deg)
        ends = {name: locate(name, getattr(flags, name), channel_map, flags.degrees) for name in ("start", "goal")}
        band = band_for(channel_map, flags.heights, (ends["start"][0], ends["goal"][0]))
        start, goal = (end_in(band, name, *end, flags.heights) for name, end in ends.items())
        spec, *others = parse_policies([flags.planner])
        if others:
            raise InputError(f"{flags.planner} holds several runs. Choose one of its folders.")
        try_out([spec], flags.settings())
        policy, settings = spec.build(flags.settings())
        rules = Rules(rounds=1, start=start, goal=goal, outage_model="exact", **settings)
        plan = plan_flight(channel_map, policy, rules, band)

        from ckm_baselines.flight_plan.export import write_plan

        provenance = {
            "command": command_line("ckm-plan", arguments),
            "mission": described(rules.as_settings()),
            "versions": versions(),
        }
        doubts = height_warnings(channel_map, plan.points_m, band) + threshold_warnings(
            plan.believed, rules.threshold_db
        )
        for (name, (_, asked_m)), flown_m in zip(ends.items(), plan.points_m[[0, -1], 2], strict=True):
            if abs(flown_m - asked_m) > _NOTICED_SHIFT_M:
                doubts.append(f"The {name} is moved from {asked_m:g} m to the middle of a layer, at {flown_m:.0f} m.")
        names, doubts = write_plan(plan, out, rules.threshold_db, doubts, provenance)
        print(
            plan.describe(),
            plan.describe_heights(),
            plan.describe_support(),
            f"Wrote {', '.join(names)} in {out}",
            sep="\n",
        )
        print("The plan avoids only the map's blocked cells. Check terrain, obstacles and airspace before flying.")
        for message in doubts:
            warn(message)
