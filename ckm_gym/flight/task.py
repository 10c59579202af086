"""What is being flown: flat settings, resolved against their preset and checked. Nothing else interprets them."""

import math
import os
from collections.abc import Collection, Mapping
from dataclasses import is_dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ckm_gym.estimation.answers import estimator_name
from ckm_gym.estimation.kriging.estimators import check_neighbours, check_pykrige_size
from ckm_gym.estimation.loading import EstimatorSpec
from ckm_gym.flight.named_tasks import TASKS, spelled_out
from ckm_gym.flight.objective import Objective
from ckm_gym.flight.rules import RULE_SETTINGS, Presentation, Rules
from ckm_gym.flight.sources import Cities, MapFunction, Maps, Source
from ckm_gym.maps.channel_map import as_mask
from ckm_gym.maps.collection import Outline, map_files, map_items, named_maps
from ckm_gym.maps.limits import describe_shape
from ckm_gym.maps.numpy_files import read_array
from ckm_gym.radio.load import LoadSource, load_source
from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.arrays import Bools, Cell
from ckm_gym.support.errors import InputError, UnknownKeywordError, unknown_name
from ckm_gym.support.settings import field_names, picked, reject_unknown

TRACED_CITIES = Path(__file__).resolve().parents[1] / "maps" / "traced"
_METRO: dict[str, Any] = {"layout": "irregular", "buildings": "mixed", "roughness": "mixed"}
SCENARIOS: dict[str, dict[str, Any]] = {
    "tiny": {"shape": (12, 12, 2), "rounds": 3, "mask": "random"},
    "small": {"mask": "patches"},
    "paper": {"shape": (200, 200, 10), "cell_m": 10.0, "rounds": 50, "mask": "random"},
    "commute": {"rounds": 20, "mask": "patches", "missing": 1, "mu2": 0, "same_start": True},
    "busy": {"mask": "patches", "load": 0.3, "measurement_noise_db": 1, "threshold_db": 5.1},
    "metro": {"mask": "patches", "measurement_noise_db": 1} | _METRO,
    "traced": {"mask": "patches", "measurement_noise_db": 1, "map": TRACED_CITIES, "outage_share": 0.35},
}
PATTERNS = ("random", "patches")
CITY_SETTINGS = field_names(Scenario)
_PLACE_SETTINGS = {
    "scenario",
    "map",
    "mask",
    "no_fly",
    "load",
    "load_spread",
    "load_column",
    "legacy_models",
    "cities",
} | CITY_SETTINGS
TASK_SETTINGS = _PLACE_SETTINGS | RULE_SETTINGS | field_names(Presentation)


class Place(NamedTuple):
    """Where a task is flown: a source of true maps, and the cells known at reset (a pattern's name, or flags)."""

    source: Source
    outlines: dict[str, Outline]
    mask: str | Bools
    no_fly: Bools | None  # Cells that may not be flown in, though they have a value and may be known.
    load: LoadSource | None


