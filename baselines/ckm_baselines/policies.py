"""From what a user typed to a policy object.

A policy has `plan(knowledge)`, which returns the round's next waypoints as (i, j, k), or
`act(observation, info, knowledge)`, which returns one action. Optional: `reset(seed)`, called before each
episode, and for `act`, `make_env(**env_kwargs)`, where `CKMFlight-v0` with its default observation does not serve.
"""

import importlib
import inspect
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from ckm_baselines.planners.lattice import Oracle, RandomMoves, Shortest, Spp, SppRisk
from ckm_baselines.planners.tours import Schedule, Tsp, TspSpp
from ckm_gym.support.errors import InputError, unknown_name
from ckm_gym.support.settings import parse_assignments, reject_unknown

ENTRY_POINT_GROUP = "ckm_gym.policies"
RUN_FOLDER = "run-folder"  # The entry point that opens a training run.
RUN_CONFIG = "config.json"
RUN_WEIGHTS = "weights.safetensors"
BASELINES: dict[str, Callable[..., Any]] = {
    "random": RandomMoves,
    "shortest": Shortest,
    "spp": Spp,
    "tsp": Tsp,
    "tsp-spp": TspSpp,
    "schedule": Schedule,
    "spp-risk": SppRisk,
    "oracle": Oracle,
}


@dataclass(frozen=True)
class PolicySpec:
    """A recipe for a policy that can be sent to another process. Specs that share a label are runs of one method."""

    label: str
    source: str  # A name, or `module:Class`.
    settings: dict[str, Any] = field(default_factory=dict)
    folder: str = ""  # Where a user's module is looked for.

    def build(self) -> Any:
        """A new policy object."""
        factory = _import(self.source, self.folder) if self.folder else _named(self.source)
        parameters = inspect.signature(factory).parameters.values()
        if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters):
            reject_unknown(self.settings, {parameter.name for parameter in parameters}, f"setting of {self.source}")
        return check_policy(factory(**self.settings))

    def files(self) -> list[Path]:
        """The user's files that decide how this policy flies."""
        if self.source == RUN_FOLDER:
            return sorted(Path(self.settings["path"]).rglob(RUN_WEIGHTS))
        return [Path(inspect.getfile(_import(self.source, self.folder)))] if self.folder else []


def parse_policy(text: str) -> list[PolicySpec]:
    """Read `SOURCE[,name=value...]`. A folder of runs gives a spec for each; `label=` names the policy in reports."""
    source, *assignments = [text] if _runs_in(text) else text.split(",")
    settings = parse_assignments(assignments)
    label = str(settings.pop("label", text))
    if source in BASELINES or source in _plugins():
        return [PolicySpec(label, source, settings)]
    if runs := _runs_in(source):
        return [PolicySpec(label, RUN_FOLDER, settings | {"path": str(run.resolve())}) for run in runs]
    if ":" in source:
        return [PolicySpec(label, source, settings, str(Path.cwd()))]
    if "/" in source or Path(source).exists():
        raise InputError(f"{source} is not a run folder: no {RUN_CONFIG} is in it or one level down. Check the path.")
    raise unknown_name("policy", source, (BASELINES.keys() | _plugins().keys()) - {RUN_FOLDER})


def parse_policies(texts: Iterable[str]) -> list[PolicySpec]:
    """Read several policies, and build each once, so that a mistake shows before any episode is flown."""
    specs = [spec for text in dict.fromkeys(texts) for spec in parse_policy(text)]
    for spec in specs:
        try:
            spec.build()
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"Cannot make the policy {spec.label!r}: {type(error).__name__}: {error}") from error
    return specs


def check_policy(policy: Any) -> Any:
    """Return the object if it can fly."""
    if inspect.isclass(policy) or not any(callable(getattr(policy, name, None)) for name in ("plan", "act")):
        raise InputError(
            f"{policy!r} is not a policy: give an object with plan(knowledge) or act(observation, info, knowledge)."
        )
    return policy


def _runs_in(text: str) -> list[Path]:
    try:
        folder = Path(text)
        return (
            [folder]
            if (folder / RUN_CONFIG).is_file()
            else sorted(path.parent for path in folder.glob(f"*/{RUN_CONFIG}"))
        )
    except OSError:  # Too long to be a path.
        return []


def _plugins() -> dict[str, Any]:
    return {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}


def _named(name: str) -> Callable[..., Any]:
    if name in BASELINES:
        return BASELINES[name]
    try:
        return _plugins()[name].load()  # type: ignore[no-any-return]
    except ModuleNotFoundError as error:
        raise missing_extra(f"The policy {name!r}", "train", error) from error


def missing_extra(what: str, extra: str, error: ModuleNotFoundError) -> InputError:
    """The error for a feature whose optional dependencies are not installed."""
    return InputError(f"{what} needs {error.name}, which is not installed. In a checkout: pip install '.[{extra}]'.")


def _import(source: str, folder: str) -> Callable[..., Any]:
    """`package.module:Class` or `path/to/file.py:Class`, as seen from `folder`."""
    module, _, name = source.rpartition(":")
    if module.endswith(".py"):
        folder, module = str(Path(folder, module).parent), Path(module).stem
    if folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        return getattr(importlib.import_module(module), name)  # type: ignore[no-any-return]
    except Exception as error:
        raise InputError(
            f"Cannot load the policy {source!r} ({type(error).__name__}: {error}). "
            "Write it as module:Class or file.py:Class."
        ) from error
