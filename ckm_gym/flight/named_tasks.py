"""The named tasks. Each tests one ability. A change to what one of them flies or pays needs a new `version`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ckm_gym.support.errors import InputError, unknown_name


class NamedTask(NamedTuple):
    """Its settings are on `small` unless they name a scenario. The official protocol flies its first `episodes`."""

    tests: str
    settings: dict[str, Any]
    episodes: int = 50
    is_core: bool = True
    trained_on: str | None = None  # For a task that has only a test split.
    version: int = 0


TASKS = {
    "explore": NamedTask("filling in a map, and trading outage for measurements", {}),
    "blind": NamedTask(
        "what is known of cities in general, and reacting in flight", {"missing": 1, "mu2": 0, "rounds": 2}, 200
    ),
    "commute": NamedTask("learning one route over many rounds", {"scenario": "commute"}, 30),
    "energy": NamedTask("a cost that depends on the last move", {"cost": "energy"}),
    "reliable": NamedTask("keeping to a limit on outage", {"mu1": 0, "mu2": 0, "outage_limit_m": 60}),
    "mapping": NamedTask("choosing what to measure", {"mu2": 0, "mse_weight": 500}),
    "busy": NamedTask("readings that go stale", {"scenario": "busy"}),
    "transfer": NamedTask(
        "cities of a kind that training never met",
        {"layout": "grid", "sites": 9, "buildings": "mixed"},
        trained_on="explore",
    ),
    "fleet": NamedTask("coordination with no exchange of routes", {"uavs": 4}, 20, is_core=False),
    "large": NamedTask("scale", {"scenario": "paper"}, 4, is_core=False),
}
CORE_TASKS = [name for name, task in TASKS.items() if task.is_core]


def named_task(name: Any) -> NamedTask:
    """Look up a task by name, or suggest the nearest."""
    if not isinstance(name, str) or name not in TASKS:
        raise unknown_name("task", name, TASKS)
    return TASKS[name]


def versioned(name: str) -> str:
    """How results name a task, as in `blind-v0`."""
    return f"{name}-v{TASKS[name].version}"


def gymnasium_id(name: str) -> str:
    """The id under which a task is registered, as in `CKM/Blind-v0`."""
    return f"CKM/{versioned(name).capitalize()}"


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
            f"(ckm_gym:{gymnasium_id(task.trained_on)}), and pass split='test' to fly this one."
        )
    return settings


def for_training(given: Mapping[str, Any]) -> dict[str, Any]:
    """Settings whose `task`, if it is only for tests, has given way to the one to train on."""
    name = given.get("task")
    return dict(given) if name is None else {**given, "task": named_task(name).trained_on or name}
