"""`ckm-plan`."""

import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path

import tyro

from ckm_baselines.flight_plan.planning import locate, plan_flight
from ckm_baselines.policies import parse_policies
from ckm_baselines.provenance import command_line, versions
from ckm_gym.commands.shared import FLAT_FLAGS, friendly_errors, warn
from ckm_gym.flight.rules import Rules
from ckm_gym.maps.checks import threshold_warnings
from ckm_gym.maps.file import load_map
from ckm_gym.support.errors import InputError
from ckm_gym.support.files import require_vacant
from ckm_gym.support.settings import Settings

_LOW_M = 10


@dataclass(frozen=True)
class Flags(Settings):
    """Plan the next real flight from the cells of a map that were measured."""

    map: tyro.conf.Positional[Path]
    start: tuple[float, ...]
    """X Y HEIGHT in metres, as `ckm-map show` gives them, or LAT LON HEIGHT with --degrees."""
    goal: tuple[float, ...]
    """As --start."""
    degrees: bool = False
    """The start and the goal are latitude and longitude."""
    planner: str = "spp-risk"
    """Any policy but oracle, written as for ckm-eval."""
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
    anchor: tuple[float, float] | None = None
    """Latitude and longitude of x = y = 0 m, for a map that has no geographic reference."""
    sea_level: bool = False
    """The map's heights are above sea level, not above the take-off point."""
    out: Path | None = None
    """The folder to write (default reports/plan-DATE-TIME)."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    arguments = sys.argv[1:] if arguments is None else arguments
    with friendly_errors():
        flags = tyro.cli(Flags, args=arguments, config=FLAT_FLAGS)
        out = flags.out or Path("reports", f"plan-{datetime.now():%Y%m%d-%H%M%S}")
        require_vacant(out)
        channel_map = load_map(flags.map)
        channel_map = replace(channel_map, anchor_deg=flags.anchor or channel_map.anchor_deg)
        start, goal = (locate(name, getattr(flags, name), channel_map, flags.degrees) for name in ("start", "goal"))
        given = {
            name: getattr(flags, name) for name in ("threshold_db", "mu1", "mu2", "endurance", "measurement_noise_db")
        }
        rules = Rules(rounds=1, start=start, goal=goal, **given)
        spec, *others = parse_policies([flags.planner])
        if others:
            raise InputError(f"{flags.planner} holds several runs. Choose one of its folders.")
        plan = plan_flight(channel_map, spec.build(), rules)

        from ckm_baselines.flight_plan.export import write_plan

        provenance = {"command": command_line("ckm-plan", arguments), "mission": asdict(rules), "versions": versions()}
        names = write_plan(plan, out, rules.threshold_db, flags.sea_level, provenance)
        heights_m = channel_map.centres_m(plan.cells)[:, 2]
        print(plan.describe())
        print(
            f"Heights: {heights_m.min():.0f} to {heights_m.max():.0f} m above "
            f"{'sea level' if flags.sea_level else 'the take-off point'}"
        )
        print(f"Wrote {', '.join(names)} in {out}")
        print(
            "The plan avoids only the map's blocked cells. Check terrain, obstacles and airspace before flying.",
            flush=True,
        )
        for message in threshold_warnings(plan.believed, rules.threshold_db):
            warn(message)
        if channel_map.anchor_deg is None:
            warn(
                "The map has no geographic reference, so there is no .geojson or .plan. Add --anchor LAT LON for them."
            )
        if heights_m.min() < _LOW_M:
            warn(
                f"The flight goes below {_LOW_M} m. If the map was imported without heights, import it with --height-m."
            )
