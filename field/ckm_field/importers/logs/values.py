"""What a log's values mean: their quantity, no service, and which of several cells counts."""

import re
import zlib
from collections.abc import Sequence

import numpy as np

from ckm_field.importers.labels import MOST_LABELS, filled
from ckm_field.importers.numbers import BLANKS
from ckm_field.importers.options import LogOptions
from ckm_field.importers.quantities import quantity_named, to_db
from ckm_field.importers.records import SENTINELS, Records
from ckm_field.readers import columns
from ckm_gym import InputError
from ckm_gym.kit.basics import Bools, Floats, Ints
from ckm_gym.kit.maps import Quantity

# A whole cell of a row whose cells are joined by tabs.
NO_SERVICE = re.compile(
    r"(?<![^\t])\W*(?:no[ _-]?(?:service|signal|coverage|network)|(?:state_)?out[ _-]of[ _-](?:service|coverage)"
    r"|not[ _-]registered|limited[ _-]service|(?:state_)?emergency[ _-](?:calls[ _-])?only)\W*?(?![^\t])"
)
_NO_SIGNAL_CODES = (-200, -250)  # G-NetTrack's and Wireless InSite's, which writes 250 for a path loss.
_NO_VALUE_CODES = (*SENTINELS, 214748364.7, 3276.7, -3276.8, 999, -999)
_NO_SINR_CODES = (255, 127, -128, 99, -99, 99.9, -99.9)
_SINR_RANGE_DB = (-50.0, 70.0)
_OTHER_RANGE_DB = (-200.0, 200.0)
# The least SS-SINR and SS-RSRP that a terminal reports (TS 38.133), and a loss that no link bears.
_OUTAGE_DB: dict[str, float] = {"sinr": -23, "power": -156, "path-loss": -180, "outage-probability": -40}
_SERVING_WORDS = {"true", "1", "1.0", "yes", "y", "t", "serving", "s", "primary", "pcell", "registered"}
_OTHER_WORDS = {"false", "0", "0.0", "no", "n", "f", "neighbour", "neighbor", "detected", "secondary", "scell", "nbr"}
_MOSTLY = 0.3


def take_values(log: Records, options: LogOptions, given_quantity: str, fill: Sequence[float] = ()) -> Quantity:
    """Leave dB in which high is good in `sinr`, and minus infinity for no service or a row that is `filled`.

    Returns the quantity.
    """
    name = log.names["sinr"]
    quantity = quantity_named(name, given_quantity)
    if given_quantity == "db" and columns.words(name) & {"linear", "lin"}:
        raise InputError(f"The column {name!r} says that it is linear. Add --quantity linear.")
    raw = log["sinr"]
    is_sinr = quantity == "sinr"
    codes = _NO_VALUE_CODES + (_NO_SINR_CODES if is_sinr and given_quantity == "db" and not options.valid_range else ())
    coded = np.isin(raw, codes) | ((raw == 0) & (quantity == "path-loss"))
    lost = log["marked"] | np.isin(raw, _NO_SIGNAL_CODES) | ((raw == 250) & (quantity == "path-loss"))
    log.data["filled"] = filled(raw, fill, log.warnings)
    lost |= log["filled"]
    blank = (np.isnan(raw) | coded) & ~lost
    runs = _in_runs(log, blank)
    if runs.any() and not options.blank_is_outage:
        log.warnings.append(
            f"{int(runs.sum()):,} rows in runs have a position and no value, and are left out, so their cells may be "
            "interpolated as covered. If the modem had no service there, add --blank-is-outage."
        )
    lost |= runs & options.blank_is_outage
    log.data |= {
        "sinr": np.where(lost, -np.inf, to_db(np.where(lost | blank, np.nan, raw), quantity, given_quantity)),
        "coded": coded,
        "raw": raw,
    }
    if "cell_id" in log.data:
        log.data["cell_id"] = _cell_ids(log)
    log.drop(np.isnan(log["sinr"]) & ~log["coded"], "no value")
    if "cell_id" not in log.data and not is_sinr and len(codes_met := np.unique(log["raw"][np.isnan(log["sinr"])])):
        named = " ".join(f"{code:g}" for code in codes_met)
        log.notes.append(f"if {named} stands for a building, --fill {named} blocks those cells")
    log.drop(np.isnan(log["sinr"]), "a modem's code for no value")
    _check_range(log, options, is_sinr)
    return quantity


def outage_db(logs: list[Records], quantity: Quantity, options: LogOptions) -> float:
    """The value that stands for no service."""
    lowest = min(float(log["sinr"][np.isfinite(log["sinr"])].min(initial=np.inf)) for log in logs)
    default_db = _OUTAGE_DB.get(quantity, _OUTAGE_DB["power" if lowest < _SINR_RANGE_DB[0] else "sinr"])
    return min(default_db, lowest) if options.outage_db is None else options.outage_db


def _places(log: Records) -> Ints:
    """A number for each distinct position."""
    order = np.lexsort((log["height"], log["y"], log["x"]))
    moved = np.any([np.diff(log[role][order]) != 0 for role in ("x", "y", "height")], axis=0)
    places = np.empty(len(log), np.int64)
    places[order] = np.r_[0, moved.cumsum()][: len(log)]
    return places


