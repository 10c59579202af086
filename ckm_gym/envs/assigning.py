"""Settings as attributes of an environment. An assigned value counts from the next reset, which serves curricula."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

from ckm_gym.envs.callers import wrappers_around
from ckm_gym.flight.task import TASK_SETTINGS, Task
from ckm_gym.flight.world import World
from ckm_gym.observation.kinds import observation_of
from ckm_gym.observation.observing import space_of, view_shape
from ckm_gym.support.errors import InputError

_NAMES = TASK_SETTINGS - {"render_mode"}
_RIVALS = {"threshold_db": "outage_share", "outage_share": "threshold_db"}
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "sb3_contrib.", "mo_gymnasium.", "minari.", "ckm_gym.", "ckm_agents.")


class Assignable:
    """Holds an environment's task. Each of its settings is a property."""

    task: Task
    _defaults: ClassVar[dict[str, Any]] = {}  # Where neither the user nor the preset says otherwise.
    _is_fleet = False

    def _configure(self, task: Task | str | None, settings: dict[str, Any]) -> None:
        self.task = Task.for_env(task, **settings).with_defaults(**self._defaults)
        observation = observation_of(self.task)
        self._is_raw = self.task.presentation.is_raw
        if not self._is_fleet and (self.task.rules.uavs > 1 or observation.needs_fleet):
            raise InputError("uavs above 1 and observation='team' are for ckm_gym.fleet.parallel_env. Use that.")
        self._grid = view_shape(self.task) if observation.view and observation.view.is_whole_grid else None
        self.task.place, self.task.rules.cost_table  # noqa: B018 (a bad map or cost is refused now)

    def _accept(self, name: str, task: Task) -> None:
        """Get ready for a task that differs in one setting, or raise."""
        raise NotImplementedError

    def _of_the_map(self, read: Callable[[World], Any]) -> Any:
        """Read something of the world under way; None before the first reset."""
        raise NotImplementedError

    def _assign(self, name: str, value: Any) -> None:
        task = self.task
        if _RIVALS.get(name) in task.given:
            task = task.without([_RIVALS[name]])
        task = task.with_settings(**{name: value})
        task.place, task.rules.cost_table  # noqa: B018
        if task.presentation != self.task.presentation or space_of(task) != space_of(self.task):
            raise fixed_when_made(name, "it would change the observations")
        if task.rules.uavs != self.task.rules.uavs:
            raise fixed_when_made(name, "it would change the agents")
        self._accept(name, task)
        self.task = task

    def _value_of(self, name: str) -> Any:
        if name == "threshold_db" and self.task.rules.outage_share is not None:
            return self._of_the_map(lambda world: world.rules.threshold_db)
        if name in ("shape", "cell_m") and self.task.map is not None:
            return self._of_the_map(lambda world: getattr(world.truth, name))
        return self.task.value(name)

    def _take_from_wrappers(self) -> None:
        """Take up the settings that were assigned to a library's wrapper, as Stable-Baselines3's `set_attr` does.

        A user's own wrapper may have an attribute with one of our names. That is left alone, with a warning if the
        wrapper's code never uses it.
        """
        for wrapper in wrappers_around(self):
            assigned = _NAMES & vars(wrapper).keys()
            if assigned:
                assigned -= _own_names(wrapper)
            for name in sorted(assigned):
                if type(wrapper).__module__.startswith(_LIBRARIES):
                    self._assign(name, vars(wrapper).pop(name))
                else:
                    cure = f"Use env.unwrapped.{name} = ..., or env_method('set_wrapper_attr', {name!r}, ...)."
                    warnings.warn(f"{name} is set on {type(wrapper).__name__}, and has no effect. {cure}", stacklevel=2)


def _own_names(wrapper: Any) -> set[str]:
    """The attributes that a wrapper's own code uses."""
    functions = (member for cls in type(wrapper).__mro__ for member in vars(cls).values() if inspect.isfunction(member))
    return {name for function in functions for name in function.__code__.co_names}


def fixed_when_made(name: str, reason: str) -> InputError:
    """The error for a setting that cannot be assigned."""
    return InputError(f"{name} cannot be assigned, since {reason}. Make a new environment with that setting.")


def _setting(name: str) -> property:
    return property(lambda self: self._value_of(name), lambda self, value: self._assign(name, value))


for _name in _NAMES:
    setattr(Assignable, _name, _setting(_name))
