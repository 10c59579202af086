"""What the heights of some logs are measured from, and bringing them to one datum."""

import numpy as np

from ckm_gym.importers import columns
from ckm_gym.importers.logs.reading import Log
from ckm_gym.importers.options import ImportOptions
from ckm_gym.maps.channel_map import DATUM_WORDS, ChannelMap, Datum
from ckm_gym.support.errors import InputError

_GROUND = {"agl", "ground", "rel", "relative", "takeoff", "ato", "home", "launch"}
_SEA_LEVEL = {"msl", "amsl", "asl", "masl", "sea", "sealevel", "orthometric", "absolute", "abs"}
_ELLIPSOID = {"hae", "ellipsoid", "ellipsoidal", "wgs"}
_NEAR_M = 100.0  # Heights with no datum take that of others which come this near to them.
_TOO_HIGH_M, _RAISED_M, _CLIMB_M = 150.0, 20.0, 15.0


def one_datum(logs: list[Log], options: ImportOptions, into: ChannelMap | None) -> tuple[Datum, float | None]:
    """Shift the logs' heights where that is needed. Returns the map's datum, and the ground's elevation."""
    own, flag = [_named(log, options) for log in logs], options.given_datum
    if flag and "unknown" not in own and flag not in own:
        raise InputError(
            f"The heading {logs[0].height_heading!r} in {logs[0].rows.path.name} says {DATUM_WORDS[own[0]]}, but a "
            f"flag says {DATUM_WORDS[flag]}. Leave the flag out."
        )
    own = [flag or datum if datum == "unknown" else datum for datum in own]
    ground_m = into.with_heights(None, options.ground_m).ground_m if into else options.ground_m
    spans = [
        (log.rows.path.name, datum, log.rows["height"])
        for log, datum in zip(logs, own, strict=True)
        if len(log.rows) and log.has_height
    ]
    if into is not None:
        spans.insert(0, ("the map", into.datum, np.array([into.height_m(0), into.height_m(into.shape[2] - 1)])))
    named = {datum: name for name, datum, _ in reversed(spans) if datum != "unknown"}
    if len(named) > 1 and ground_m is None:
        raise InputError(
            f"The datums differ: the heights of {named['ground']} are above ground, and those of {named['sea-level']} "
            "above sea level. Give the ground's elevation with --ground-m."
        )
    target: Datum = (
        into.datum
        if into and into.datum != "unknown"
        else "ground"
        if "ground" in named
        else next(iter(named), flag or "unknown")
    )
    shifts = {
        datum: 0.0 if datum in (target, "unknown") else (ground_m or 0.0) * (1 if datum == "ground" else -1)
        for datum in DATUM_WORDS
    }
    sure = [heights + shifts[datum] for _, datum, heights in spans if datum != "unknown"]
    for name, _, heights in (span for span in spans if sure and span[1] == "unknown"):
        if not min(map(np.min, sure)) - _NEAR_M <= np.median(heights) <= max(map(np.max, sure)) + _NEAR_M:
            raise InputError(
                f"The datums seem to differ: {name} does not say what its heights of about {np.median(heights):.0f} m "
                f"are above, and the others, {DATUM_WORDS[target]}, are about {np.median(sure[0]):.0f} m. Give --datum "
                "and --ground-m."
            )
    for log, datum in zip(logs, own, strict=True):
        log.rows.data["height"] = log.rows["height"] + shifts[datum]
        if datum == "unknown" and log.height_heading and target != "sea-level" and _looks_like_sea_level(log):
            log.rows.warnings.append(
                f"{log.height_heading!r} is never below {log.rows['height'].min():.0f} m, which looks like height "
                "above sea level. If it is, add --datum sea-level, or plans will fly that far above the take-off "
                "point; if not, --datum ground."
            )
    return target, ground_m


def _named(log: Log, options: ImportOptions) -> Datum:
    found = columns.words(log.height_heading or "")
    if found & _ELLIPSOID and not options.given_datum:
        raise InputError(
            f"{log.height_heading!r} in {log.rows.path.name} is above the ellipsoid, which lies up to 100 m from sea "
            "level. Choose another --height-column; or convert it, and say to what with --datum."
        )
    return "sea-level" if found & _SEA_LEVEL else "ground" if found & _GROUND or {"take", "off"} <= found else "unknown"


def _looks_like_sea_level(log: Log) -> bool:
    """Very high throughout, or with a take-off from well above zero."""
    rows = log.rows
    if not len(rows):
        return False
    heights_m, near = rows["height"], 1e-4 if rows.geographic else 10.0
    over_start = heights_m[(np.abs(rows["x"] - rows["x"][0]) < near) & (np.abs(rows["y"] - rows["y"][0]) < near)]
    climbs = (
        heights_m[0] < heights_m.min() + 2
        and len(np.unique(over_start[over_start < heights_m[0] + _CLIMB_M].round())) > 3
    )
    return bool(
        np.quantile(heights_m, 0.02) > _TOO_HIGH_M
        or (heights_m.min() > _RAISED_M and climbs and np.ptp(over_start) > _CLIMB_M)
    )