def _in_runs(log: Records, blank: Bools) -> Bools:
    """Blank rows next to another, at positions that have no value at all: event rows share theirs with a reading."""
    if not blank.any():
        return blank
    places = _places(log)
    bare = blank & (np.bincount(places, ~blank)[places] == 0)
    stretch = np.cumsum(~bare)
    moves = bare & np.r_[False, bare[:-1] & (np.diff(places) != 0)]
    return np.asarray(bare & (np.bincount(stretch, moves)[stretch] > 0))


def _number_of(text: str) -> int:
    text = text.strip().lower().removesuffix(".0")
    if text in BLANKS or text[0] == "-" or (text.isdecimal() and int(text) in SENTINELS):
        return -1
    return int(text) if text.isdecimal() and len(text) < 16 else zlib.crc32(text.encode())


def _cell_ids(log: Records) -> Ints:
    """Read cell ids as whole numbers, or -1. Some logs give the cell in a row of its own, just before the reading."""
    known = {text: _number_of(text) for text in set(log["cell_id"])}
    ids = np.array([known[text] for text in log["cell_id"]], np.int64)
    last = np.maximum.accumulate(np.where(ids >= 0, np.arange(len(ids)), 0))
    return np.where((log["x"][last] == log["x"]) & (log["y"][last] == log["y"]), ids[last], ids)


def _check_range(log: Records, options: LogOptions, is_sinr: bool) -> None:
    name = log.names["sinr"]
    values_db = log["sinr"]
    low, high = options.valid_range or (_SINR_RANGE_DB if is_sinr else _OTHER_RANGE_DB)
    outside = ((values_db < low) | (values_db > high)) & (values_db > -np.inf)
    reason = f"a value outside {low:g} to {high:g} dB"
    if outside.any() and not options.valid_range:
        cure = f"Check that {name!r} is the right column and in dB (see --quantity), or give --valid-range LOW HIGH."
        labels = np.unique(log["raw"][outside])
        named = " ".join(f"{label:g}" for label in labels[:MOST_LABELS])
        advice = f"If {named} stands for a building or for no data, add --fill {named} to block those cells."
        is_label = len(labels) <= MOST_LABELS and outside.sum() > len(labels)
        log.drop_absurd(outside, reason, f"{values_db[outside][0]:g}", f"{advice} {cure}" if is_label else cure)
        log.warnings[-1] += f" Their cells are interpolated. {advice}" if is_label else ""
    else:
        log.drop(outside, reason)
    if len(log) > 1 and np.isfinite(log["sinr"]).all() and np.ptp(log["sinr"]) == 0:
        log.warnings.append(f"The column {name!r} is constant at {log['sinr'][0]:g} dB. Was the modem reporting?")


def keep_one_cell(log: Records) -> None:
    """Where each cell heard has a row, keep at each position the serving one's, or else the best one's."""
    serving = _serving_rows(log)
    if not len(log) or (serving is None and "cell_id" not in log.data):
        return
    places = _places(log)
    ids = log.data.get("cell_id", log["row"])
    if serving is None and not _has_a_row_for_each_cell(log, places, ids):
        return
    serving = np.zeros(len(log), bool) if serving is None else serving | np.isinf(log["sinr"]) & (ids < 0)
    served = np.bincount(places, serving) > 0
    by_value = np.lexsort((log["sinr"], places))
    best = np.empty(len(served), np.int64)
    best[places[by_value]] = ids[by_value]
    kept = np.where(served[places], serving, ids == best[places])
    counts = {"the serving cell": int(served.sum()), "the best cell": int((~served).sum())}
    taken = " and ".join(f"{which} at {count:,} positions" for which, count in counts.items() if count)
    log.notes.append(f"each cell heard has a row; taken: {taken}")
    log.drop(~kept, "another cell heard at the same position")


def _serving_rows(log: Records) -> Bools | None:
    """Find the serving cell's rows from flags, roles, or a column that names it; None if that marks none, or all."""
    if "serving" not in log.data:
        return None
    said = {text: text.strip().lower() for text in set(log["serving"])}
    if set(said.values()) <= _SERVING_WORDS | _OTHER_WORDS | BLANKS:
        serving = np.array([said[text] in _SERVING_WORDS for text in log["serving"]], bool)
    else:
        numbers = {text: _number_of(text) for text in said}
        serving = np.array([numbers[text] for text in log["serving"]]) == log.data.get("cell_id", -2)
    return serving if serving.any() and not serving.all() else None


def _has_a_row_for_each_cell(log: Records, places: Ints, ids: Ints) -> bool:
    """Several cells at one moment, or at many positions. A handover during a hover is neither."""
    differs = (np.diff(places) == 0) & (np.diff(ids) != 0) & (ids[1:] >= 0) & (ids[:-1] >= 0)
    if "time" in log.data and (differs & (log["time"][1:] == log["time"][:-1])).mean() > 0.05:
        return True
    named: Floats = np.where(ids >= 0, ids, np.nan)
    lowest, highest = np.full((2, places.max() + 1), np.nan)
    np.fmin.at(lowest, places, named)
    np.fmax.at(highest, places, named)
    return bool(np.mean(highest > lowest) > _MOSTLY)
