"""Frozen dataclasses that check and normalise their fields where they are made."""

import json
import math
import os
import re
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from ckm_gym.support.errors import InputError, unknown_name

_Class = TypeVar("_Class")
_hints: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


def within(default: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False) -> Any:
    """A field whose numbers lie in [low, high], or in (low, high] with `above`."""
    return field(default=default, metadata={"range": (low, high, above)})


@dataclass(frozen=True)
class Settings:
    """Base of all settings: each field is checked against its annotation and its `within` range."""

    def __post_init__(self) -> None:
        hints = _hints(type(self))
        for spec in fields(self):
            value = _convert(spec.name, getattr(self, spec.name), hints[spec.name])
            if value is not None and "range" in spec.metadata:
                _check_range(spec.name, value, *spec.metadata["range"])
            object.__setattr__(self, spec.name, value)


def field_names(cls: Any) -> set[str]:
    """The names of a dataclass's fields."""
    return {spec.name for spec in fields(cls)}


def picked(cls: type[_Class], values: Mapping[str, Any]) -> _Class:
    """A dataclass from those of some values that are its fields."""
    return cls(**{name: values[name] for name in field_names(cls) & values.keys()})


def reject_unknown(names: Iterable[str], known: set[str], kind: str = "setting") -> None:
    """Raise for the first name that is not known."""
    for name in names:
        if name not in known:
            raise unknown_name(kind, name, known)


def from_mapping(cls: type[_Class], values: Mapping[str, Any], kind: str = "setting") -> _Class:
    """Make a dataclass from keys that a user typed."""
    reject_unknown(values, field_names(cls), kind)
    for spec in fields(cls):  # type: ignore[arg-type]
        if spec.default is MISSING and spec.default_factory is MISSING and spec.name not in values:
            raise InputError(f"The {kind} {spec.name!r} is missing.")
    return cls(**values)


def parse_assignments(items: Iterable[str]) -> dict[str, Any]:
    """Read `name=value` words. A value is JSON (8, true, [1,2,0]), or else plain text."""
    values: dict[str, Any] = {}
    for item in items:
        name, equals, text = item.partition("=")
        if not equals or not name.strip():
            raise InputError(f"Expected name=value, as in mu1=4, but got {item!r}.")
        try:
            value = json.loads({"True": "true", "False": "false", "None": "null"}.get(text, text))
        except ValueError:
            value = text
        values[name.strip().replace("-", "_")] = value
    return values


def source_and_settings(text: str) -> tuple[str, dict[str, Any]]:
    """Read the name of a policy, an estimator or a wrapper: `SOURCE`, `SOURCE,name=value,...` or `SOURCE(...)`."""
    called = re.fullmatch(r"([^,]*?)\((\w+=.*|)\)", text)
    source, *assignments = [called[1], *split_commas(called[2])] if called else split_commas(text)
    return source, parse_assignments(filter(None, assignments))


def split_commas(text: str) -> list[str]:
    """The parts between the commas that stand outside all brackets."""
    parts = [""]
    depth = 0
    for mark in text:
        depth += (mark in "([{") - (mark in ")]}")
        if mark == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += mark
    return parts


def _convert(name: str, value: Any, hint: Any) -> Any:
    origin = get_origin(hint)
    args = get_args(hint)
    if origin in (Union, types.UnionType):
        if value is None and type(None) in args:
            return None
        is_name = isinstance(value, str) and get_origin(args[1]) is Literal
        return _convert(name, value, args[1] if is_name else args[0])
    if origin is Literal:
        if not isinstance(value, str) or value not in args:
            raise unknown_name(name, value, args)
        return value
    if origin is tuple:
        return _convert_items(name, value, args)
    if isinstance(hint, type) and is_dataclass(hint) and isinstance(value, Mapping):
        return from_mapping(hint, value, f"{name} setting")
    return value if hint is Any else _convert_scalar(name, value, origin or hint)


def _convert_items(name: str, value: Any, hints: tuple[Any, ...]) -> tuple[Any, ...]:
    items = value.tolist() if isinstance(value, np.ndarray) else value
    any_length = hints[-1] is Ellipsis
    if not isinstance(items, list | tuple) or not (any_length or len(items) == len(hints)):
        count = "" if any_length else f"{len(hints)} "
        raise InputError(f"{name} must be a list of {count}values, not {value!r}.")
    return tuple(_convert(name, item, hints[0]) for item in items)


def _convert_scalar(name: str, value: Any, hint: type) -> Any:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if hint in (int, float):
        number = isinstance(value, Real) and not isinstance(value, bool)
        if not number or not math.isfinite(value):
            raise InputError(f"{name} must be a finite number, not {value!r}.")
        if hint is int and not isinstance(value, Integral) and value != int(value):
            raise InputError(f"{name} must be a whole number, not {value!r}.")
        return hint(value)
    if hint is bool and isinstance(value, np.bool_):
        return bool(value)
    if hint is Path and isinstance(value, str):
        return Path(value)
    if hint is str and isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, hint):
        wanted = {bool: "true or false", str: "text"}.get(hint, "a table of settings")
        raise InputError(f"{name} must be {wanted}, not {value!r}.")
    return value


def _check_range(name: str, value: Any, low: float, high: float, above: bool) -> None:
    for number in value if isinstance(value, tuple) else (value,):
        if number < low or (above and number == low):
            raise InputError(f"{name} must be {'above' if above else 'at least'} {low:,.10g}, not {value}.")
        if number > high:
            raise InputError(f"{name} must be at most {high:,.10g}, not {value}.")