class Task:
    """Files are read when `place` is first wanted, so that a stored run has a task though its maps are gone."""

    def __init__(self, given: Mapping[str, Any] | None = None) -> None:
        # As the user wrote them: to record, and to pass to a policy's `make_env`.
        self.given = spelled_out(given or {})
        _check_names(self.given)
        self.scenario = self.given.get("scenario", "small")
        self._settings = _with_preset(self.given, self.scenario)
        self.rules = Rules.of(self._settings)
        if self.scenario == "traced" and self.rules.split != "test":
            raise InputError("The traced cities are only for tests. Train and tune on scenario='metro'.")
        self.presentation = picked(Presentation, self._settings)
        self.map = self._settings.get("map")
        self.mask = self._settings["mask"]
        # A map's `measured`, if it has one, goes before a mask that nobody asked for.
        self.takes_own_mask = self.given.get("mask") is None and "missing" not in self._settings

    @classmethod
    def for_env(cls, task: "Task | str | None" = None, **settings: Any) -> "Task":
        """Read an environment's arguments. With a named task or `cities` it is in the train split, unless they say."""
        if isinstance(task, Task):
            return task.with_settings(**settings)
        in_training = {} if settings.get("cities") is None else {"split": "train"}
        return cls(spelled_out(in_training | settings | {"task": task}, split="train"))

    @cached_property
    def estimator(self) -> EstimatorSpec:
        """What the `estimator` setting names."""
        return EstimatorSpec.of(self.rules.estimator)

    @cached_property
    def shown_objective(self) -> Objective:
        """The objective by which the compact features price the way ahead."""
        if self.presentation.shown_weights is None:
            return self.rules.objective
        mu1, mu2 = self.presentation.shown_weights
        return replace(self.rules.objective, mu1=mu1, mu2=mu2)

    @cached_property
    def name(self) -> str | None:
        """The named task that this is, in any split. The estimator is the policy's choice, unless its MSE is paid."""
        is_traced = isinstance(self.map, str | os.PathLike) and Path(self.map).resolve() == TRACED_CITIES
        if (self.map is not None and not is_traced) or self.mask_file is not None:
            return None
        if self.sets("outage_model") and self.rules.outage_model != "exact":
            return None
        may_differ = {"split", "cities", "outage_model"}
        if not self.rules.mse_weight:
            may_differ |= {"estimator", "neighbours"}
        elif self.rules.mse_of == "kriging":
            may_differ |= {"estimator"}
        for name, named in TASKS.items():
            other = Task(named.settings)
            if (other.map is not None) == is_traced and may_differ.issuperset(self.differences(other)):
                return name
        return None

    @cached_property
    def place(self) -> Place:
        """Read where the task is flown. With a `map`, the scenario lends only its rules and its mask."""
        source: Source
        if self.map is None:
            source = Cities(picked(Scenario, self._settings))
            source.check_room(self.rules.cities or 0)
        elif unused := sorted(CITY_SETTINGS & self.given.keys()) + ["cities"] * bool(self.rules.cities):
            raise InputError(f"{unused[0]} describes a simulated city, so it has no effect with a map. Leave it out.")
        else:
            source = MapFunction(self.map) if callable(self.map) else Maps(named_maps(self.map))
        outlines = source.outlines
        mask = self.mask
        no_fly = self._settings.get("no_fly")
        _check_outlines(self.rules, outlines)
        if no_fly is not None:
            no_fly = as_mask("no_fly", no_fly, _common_shape(outlines, "no_fly"))
        if self.mask_file is not None:
            if self.mask_file.suffix.lower() != ".npy":
                raise InputError(f"mask must be 'random', 'patches', a .npy file or an array of flags, not {mask!r}.")
            mask = read_array(self.mask_file)
        if not isinstance(mask, str):
            mask = as_mask("mask", mask, _common_shape(outlines, "A mask of your own"))
        return Place(source, outlines, mask, no_fly, load_source(self.rules, self.rules.legacy_models))

    @property
    def is_of_v1(self) -> bool:
        """Whether it is flown in the cities of version 1, whatever its other settings."""
        return self.scenario in ("metro", "traced")

    @property
    def mask_file(self) -> Path | None:
        """The file that the `mask` setting names, if it names one."""
        return Path(self.mask) if isinstance(self.mask, str | os.PathLike) and self.mask not in PATTERNS else None

    @property
    def files(self) -> dict[str, Any]:
        """The maps, mask and load, where they are files, as absolute paths: a worker may start in another folder."""
        found: dict[str, Any] = {}
        if self.mask_file is not None:
            found["mask"] = str(self.mask_file.resolve())
        if self.rules.load_file is not None:
            found["load"] = str(self.rules.load_file.resolve())
        if map_files(self.map):
            items = [str(item.resolve()) if isinstance(item, Path) else item for item in map_items(self.map)]
            found["map"] = items if len(items) > 1 else items[0]
        return found

    @property
    def portable(self) -> dict[str, Any]:
        """The settings for another process: with absolute paths, and with the table of a `cell_cost` for its code."""
        table = self.rules.own_cost_table
        return self.given | self.files | ({} if table is None else {"cell_cost": table})

    @property
    def most_cells(self) -> int:
        """The size of the largest grid."""
        return max(math.prod(outline.shape) for outline in self.place.outlines.values())

    def common_shape(self, needed_by: str) -> Cell:
        """The grid, for something that cannot serve several."""
        return _common_shape(self.place.outlines, needed_by)

    @property
    def has_corrected_model(self) -> bool:
        """Whether it uses what `legacy_models` changes."""
        return bool(self._settings.get("shadowing_db")) or self.rules.load_file is not None

    def sets(self, name: str) -> bool:
        """Whether the user or the preset chose a setting, so that no default may take its place."""
        return name in self._settings

    def value(self, name: str) -> Any:
        """Any setting as it is in force; None for one of a city, where a map is flown."""
        if name in CITY_SETTINGS:
            return getattr(picked(Scenario, self._settings), name) if self.map is None else None
        holders = self.rules, self.rules.aircraft, self.presentation, self
        return next((getattr(holder, name) for holder in holders if hasattr(holder, name)), self._settings.get(name))

    def with_settings(self, **changes: Any) -> "Task":
        """A copy with some settings changed. It shares the maps that were read, unless the changes concern them."""
        if not changes:
            return self
        task = Task(self.given | changes)
        if "place" in vars(self) and not changes.keys() & _PLACE_SETTINGS:
            _check_outlines(task.rules, self.place.outlines)
            task.place = self.place
        return task

    def with_defaults(self, **defaults: Any) -> "Task":
        """A copy with some further settings, as far as this task does not set them itself."""
        return self.with_settings(**{name: value for name, value in defaults.items() if not self.sets(name)})

    def without(self, names: Collection[str]) -> "Task":
        """A copy with some of the user's settings left out."""
        return Task({name: value for name, value in self.given.items() if name not in names})

    def with_options(self, options: dict[str, Any] | None) -> "Task":
        """The task of one episode, under `reset`'s options."""
        reject_unknown(options or {}, {"start", "goal"}, "reset option")
        return self.with_settings(**(options or {}))

    def differences(self, other: "Task") -> list[str]:
        """The names of the settings in which two tasks differ, apart from how they are shown."""
        names = _differing(self.rules, other.rules)
        ours = self.place
        theirs = other.place
        if isinstance(ours.source, Cities) and isinstance(theirs.source, Cities):
            names += _differing(ours.source.scenario, theirs.source.scenario)
        elif not _same_maps(ours.source, theirs.source):
            names.append("map")
        return names + [name for name in ("mask", "no_fly") if not _same(getattr(ours, name), getattr(theirs, name))]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Task) and self.presentation == other.presentation and not self.differences(other)

    def __hash__(self) -> int:
        return hash((self.rules.objective, self.rules.total_rounds, self.presentation))


