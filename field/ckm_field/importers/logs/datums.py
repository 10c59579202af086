"""What the heights of some logs are measured from, and bringing them to one datum."""

import numpy as np

from ckm_field.importers.logs.reading import Log
from ckm_field.importers.options import ImportOptions
from ckm_field.readers import columns
from ckm_gym import ChannelMap, InputError
from ckm_gym.kit.maps import DATUM_WORDS, Datum

_GROUND = {"agl", "ground", "rel", "relative", "takeoff", "ato", "home", "launch"}
_SEA_LEVEL = {"msl", "amsl", "asl", "masl", "sea", "sealevel", "orthometric", "absolute", "abs"}
_ELLIPSOID = {"hae", "ellipsoid", "ellipsoidal", "wgs"}
_NEAR_M = 100.0  # Heights with no datum take that of others which come this near to them.
_TOO_HIGH_M = 150.0
_RAISED_M = 4.0
_CLIMB_M = 15.0
_SPOT_M = 30.0  # Rows on the ground lie this near to the first or the last one.


def one_datum(logs: list[Log], options: ImportOptions, into: ChannelMap | None) -> tuple[Datum, float | None]:
    """Shift the logs' heights where that is needed. Returns the map's datum, and the ground's elevation."""
    datums = [_named(log, options) for log in logs]
    flag = options.given_datum
    if flag and "unknown" not in datums and flag not in datums:
        raise InputError(
            f"The heading {logs[0].height_heading!r} in {logs[0].rows.path.name} says {DATUM_WORDS[datums[0]]}, but a "
            f"flag says {DATUM_WORDS[flag]}. Leave the flag out."
        )
    datums = [flag or datum if datum == "unknown" else datum for datum in datums]
    ground_m = into.with_heights(None, options.ground_m).ground_m if into else options.ground_m
    spans = [
        (log.rows.path.name, datum, log.rows["height"])
        for log, datum in zip(logs, datums, strict=True)
        if len(log.rows) and log.has_height
    ]
    if into is not None:
        spans.insert(
            0,
            (
                "the map",
                "unknown" if into.datum == "unclear" else into.datum,
                np.array([into.height_m(0), into.height_m(into.shape[2] - 1)]),
            ),
        )
    named = {datum: name for name, datum, _ in reversed(spans) if datum != "unknown"}
    if len(named) > 1 and ground_m is None:
        raise InputError(
            f"The datums differ: the heights of {named['ground']} are above ground, and those of {named['sea-level']} "
            "above sea level. Give the ground's elevation with --ground-m."
        )
    target: Datum = (
        into.datum
        if into and into.datum in ("ground", "sea-level")
        else "ground"
        if "ground" in named
        else next(iter(named), flag or "unknown")
    )
    shifts = {
        datum: 0.0 if datum in (target, "unknown", "unclear") else (ground_m or 0.0) * (1 if datum == "ground" else -1)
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
    is_unclear = into is not None and into.datum == "unclear"
    for log, datum in zip(logs, datums, strict=True):
        doubt = _doubt(log, datum, target)
        log.rows.data["height"] = log.rows["height"] + shifts[datum]
        if doubt and datum == "unknown" and target != "unknown":
            raise InputError(f"{log.rows.path.name}: {doubt}. Say what its heights are above with --datum.")
        if doubt:
            cure = "Plans need --datum sea-level or --datum ground." if datum == "unknown" else "Check the heights."
            log.rows.warnings.append(f"{doubt}. {cure}")
            is_unclear |= datum == "unknown"
    return "unclear" if is_unclear and target == "unknown" else target, ground_m


def _named(log: Log, options: ImportOptions) -> Datum:
    found = columns.words(log.height_heading or "")
    if found & _ELLIPSOID and not options.given_datum:
        raise InputError(
            f"{log.height_heading!r} in {log.rows.path.name} is above the ellipsoid, which lies up to 100 m from sea "
            "level. Choose another --height-column; or convert it, and say to what with --datum."
        )
    return "sea-level" if found & _SEA_LEVEL else "ground" if found & _GROUND or {"take", "off"} <= found else "unknown"


def _doubt(log: Log, datum: Datum, target: Datum) -> str | None:
    """Why a log's heights may not be what they would be taken for."""
    heading = log.height_heading
    heights_m = log.rows["height"]
    if heading is None or not len(heights_m) or datum == "sea-level":
        return None
    if heading == columns.GEOMETRY_HEIGHT and datum == "unknown":
        return "the heights are the geometry's, which in GeoJSON are above the ellipsoid, and in KML need a mode"
    if target == "sea-level" and datum == "unknown":
        return None
    if datum == "unknown" and np.quantile(heights_m, 0.02) > _TOO_HIGH_M:
        return f"{heading!r} is never below {heights_m.min():.0f} m, which looks like height above sea level"
    if (ground_m := _on_the_ground_m(log)) is not None and abs(ground_m) > _RAISED_M:
        return f"{heading!r} reads {ground_m:.0f} m on the ground, an offset that looks like height above sea level"
    return None


def _on_the_ground_m(log: Log) -> float | None:
    """The height of the lowest rows, if the log begins or ends there, on one spot, and climbs well above them."""
    rows = log.rows
    heights_m = log.rows["height"]
    ends = [end for end in (0, -1) if heights_m[end] < np.quantile(heights_m, 0.01) + _RAISED_M]
    if not ends or np.quantile(heights_m, 0.9) < heights_m[ends[0]] + _CLIMB_M:
        return None
    low = np.abs(heights_m - heights_m[ends[0]]) < 2
    unit_m = 111_000 * np.array([np.cos(np.radians(rows["y"][0])), 1]) if rows.geographic else 1
    places_m = np.column_stack([rows["x"], rows["y"]]) * unit_m
    away_m = np.min([np.hypot(*(places_m[low] - places_m[end]).T) for end in (0, -1)], axis=0)
    return float(np.median(heights_m[low])) if np.mean(away_m < _SPOT_M) > 0.9 else None
