"""Command lines from dataclasses, with lists that accumulate and help in plain words."""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from importlib import metadata
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from ckm_gym.support.settings import parse_assignments

_Flags = TypeVar("_Flags")
_PLACEHOLDERS = {int: "N", float: "NUMBER", Path: "PATH"}
# By flag, where its type or its name would not say what to write.
_OWN_PLACEHOLDERS = {
    "map": "FILE",
    "test_map": "FILE",
    "zones": "FILE",
    "terrain": "FILE",
    "suite": "TASK",
    "verify": "FOLDER",
    "metrics": "FILE.py:FUNCTION",
    "scheduler": "ADDRESS",
    "start": "X Y [HEIGHT]",
    "goal": "X Y [HEIGHT]",
    "files": "FILE",
}
_OWN_PLACEHOLDERS |= dict.fromkeys(("env", "set"), "NAME=VALUE") | dict.fromkeys(("anchor", "centre"), "LAT LON")
_OWN_PLACEHOLDERS |= dict.fromkeys(("policies", "baselines", "reference", "planner"), "POLICY")
_OWN_PLACEHOLDERS |= {"sweep": "NAME=[VALUES]", "where": "COLUMN=VALUE", "valid_range": "LOW HIGH", "origin_m": "X Y"}
_OWN_PLACEHOLDERS |= {"crop": "X1 Y1 X2 Y2", "wrappers": "FILE.py:CLASS", "fill": "VALUE", "flip": "AXES"}


@dataclass(frozen=True)
class TaskFlags:
    """The episodes to fly."""

    task: str | None = None
    """explore, blind, commute, energy, reliable, mapping, busy, transfer or fleet, with -v1 for the benchmark's cities
    or -v0 for the paper's; or stream-v1 or large. No version means v0, and the default is explore."""
    scenario: str | None = None
    """tiny, small (the default), metro, traced, commute, busy or paper."""
    map: tuple[str, ...] = ()
    """Map files, or a folder of them, to fly on in place of simulated cities. The seed picks one for each episode."""
    threshold_db: float | None = None
    """SINR below this is outage (default 0)."""
    mu1: float | None = None
    """Weight of outage (default 8)."""
    mu2: float | None = None
    """Weight of newly measured cells (default -3)."""
    rounds: int | None = None
    """Rounds in an episode (default: the scenario's)."""
    env: tuple[str, ...] = ()
    """Any other environment settings, such as endurance=2 goal=[3,4,0] estimator=pretrained."""

    def settings(self) -> dict[str, Any]:
        """The keyword arguments for `gymnasium.make` that were given."""
        given = vars(self) | {"env": None, "map": list(self.map) if len(self.map) > 1 else next(iter(self.map), None)}
        named = {name: value for name, value in given.items() if value is not None}
        return parse_assignments(self.env) | named


def parse_flags(commands: type[_Flags] | Mapping[str, Any], arguments: Sequence[str] | None) -> _Flags:
    """Read a dataclass of flags, or one of several by subcommand. Nested dataclasses add their flags unprefixed."""
    import tyro

    words = list(sys.argv[1:] if arguments is None else arguments)
    if "--version" in words:
        print(f"ckm-gym {metadata.version('ckm-gym')}")
        raise SystemExit(0)
    config = (tyro.conf.OmitArgPrefixes, tyro.conf.FlagCreatePairsOff)
    if isinstance(commands, Mapping):
        lists = {name: _prepare(command) for name, command in commands.items()}
        words = _gathered(words, lists.get(words[0], frozenset()) if words else frozenset())
        return tyro.extras.subcommand_cli_from_dict(dict(commands), args=words, config=config)  # type: ignore[no-any-return]
    return tyro.cli(commands, args=_gathered(words, _prepare(commands)), config=config)  # type: ignore[arg-type]


@cache
def _prepare(cls: Any) -> frozenset[str]:
    """Annotate a dataclass's fields with what help shows for them. Returns the names of those that are lists."""
    import tyro

    lists = set[str]()
    plain = get_type_hints(cls)
    full = get_type_hints(cls, include_extras=True)
    for spec in fields(cls):
        hint = plain[spec.name]
        if hasattr(hint, "__dataclass_fields__"):
            lists |= _prepare(hint)
            continue
        if get_origin(hint) in (Union, UnionType):
            hint = next(option for option in get_args(hint) if option is not NoneType)
        is_list = get_args(hint)[-1:] == (Ellipsis,)
        lists |= {spec.name} if is_list else set()
        shown = _placeholder(spec.name, get_args(hint)[0] if is_list else hint)
        shown += " ..." if is_list and " " not in shown else ""
        # Where there is no default value, the sentence says what happens.
        said = "" if spec.default in (None, (), "") or hint is bool or spec.name == "files" else None
        note = tyro.conf.arg(metavar=None if hint is bool else shown, help_behavior_hint=said)
        cls.__annotations__[spec.name] = Annotated[full[spec.name], note]
    return frozenset(lists)


def _placeholder(name: str, hint: Any) -> str:
    if get_origin(hint) is Literal:
        return "{" + ",".join(get_args(hint)) + "}"
    return _OWN_PLACEHOLDERS.get(name) or _PLACEHOLDERS.get(hint, "NAME")


def _gathered(words: list[str], lists: frozenset[str]) -> list[str]:
    """Move the values of a repeated list flag to its first place, where they would otherwise replace the others."""
    groups: list[list[str]] = [[]]
    first: dict[str, list[str]] = {}
    current = groups[0]
    for word in words:
        flag, equals, value = word.partition("=")
        if not re.fullmatch(r"--[\w-]*|-h", flag):
            current.append(word)
        elif (name := flag[2:].replace("-", "_")) not in lists:
            groups.append(current := [word])
        else:
            if name not in first:
                groups.append(first.setdefault(name, [flag]))
            current = first[name]
            current += [value] if equals else []
    return [word for group in groups for word in group]
