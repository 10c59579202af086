"""How figures name things, and which colour a policy has."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import count

import numpy as np
from matplotlib.axes import Axes

from ckm_baselines.evaluation.metrics import METRICS, metric
from ckm_gym.kit.basics import ANY_VALUE, Floats, half_width, split_commas
from ckm_gym.kit.plotting import COLOURS, Chart, plain

_LABELS = {
    "reward": "reward per round",
    "distance_m": "flight length T (m)",
    "outage_m": "outage O (m)",
    "measured": "newly measured M (cells)",
    "mse": "MSE, all cells (dB²)",
}
_SETTINGS = {
    "mu1": "weight of outage μ₁",
    "mu2": "weight of measurements μ₂",
    "mse_weight": "weight of the MSE",
    "missing": "share of the map that is unknown",
    "uavs": "UAVs",
}
_SYMBOLS = {"mu1": "μ₁", "mu2": "μ₂", "beta": "β"}
_UNITS = {"db": "dB", "dbm": "dBm", "m": "m", "s": "s", "ghz": "GHz", "deg": "degrees", "j": "J", "w": "W"}
# Places in the palette, the same in every report. The first is kept for the user's policy, and one looks like outage.
_SLOTS = {"spp-risk": 1, "oracle": 2, "spp": 3, "spp-live": 5, "tsp": 6, "shortest": 7, "random": 8, "guide": 9}
_SLOTS |= {"tsp-spp": 10, "schedule": 11, "spp-aware": 12, "free-risk": 13, "free-oracle": 14, "free-aware": 15}
_SLOTS |= {"fleet-split": 1, "fleet-oracle": 2, "fleet-risk": 5, "fleet-aware": 12}
OUTAGE_COLOUR = "#E41A1C"
_LIKE_OUTAGE = 4


def axis_label(name: str) -> str:
    """The axis label of a metric."""
    return _LABELS.get(name) or plain(metric(name).heading if name in METRICS else in_words(name))


def setting_label(name: str) -> str:
    """The axis label of a setting."""
    return _SETTINGS.get(name) or in_words(name)


def in_words(name: str) -> str:
    """`outage limit (m)` for `outage_limit_m`."""
    stem, _, unit = name.replace("_m_s", "_m/s").rpartition("_")
    is_unit = stem and (unit in _UNITS or unit == "m/s")
    return f"{stem.replace('_', ' ')} ({_UNITS.get(unit, unit)})" if is_unit else name.replace("_", " ")


def assignment(name: str, value: object) -> str:
    """`μ₁ = 8` or `corridor 120 m`."""
    if name in _SYMBOLS:
        return f"{_SYMBOLS[name]} = {value}"
    words, _, unit = in_words(name).removesuffix(")").partition(" (")
    return {"true": words, "false": f"no {words}"}.get(str(value).lower(), f"{words} {value} {unit}".strip())


def short_names(labels: Iterable[str]) -> dict[str, str]:
    """`spp-risk on swift` for `spp-risk,estimator=swift`, and paths by their last part, if that is clear."""
    names = {label: _shortened(label) for label in labels}
    uses = Counter(names.values())
    return {label: name if uses[name] == 1 else label for label, name in names.items()}


def _shortened(label: str) -> str:
    if swept := re.fullmatch(r"([\w-]+) (?:\w+\.)?(\w+=[^=,]+)", label):  # The runs of a sweep over one setting.
        label = ",".join(swept.groups())
    source, *parts = (re.sub(r"[^=(]*[/:](?=[\w.-]+(\(|$))", "", part) for part in split_commas(label))
    if not all(re.match(r"\w+=.", part) for part in parts):
        return label
    settings = dict(part.split("=", 1) for part in parts)
    estimator = re.sub(r"\(base=([\w-]+)\)", r" over \1", settings.pop("estimator", ""))
    said = ", ".join(assignment(name, value) for name, value in settings.items())
    return " ".join(filter(None, [source, estimator and f"on {estimator}", said and f"({said})"]))


class Legend:
    """Each policy's name in words, and its place in the palette, for all the figures of a report."""

    def __init__(self, labels: Iterable[str]) -> None:
        self.names = short_names(labels)
        self.slots = dict[str, int]()
        for is_plain in (True, False):  # A variant has its planner's colour, unless that is there too.
            for label in self.names:
                slot = _SLOTS.get(label if is_plain else split_commas(label)[0])
                if slot is not None and slot not in self.slots.values():
                    self.slots.setdefault(label, slot)
        free = (n for n in count() if n not in self.slots.values() and n % len(COLOURS) != _LIKE_OUTAGE)
        self.slots |= {label: next(free) for label in self.names if label not in self.slots}

    def __getitem__(self, label: str) -> tuple[str, int]:
        return self.names[label], self.slots[label]

    def colour(self, label: str) -> str:
        """A policy's."""
        return COLOURS[self.slots[label] % len(COLOURS)]


def plot_rounds(
    chart: Chart,
    axes: Axes,
    values: Floats,
    label: str,
    index: int,
    limits: tuple[float, float] | None = ANY_VALUE,
    first: int = 1,
) -> None:
    """The mean of values [run, episode, round] against the round, with its 95 % band within `limits`, if any."""
    mean = values.mean(axis=(0, 1))
    low, high = np.clip(mean + np.outer([-1, 1], half_width(values)), *(limits or ANY_VALUE))
    axes.set_xlabel("round")
    axes.locator_params(axis="x", integer=True)
    chart.line(axes, first + np.arange(len(mean)), mean, label, index, (low, high) if limits else None)
