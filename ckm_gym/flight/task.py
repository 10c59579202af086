"""From flat keyword arguments to a checked description of the episodes to fly."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ckm_gym.flight.estimation import estimator_name
from ckm_gym.flight.rules import Rules
from ckm_gym.kriging.estimators import check_neighbours, check_pykrige_size
from ckm_gym.maps.channel_map import ChannelMap, as_mask
from ckm_gym.maps.file import load_map
from ckm_gym.maps.limits import describe_shape
from ckm_gym.maps.numpy_files import read_array
from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.arrays import Bools, Cell
from ckm_gym.support.errors import InputError, unknown_name
from ckm_gym.support.settings import field_names, reject_unknown

SCENARIOS: dict[str, dict[str, Any]] = {
    "tiny": {"shape": (12, 12, 2), "rounds": 3, "mask": "random"},
    "small": {"mask": "patches"},
    "paper": {"shape": (200, 200, 10), "cell_m": 10.0, "rounds": 50, "mask": "random"},
    "commute": {"rounds": 20, "mask": "patches", "missing": 1, "mu2": 0, "same_start": True},
}
PATTERNS = ("random", "patches")
TASK_SETTINGS = {"scenario", "map", "mask"} | field_names(Rules) | field_names(Scenario)


@dataclass(frozen=True, eq=False)
class Task:
    """A source of true maps, the cells known at reset (a pattern's name, or flags), and the rules."""

    source: Scenario | ChannelMap
    mask: str | Bools
    rules: Rules

    def with_options(self, options: dict[str, Any] | None) -> "Task":
        """The task of one episode, under `reset`'s options."""
        if not options:
            return self
        reject_unknown(options, {"start", "goal"}, "reset option")
        rules = replace(self.rules, **options)
        _check_fit(rules, self.source.shape)
        return replace(self, rules=rules)

    def differences(self, other: "Task") -> list[str]:
        """The names of the settings in which two tasks differ."""
        names = _differing(self.rules, other.rules)
        if isinstance(self.source, Scenario) and isinstance(other.source, Scenario):
            names += _differing(self.source, other.source)
        elif type(self.source) is not type(other.source) or _differing(self.source, other.source):
            names.append("map")
        return names + ["mask"] * (not _same(self.mask, other.mask))


def _differing(one: Any, other: Any) -> list[str]:
    return [name for name in sorted(field_names(one)) if not _same(getattr(one, name), getattr(other, name))]


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return one is other or np.array_equal(one, other, equal_nan=True)
    if hasattr(one, "estimate"):  # An environment may be given a copy.
        return estimator_name(one) == estimator_name(other)
    return type(one) is type(other) and bool(one == other)


def make_task(scenario: str = "small", map: object = None, mask: object = None, **settings: Any) -> Task:
    """Check the settings against each other. With a `map`, the scenario lends only its rules and its mask."""
    reject_unknown(settings, TASK_SETTINGS)
    if not isinstance(scenario, str) or scenario not in SCENARIOS:
        raise unknown_name("scenario", scenario, SCENARIOS)
    merged = SCENARIOS[scenario] | settings
    if isinstance(merged.get("estimator"), os.PathLike):
        merged["estimator"] = os.fspath(merged["estimator"])
    rules = Rules(**{name: merged[name] for name in field_names(Rules) & merged.keys()})
    source: Scenario | ChannelMap
    if map is None:
        source = Scenario(**{name: merged[name] for name in field_names(Scenario) & merged.keys()})
    else:
        if unused := sorted(field_names(Scenario) & settings.keys()):
            raise InputError(f"{unused[0]} describes a simulated city, so it has no effect with a map. Leave it out.")
        source = _playable(map)
        if mask is None and "missing" not in merged:
            mask = source.measured
        if rules.handover_cost and source.serving is None:
            raise InputError(
                "handover_cost needs serving sectors, and this map has none. Leave it out, or import a log with a PCI "
                "column."
            )
    _check_fit(rules, source.shape)
    return Task(source, _resolve_mask(merged["mask"] if mask is None else mask, source.shape), rules)


def check_cell(name: str, cell: Cell, shape: Cell) -> None:
    """Refuse an index outside the grid."""
    if not all(0 <= index < side for index, side in zip(cell, shape, strict=True)):
        raise InputError(f"{name} {cell} is outside the {describe_shape(shape)} grid. Indices count from 0.")


def _playable(source: object) -> ChannelMap:
    if not isinstance(source, str | os.PathLike | ChannelMap):
        raise InputError(f"map must be the path of a map file or a ChannelMap, not {type(source).__name__}.")
    channel_map = source if isinstance(source, ChannelMap) else load_map(source)
    if gaps := int((np.isnan(channel_map.sinr_db) & ~channel_map.blocked).sum()):
        raise InputError(
            f"The map has no value in {gaps:,} free cells, so flights on it cannot be scored. "
            "Let `ckm-map import` interpolate them, or plan on it with `ckm-plan`."
        )
    return channel_map


def _check_fit(rules: Rules, shape: Cell) -> None:
    cells = shape[0] * shape[1] * shape[2]
    for name, cell in (("start", rules.start), ("goal", rules.goal)):
        if cell is not None:
            check_cell(name, cell, shape)
    if rules.estimator == "pykrige":
        check_pykrige_size(cells)
    else:
        check_neighbours(cells, rules.neighbours)


def _resolve_mask(mask: object, shape: Cell) -> str | Bools:
    if isinstance(mask, str | os.PathLike):
        if mask in PATTERNS:
            return str(mask)
        if Path(mask).suffix.lower() != ".npy":
            raise InputError(f"mask must be 'random', 'patches', a .npy file or an array of flags, not {mask!r}.")
        mask = read_array(Path(mask))
    return as_mask("mask", mask, shape)