def _check_names(given: Mapping[str, Any]) -> None:
    if unknown := sorted(given.keys() - TASK_SETTINGS):
        error = unknown_name("setting", unknown[0], TASK_SETTINGS)
        raise UnknownKeywordError(f"{error} (The environment got an unexpected keyword argument {unknown[0]!r}.)")


def _with_preset(given: Mapping[str, Any], scenario: Any) -> dict[str, Any]:
    if not isinstance(scenario, str) or scenario not in SCENARIOS:
        raise unknown_name("scenario", scenario, SCENARIOS)
    settings = {**SCENARIOS[scenario], **given}
    if "threshold_db" in given and given.get("outage_share") is not None:
        raise InputError("outage_share sets the threshold for each map, so threshold_db has no effect. Leave one out.")
    if "threshold_db" in given:
        settings.pop("outage_share", None)
    if isinstance(settings.get("estimator"), os.PathLike):
        settings["estimator"] = os.fspath(settings["estimator"])
    if settings["mask"] is None:
        settings["mask"] = SCENARIOS[scenario]["mask"]
    return settings


def _common_shape(outlines: dict[str, Outline], needed_by: str) -> Cell:
    (name, (shape, *_)), *others = outlines.items()
    for other, outline in others:
        if outline.shape != shape:
            raise InputError(
                f"{needed_by} needs maps of one grid, but {name} is {describe_shape(shape)} and {other} is "
                f"{describe_shape(outline.shape)}. Give maps of one shape, or use CKMFlight-v0 without it."
            )
    return shape


def _same_maps(first: Source, other: Source) -> bool:
    if not (isinstance(first, Maps) and isinstance(other, Maps)):
        return first == other
    pairs = [(a.content, b.content) for a, b in zip(first.maps, other.maps, strict=False)]
    return len(first.maps) == len(other.maps) and all(
        a == b or (type(a) is type(b) and is_dataclass(a) and not _differing(a, b)) for a, b in pairs
    )


def _differing(first: Any, other: Any) -> list[str]:
    return [name for name in sorted(field_names(first)) if not _same(getattr(first, name), getattr(other, name))]


def _same(first: Any, other: Any) -> bool:
    if isinstance(first, np.ndarray) and isinstance(other, np.ndarray):
        return first is other or np.array_equal(first, other, equal_nan=True)
    if hasattr(first, "estimate"):  # An environment may be given a copy.
        return estimator_name(first) == estimator_name(other)
    return type(first) is type(other) and bool(first == other)


def check_cell(name: str, cell: Cell, shape: Cell) -> None:
    """Refuse an index outside the grid."""
    if not all(0 <= index < side for index, side in zip(cell, shape, strict=True)):
        raise InputError(f"{name} {cell} is outside the {describe_shape(shape)} grid. Indices count from 0.")


def checked_waypoint(given: Any, shape: Cell) -> Cell:
    """A policy's answer as a cell of the grid."""
    index = np.asarray(given)
    if index.shape != (3,) or index.dtype.kind not in "iu":
        raise InputError(f"A waypoint is three whole numbers (i, j, k), not {given!r}.")
    i, j, k = index.tolist()
    check_cell("The waypoint", (i, j, k), shape)
    return i, j, k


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
    if rules.load is not None and not outline.has_powers:
        raise InputError(
            "load needs each sector's received power, and this map has none: it is a survey, or from before version 4 "
            "of the map format. Build it again with `ckm-map build`, give it `sector_power_db`, or leave load out."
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
