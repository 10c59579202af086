"""From flat keyword arguments to a checked description of the episodes to fly."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ckm_gym.flight.rules import Rules
from ckm_gym.kriging.estimators import check_pykrige_size
from ckm_gym.maps.channel_map import ChannelMap, as_mask
from ckm_gym.maps.file import load_map
from ckm_gym.maps.limits import MAX_CELLS, describe_shape
from ckm_gym.maps.numpy_files import read_array
from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.arrays import Bools, Cell
from ckm_gym.support.errors import InputError, unknown_name
from ckm_gym.support.settings import field_names, reject_unknown

SCENARIOS: dict[str, dict[str, Any]] = {
    "tiny": {"shape": (12, 12, 2), "rounds": 3, "mask": "random"},
    "small": {"mask": "patches"},
    "paper": {"shape": (200, 200, 10), "cell_m": 10.0, "rounds": 50, "mask": "random"},
}
PATTERNS = ("random", "patches")
TASK_SETTINGS = {"scenario", "map", "mask"} | field_names(Rules) | field_names(Scenario)


@dataclass(frozen=True, eq=False)
class Task:
    """A source of true maps, the cells known at reset (a pattern's name, or flags), and the rules."""

    source: Scenario | ChannelMap
    mask: str | Bools
    rules: Rules


def make_task(scenario: str = "small", map: object = None, mask: object = None, **settings: Any) -> Task:
    """Check the settings against each other. With a `map`, the scenario only lends its rounds and its mask."""
    reject_unknown(settings, TASK_SETTINGS)
    if not isinstance(scenario, str) or scenario not in SCENARIOS:
        raise unknown_name("scenario", scenario, SCENARIOS)
    merged = SCENARIOS[scenario] | settings
    rules = Rules(**{name: merged[name] for name in field_names(Rules) & merged.keys()})
    source: Scenario | ChannelMap
    if map is None:
        source = Scenario(**{name: merged[name] for name in field_names(Scenario) & merged.keys()})
    else:
        if unused := sorted(field_names(Scenario) & settings.keys()):
            raise InputError(f"{unused[0]} describes a simulated city, so it has no effect with a map. Leave it out.")
        source = _playable(map)
        if mask is None and "missing" not in settings:
            mask = source.measured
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
    elif cells * rules.neighbours > 16 * MAX_CELLS:
        raise InputError(f"This map is too large for {rules.neighbours} neighbours. Use {16 * MAX_CELLS // cells}.")


def _resolve_mask(mask: object, shape: Cell) -> str | Bools:
    if isinstance(mask, str | os.PathLike):
        if mask in PATTERNS:
            return str(mask)
        if Path(mask).suffix.lower() != ".npy":
            raise InputError(f"mask must be 'random', 'patches', a .npy file or an array of flags, not {mask!r}.")
        mask = read_array(Path(mask))
    return as_mask("mask", mask, shape)
