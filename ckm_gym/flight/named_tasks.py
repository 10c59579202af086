"""The named tasks. Each tests one ability. A change to what one of them flies or pays needs a new version."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ckm_gym.support.errors import InputError, unknown_name


class NamedTask(NamedTuple):
    """Its settings are on `small` unless they name a scenario. The official protocol flies its first `episodes`."""

    ability: str
    version: int
    settings: dict[str, Any]
    episodes: int = 50
    is_core: bool = True
    trained_on: str | None = None  # For a task that has only a test split.

    @property
    def full_name(self) -> str:
        """How results name it, as in `blind-v0`."""
        return f"{self.ability}-v{self.version}"

    @property
    def name(self) -> str:
        """Its key in `TASKS`, and its folder in a suite's result. A name with no version means version 0."""
        return self.full_name if self.version else self.ability

    @property
    def gymnasium_id(self) -> str:
        """The id under which it is registered, as in `CKM/Blind-v0`."""
        return f"CKM/{self.full_name.capitalize()}"

    @property
    def tests(self) -> str:
        """Its ability in words."""
        return _ABILITIES[self.ability]


_ABILITIES = {
    "explore": "filling in a map, and trading outage for measurements",
    "blind": "what is known of cities in general, and reacting in flight",
    "commute": "learning one route over many rounds",
    "energy": "a cost that depends on the last move",
    "reliable": "keeping to a limit on outage",
    "mapping": "choosing what to measure",
    "busy": "readings that go stale",
    "transfer": "cities of a kind that training never met",
    "fleet": "coordination with no exchange of routes",
    "large": "scale",
    "stream": "a cost that follows the data rate",
}
_METRO: dict[str, Any] = {"scenario": "metro"}
_BLIND = {"missing": 1, "mu2": 0, "rounds": 2}
_RELIABLE = {"mu1": 0, "mu2": 0, "outage_limit_m": 60}
_MAPPING = {"mu2": 0, "mse_weight": 500}
_ROWS = (
    NamedTask("explore", 0, {}),
    NamedTask("blind", 0, _BLIND, episodes=200),
    NamedTask("commute", 0, {"scenario": "commute"}, episodes=30),
    NamedTask("energy", 0, {"cost": "energy"}),
    NamedTask("reliable", 0, _RELIABLE),
    NamedTask("mapping", 0, _MAPPING),
    NamedTask("busy", 0, {"scenario": "busy"}),
    NamedTask("transfer", 0, {"layout": "grid", "sites": 9, "buildings": "mixed"}, trained_on="explore"),
    NamedTask("fleet", 0, {"uavs": 4}, episodes=20, is_core=False),
    NamedTask("large", 0, {"scenario": "paper"}, episodes=4, is_core=False),
    NamedTask("explore", 1, _METRO),
    NamedTask("blind", 1, _METRO | _BLIND, episodes=200),
    NamedTask("commute", 1, _METRO | {"missing": 1, "mu2": 0, "rounds": 20, "same_start": True}, episodes=30),
    NamedTask("energy", 1, _METRO | {"cost": "energy"}),
    NamedTask("reliable", 1, _METRO | _RELIABLE),
    NamedTask("mapping", 1, _METRO | _MAPPING | {"mse_of": "kriging"}),
    NamedTask("busy", 1, _METRO | {"load": 0.3, "threshold_db": 5.1}),
    NamedTask("transfer", 1, {"scenario": "traced"}, trained_on="explore-v1"),
    NamedTask("fleet", 1, _METRO | {"uavs": 4}, episodes=20, is_core=False),
    NamedTask("stream", 1, _METRO | {"mu1": 0, "mu2": 0, "wanted_mbit_s": 25}, is_core=False),
)
TASKS = {task.name: task for task in _ROWS}
_BY_FULL_NAME = {task.full_name: task for task in _ROWS}


def tasks_of(version: int) -> list[str]:
    """The names of one version's tasks."""
    return [name for name, task in TASKS.items() if task.version == version]


def core_tasks(version: int) -> list[str]:
    """The names of the eight tasks that one version's overall score needs."""
    return [name for name in tasks_of(version) if TASKS[name].is_core]


def is_task(name: Any) -> bool:
    """Whether something is a task's name, with or without its version."""
    return isinstance(name, str) and (name in TASKS or name in _BY_FULL_NAME)


def named_task(name: Any) -> NamedTask:
    """Look up a task by name, or list the choices."""
    if is_task(name):
        return TASKS.get(name) or _BY_FULL_NAME[name]
    ability = str(name).partition("-")[0]
    if versions := [task.full_name for task in _ROWS if task.ability == ability]:
        raise InputError(f"There is no task {name!r}. Choose from the versions of {ability}: {', '.join(versions)}.")
    raise unknown_name("task", name, TASKS)


def spelled_out(given: Mapping[str, Any], split: str = "test") -> dict[str, Any]:
    """Settings with those of their `task`, and the split to fly it in, in its place. The others override them."""
    settings = dict(given)
    if (name := settings.pop("task", None)) is None:
        return settings
    task = named_task(name)
    settings = task.settings | {"split": split} | settings
    if task.trained_on and settings["split"] in ("train", "validation"):
        raise InputError(
            f"The task {name} has only a test split, since it tests {task.tests}. Train on {task.trained_on} "
            f"(ckm_gym:{TASKS[task.trained_on].gymnasium_id}), and pass split='test' to fly this one."
        )
    return settings


def for_training(given: Mapping[str, Any]) -> dict[str, Any]:
    """Settings whose `task`, if it is only for tests, has given way to the one to train on."""
    if given.get("scenario") == "traced":
        raise InputError("The traced cities are only for tests. Train on --task explore-v1, or on maps of your own.")
    name = given.get("task")
    return dict(given) if name is None else {**given, "task": named_task(name).trained_on or name}
