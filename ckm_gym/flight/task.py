"""From flat keyword arguments to a checked description of the episodes to fly."""

import math
import os
from dataclasses import dataclass, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ckm_gym.flight.estimation import estimator_name
from ckm_gym.flight.rules import RULE_SETTINGS, Rules
from ckm_gym.flight.sources import Cities, MapFunction, Maps, Source
from ckm_gym.kriging.estimators import check_neighbours, check_pykrige_size
from ckm_gym.maps.channel_map import as_mask
from ckm_gym.maps.collection import Outline, named_maps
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
CITY_SETTINGS = field_names(Scenario)
TASK_SETTINGS = {"scenario", "map", "mask", "no_fly"} | RULE_SETTINGS | CITY_SETTINGS


@dataclass(frozen=True, eq=False)
class Task:
    """A source of true maps, the cells known at reset (a pattern's name, or flags), and the rules."""

    source: Source
    mask: str | Bools
    rules: Rules
    outlines: dict[str, Outline]
    takes_own_mask: bool = False  # A map's `measured`, if it has one, goes before `mask`.
    no_fly: Bools | None = None  # Cells that may not be flown in, though they have a value and may be known.

    @property
    def most_cells(self) -> int:
        """The size of the largest grid."""
        return max(math.prod(outline.shape) for outline in self.outlines.values())

    def common_shape(self, needed_by: str) -> Cell:
        """The grid, for something that cannot serve several."""
        (name, (shape, _)), *others = self.outlines.items()
        for other, outline in others:
            if outline.shape != shape:
                raise InputError(
                    f"{needed_by} needs maps of one grid, but {name} is {describe_shape(shape)} and {other} is "
                    f"{describe_shape(outline.shape)}. Give maps of one shape, or use CKMFlight-v0 without it."
                )
        return shape

    def with_options(self, options: dict[str, Any] | None) -> "Task":
        """The task of one episode, under `reset`'s options."""
        if not options:
            return self
        reject_unknown(options, {"start", "goal"}, "reset option")
        rules = replace(self.rules, **options)
        _check_outlines(rules, self.outlines)
        return replace(self, rules=rules)

    def differences(self, other: "Task") -> list[str]:
        """The names of the settings in which two tasks differ."""
        names = _differing(self.rules, other.rules)
        if isinstance(self.source, Cities) and isinstance(other.source, Cities):
            names += _differing(self.source.scenario, other.source.scenario)
        elif not _same_maps(self.source, other.source):
            names.append("map")
        return names + [name for name in ("mask", "no_fly") if not _same(getattr(self, name), getattr(other, name))]


def _same_maps(one: Source, other: Source) -> bool:
    if not (isinstance(one, Maps) and isinstance(other, Maps)):
        return one == other
    pairs = [(a.content, b.content) for a, b in zip(one.maps, other.maps, strict=False)]
    return len(one.maps) == len(other.maps) and all(
        a == b or (type(a) is type(b) and is_dataclass(a) and not _differing(a, b)) for a, b in pairs
    )


def _differing(one: Any, other: Any) -> list[str]:
    return [name for name in sorted(field_names(one)) if not _same(getattr(one, name), getattr(other, name))]


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return one is other or np.array_equal(one, other, equal_nan=True)
    if hasattr(one, "estimate"):  # An environment may be given a copy.
        return estimator_name(one) == estimator_name(other)
    return type(one) is type(other) and bool(one == other)


def make_task(
    scenario: str = "small", map: object = None, mask: object = None, no_fly: object = None, **settings: Any
) -> Task:
    """Check the settings against each other. With a `map`, the scenario lends only its rules and its mask."""
    reject_unknown(settings, TASK_SETTINGS)
    if not isinstance(scenario, str) or scenario not in SCENARIOS:
        raise unknown_name("scenario", scenario, SCENARIOS)
    merged = SCENARIOS[scenario] | settings
    if isinstance(merged.get("estimator"), os.PathLike):
        merged["estimator"] = os.fspath(merged["estimator"])
    rules = Rules.of(merged)
    if rules.outage_share is not None and "threshold_db" in settings:
        raise InputError("outage_share sets the threshold for each map, so threshold_db has no effect. Leave one out.")
    source: Source
    if map is None:
        source = Cities(Scenario(**{name: merged[name] for name in CITY_SETTINGS & merged.keys()}))
    elif unused := sorted(CITY_SETTINGS & settings.keys()):
        raise InputError(f"{unused[0]} describes a simulated city, so it has no effect with a map. Leave it out.")
    else:
        source = MapFunction(map) if callable(map) else Maps(named_maps(map))
    task = Task(source, merged["mask"], rules, source.outlines, mask is None and "missing" not in merged)
    _check_outlines(rules, task.outlines)
    if no_fly is not None:
        task = replace(task, no_fly=as_mask("no_fly", no_fly, task.common_shape("no_fly")))
    return task if mask is None else replace(task, mask=_resolve_mask(mask, task))


def check_cell(name: str, cell: Cell, shape: Cell) -> None:
    """Refuse an index outside the grid."""
    if not all(0 <= index < side for index, side in zip(cell, shape, strict=True)):
        raise InputError(f"{name} {cell} is outside the {describe_shape(shape)} grid. Indices count from 0.")


def _check_outlines(rules: Rules, outlines: dict[str, Outline]) -> None:
    for outline, name in {outline: name for name, outline in reversed(outlines.items())}.items():
        try:
            check_fit(rules, outline)
        except InputError as error:
            raise InputError(f"{name}: {error}" if len(outlines) > 1 else str(error)) from None


def check_room(rules: Rules, free_cells: int) -> None:
    """Refuse a fleet that is too large for its map."""
    if rules.uavs > max(free_cells // 2, 1):
        raise InputError(
            f"uavs={rules.uavs} is too many for {free_cells:,} free cells. Use at most {max(free_cells // 2, 1)}."
        )
    if rules.uavs > 1 and not rules.depot and rules.start is not None:
        raise InputError("With depot=false each UAV has a start of its own, so `start` cannot be fixed. Leave one out.")


def check_fit(rules: Rules, outline: Outline) -> None:
    """Refuse rules that cannot be flown on a map."""
    if rules.handover_cost and not outline.has_sectors:
        raise InputError(
            "handover_cost needs serving sectors, and this map has none. Leave it out, or import a log with a PCI "
            "column."
        )
    shape = outline.shape
    check_room(rules, math.prod(shape))
    cells = shape[0] * shape[1] * shape[2]
    for name, cell in (("start", rules.start), ("goal", rules.goal)):
        if cell is not None:
            check_cell(name, cell, shape)
    if rules.estimator == "pykrige":
        check_pykrige_size(cells)
    else:
        check_neighbours(cells, rules.neighbours)


def _resolve_mask(mask: object, task: Task) -> str | Bools:
    if isinstance(mask, str | os.PathLike):
        if mask in PATTERNS:
            return str(mask)
        if Path(mask).suffix.lower() != ".npy":
            raise InputError(f"mask must be 'random', 'patches', a .npy file or an array of flags, not {mask!r}.")
        mask = read_array(Path(mask))
    return as_mask("mask", mask, task.common_shape("A mask of your own"))
