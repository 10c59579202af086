"""What values measure, their form as dB in which high is good, and heights from flags and file names."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ckm_field.readers import columns
from ckm_gym import InputError
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.maps import QUANTITY_WORDS, Quantity

_LEAST_PROBABILITY = 1e-4
_LOSS = {"pathloss", "loss", "pl", "attenuation", "pathlosses", "losses"}
_POWER = {"rsrp", "rssi", "rss", "rscp", "power", "dbm", "rxlev", "level", "ssrsrp"}
_OTHER_KIND_DB = 40.0  # Values of no named kind are of another one if their middles lie this far apart.
_LEAST_LOSS_DB = 45.0
_HEIGHT_IN_NAME = re.compile(
    r"(?:(?<![a-z])(h|z|alt|altitude|height)[_ =-]?)?(?<![\d.,])(\d+(?:[.,]\d+)?)[ _]?m(?![a-z])", re.I
)


def quantity_named(name: str, given: str) -> Quantity:
    """What a column or an array holds, by `--quantity` or else by its name."""
    if given == "outage-probability":
        return "outage-probability"
    found = columns.words(name)
    if given == "path-loss" or (found & _LOSS and "packet" not in found):
        return "path-loss"
    return "sinr" if columns.fits("sinr", name) else "power" if found & _POWER else "unknown"


def one_quantity(sources: list[tuple[str, Quantity, Floats]]) -> Quantity:
    """The quantity of some named sets of dB that are to share a map. Different ones are refused."""
    named = {quantity: name for name, quantity, _ in reversed(sources) if quantity != "unknown"}
    if len(named) > 1:
        held = " and ".join(f"{name} holds {QUANTITY_WORDS[quantity]}" for quantity, name in reversed(named.items()))
        raise InputError(f"The quantities differ: {held}. One map holds one; choose the same with --sinr-column.")
    middles = sorted(
        (float(np.median(finite)), name) for name, _, values in sources if len(finite := values[np.isfinite(values)])
    )
    if middles and middles[-1][0] - middles[0][0] > _OTHER_KIND_DB * (
        1 + all(kind != "unknown" for _, kind, _ in sources) / 2
    ):
        low, lower = middles[0]
        high, higher = middles[-1]
        raise InputError(
            f"The values of {lower} lie around {low:.0f} dB and those of {higher} around {high:.0f} dB, so they are "
            "different quantities. One map holds one; check --sinr-column and --quantity."
        )
    return next(iter(named), "unknown")


def to_db(values: Floats, quantity: Quantity, given: str) -> Floats:
    """NaN stays NaN, and a linear 0 becomes minus infinity. A loss is stored negated, unless it is so already."""
    finite = values[np.isfinite(values)]
    if given == "linear":
        if (finite < 0).any():
            raise InputError(f"A linear value cannot be negative, but one is {finite.min():g}. Is it in dB already?")
        with np.errstate(divide="ignore", invalid="ignore"):
            values_db = 10 * np.log10(values)
        return -np.abs(values_db) if quantity == "path-loss" else values_db
    if quantity == "outage-probability":
        if ((finite < 0) | (finite > 1)).any():
            raise InputError(
                f"Probabilities lie from 0 to 1, but these run from {finite.min():g} to {finite.max():g}. Rescale them."
            )
        probability = np.clip(values, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        return np.asarray(10 * np.log10((1 - probability) / probability))
    signed = finite[finite != 0]
    return -values if quantity == "path-loss" and signed.size and np.median(signed) > 0 else values


def quantity_notes(values_db: Floats, quantity: Quantity, given: str) -> list[str]:
    """How turned values are stored, or a doubt about values given as dB."""
    if quantity == "path-loss":
        return ["Path loss is stored negated, and so is --threshold-db: a loss of 110 dB is written -110."]
    if quantity == "outage-probability":
        return [
            "A probability p is stored as 10 lg((1 - p) / p): the threshold of 0 dB is p = 0.5, and 9.5 dB is p = 0.1."
        ]
    if (
        given == "db"
        and quantity != "sinr"
        and np.quantile(values_db, 0.75) > _LEAST_LOSS_DB
        and values_db.min() >= 0
        and values_db.max() < 300
    ):
        return [
            "These values look like path loss, where high is bad, but are read as high is good. If so, add --quantity "
            "path-loss."
        ]
    if given == "db" and values_db.min() >= 0 and (values_db.max() <= 1 or values_db.mean() > 3 * np.median(values_db)):
        return ["These values do not look like dB. If they are not, use --quantity linear or outage-probability."]
    return []


def given_heights(paths: Sequence[Path], heights_m: Sequence[float]) -> list[float | None]:
    """The height that `--height-m` gives to each file."""
    if len(heights_m) not in (0, 1, len(paths)):
        raise InputError(f"--height-m has {len(heights_m)} values for {len(paths)} files. Give one, or one for each.")
    return list(heights_m) if len(heights_m) == len(paths) else [heights_m[0] if heights_m else None] * len(paths)


def height_in_name(path: Path) -> float | None:
    """The height in a name such as 40m.csv or rem_1.25km_h10m.mat."""
    found = _HEIGHT_IN_NAME.findall(path.stem)
    heights = {float(number.replace(",", ".")) for _, number in [match for match in found if match[0]] or found}
    if len(heights) > 1:
        raise InputError(f"The name {path.name} holds several lengths, {sorted(heights)} m. Say which with --height-m.")
    return heights.pop() if heights else None
