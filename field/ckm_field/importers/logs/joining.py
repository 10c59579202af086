"""Positions for a radio log that has none, from GPS logs, by time."""

import warnings

import numpy as np

from ckm_field.importers.options import LogOptions
from ckm_field.importers.records import TOLERATED_SHARE, Records
from ckm_field.readers import columns
from ckm_gym import InputError
from ckm_gym.kit.basics import Floats

_DAY_S = 86_400
_UNITS = {"ms": 1e-3, "millis": 1e-3, "milliseconds": 1e-3, "us": 1e-6, "usec": 1e-6, "ns": 1e-9}
_LATEST_EPOCH_S = 1e10


def join(radio: Records, tracks: list[Records], options: LogOptions) -> None:
    """Interpolate between the two fixes around each reading. Readings with none near enough are left out."""
    if len({track.geographic for track in tracks}) > 1:
        raise InputError(
            "Some GPS logs are in degrees and others in metres. Import each flight by itself, with --into."
        )
    heard_s, is_dated = seconds(radio)
    timed = [seconds(track) for track in tracks]
    heard_s = heard_s + options.time_offset_s
    fixed_s = np.concatenate([times_s for times_s, _ in timed])
    if not (is_dated and all(dated for _, dated in timed)):
        heard_s = heard_s % _DAY_S
        fixed_s = fixed_s % _DAY_S
    fixed_s, order = np.unique(fixed_s, return_index=True)
    order = order[np.isfinite(fixed_s)]
    fixed_s = fixed_s[np.isfinite(fixed_s)]
    if not len(fixed_s) or not np.isfinite(heard_s).any():
        raise InputError(
            "No time can be read in the radio log or in the GPS log. Write them as ISO 8601 or as Unix time."
        )
    around = np.r_[-np.inf, fixed_s, np.inf]
    before, after = (np.searchsorted(fixed_s, np.nan_to_num(heard_s), side) for side in ("right", "left"))
    matched = np.isfinite(heard_s) & (around[after + 1] - around[before] <= options.max_gap_s)
    if not matched.any():
        raise InputError(
            f"No reading lies between two GPS fixes at most {options.max_gap_s:g} s apart: the GPS log begins "
            f"{fixed_s[0] - np.nanmin(heard_s):+,.1f} s from the radio log. Correct the clock or the time zone with "
            "--time-offset-s, or raise --max-gap-s."
        )
    for role in ("x", "y", "height"):
        values = np.concatenate([track[role] for track in tracks])[order]
        is_longitude = role == "x" and tracks[0].geographic
        between = np.interp(heard_s, fixed_s, np.unwrap(values, period=360) if is_longitude else values)
        radio.data[role] = (
            np.where(np.abs(between) > 180, between - 360 * np.sign(between), between) if is_longitude else between
        )
    radio.geographic = tracks[0].geographic
    radio.notes.append(f"joined on time to {', '.join(track.path.name for track in tracks)}")
    if (~matched).mean() > TOLERATED_SHARE:
        radio.warnings.append(
            f"{(~matched).mean():.0%} of its rows have no GPS fix near in time. Check --time-offset-s and --max-gap-s."
        )
    radio.drop(~matched, "no GPS fix near in time")


def seconds(log: Records) -> tuple[Floats, bool]:
    """A log's times, NaN where there is none, and whether they are more than a time of day. No zone means UTC."""
    import pandas as pd

    texts = pd.Series(log["time"], dtype=str).str.strip().str.replace(",", ".")
    numbers = np.asarray(pd.to_numeric(texts, errors="coerce"), float)
    if np.isfinite(numbers).sum() > len(texts) / 2:
        unit = next((factor for word, factor in _UNITS.items() if word in columns.words(log.names["time"])), None)
        size = np.nanmedian(np.abs(numbers))
        return numbers * (unit or next((step for step in (1, 1e-3, 1e-6) if size * step < _LATEST_EPOCH_S), 1e-9)), True
    if texts.str.fullmatch(r"\d?\d:\d\d:\d\d(\.\d+)?").mean() > 0.5:
        return np.asarray(pd.to_timedelta(texts, errors="coerce").dt.total_seconds(), float), False
    # G-NetTrack writes 2025.01.31_10.00.00.
    texts = texts.str.replace(r"^(\d{4})\.(\d\d)\.(\d\d)_(\d\d)\.(\d\d)\.(\d\d)", r"\1-\2-\3 \4:\5:\6", regex=True)
    times = pd.to_datetime(texts, errors="coerce", utc=True, format="ISO8601")
    if times.isna().mean() > 0.5:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            times = pd.to_datetime(texts, errors="coerce", utc=True)
    return np.asarray((times - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), float), True
