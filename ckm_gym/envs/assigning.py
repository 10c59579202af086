"""Settings as attributes of an environment. An assigned value counts from the next reset, which serves curricula."""

import inspect
import sys
from types import FrameType
from typing import Any

import gymnasium

from ckm_gym.envs.observing import Presentation, split_settings
from ckm_gym.flight.task import SCENARIOS, TASK_SETTINGS, Task
from ckm_gym.support.errors import InputError
from ckm_gym.support.settings import field_names

_NAMES = TASK_SETTINGS | field_names(Presentation) - {"render_mode"}
_RIVALS = {"threshold_db": "outage_share", "outage_share": "threshold_db"}
_LIBRARIES = ("gymnasium.", "stable_baselines3.")


class Assignable:
    """Holds an environment's settings. Each is a property."""

    _settings: dict[str, Any]
    _task: Task
    _presentation: Presentation
    _is_fleet = False

    def _configure(self, settings: dict[str, Any]) -> None:
        self._task, self._presentation = split_settings(settings)
        self._settings = settings
        if not self._is_fleet and (self._task.rules.uavs > 1 or self._presentation.observation == "team"):
            raise InputError("uavs above 1 and observation='team' are for ckm_gym.fleet.parallel_env. Use that.")

    def _accept(self, name: str, task: Task) -> None:
        """Get ready for a task that differs in one setting, or raise."""
        raise NotImplementedError

    def _assign(self, name: str, value: Any) -> None:
        settings = {key: old for key, old in self._settings.items() if key != _RIVALS.get(name)} | {name: value}
        task, presentation = split_settings(settings)
        if presentation != self._presentation or presentation.space(task) != presentation.space(self._task):
            raise fixed_when_made(name, "it would change the observations")
        if task.rules.uavs != self._task.rules.uavs:
            raise fixed_when_made(name, "it would change the agents")
        self._accept(name, task)
        self._task, self._settings = task, settings

    def _value_of(self, name: str) -> Any:
        rules = self._task.rules
        for holder in (rules, rules.aircraft, self._presentation, getattr(self._task.source, "scenario", None)):
            if hasattr(holder, name):
                return getattr(holder, name)
        scenario = self._settings.get("scenario", "small")
        return ({"scenario": scenario} | SCENARIOS[scenario] | self._settings).get(name)

    def _take_from_wrappers(self) -> None:
        """Stable-Baselines3's `set_attr`, like `env.mu1 = 4`, sets the attribute on the outermost wrapper.

        An environment has no link to its wrappers, so it finds them among the callers of its `reset`. Those of a
        user's own are left alone, since their attributes may have our names.
        """
        frame: FrameType | None = sys._getframe(1)
        while frame is not None and "reset" in frame.f_code.co_name:
            wrapper = frame.f_locals.get("self") if frame.f_globals.get("__name__", "").startswith(_LIBRARIES) else None
            is_ours = isinstance(wrapper, gymnasium.Wrapper) and wrapper.unwrapped is self  # type: ignore[comparison-overlap]
            if is_ours and type(wrapper).__module__.startswith(_LIBRARIES):
                found = _NAMES & vars(wrapper).keys()
                for name in sorted(found and found - _own_names(wrapper)):
                    self._assign(name, vars(wrapper).pop(name))
            frame = frame.f_back


def _own_names(wrapper: Any) -> set[str]:
    """The attributes that a wrapper's constructor sets."""
    constructors = (vars(cls).get("__init__") for cls in type(wrapper).__mro__)
    return {name for function in constructors if inspect.isfunction(function) for name in function.__code__.co_names}


def fixed_when_made(name: str, reason: str) -> InputError:
    """The error for a setting that cannot be assigned."""
    return InputError(f"{name} cannot be assigned, since {reason}. Make a new environment with that setting.")


def _setting(name: str) -> property:
    return property(lambda self: self._value_of(name), lambda self, value: self._assign(name, value))


for _name in _NAMES:
    setattr(Assignable, _name, _setting(_name))
