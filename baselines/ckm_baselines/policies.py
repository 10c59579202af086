"""From what a user typed to a policy object.

A policy has `plan(knowledge)`, which returns the round's next waypoints as (i, j, k), or
`act(observation, info, knowledge)`, which returns one action. Optional: `reset(seed)`, called before each
episode; `default_estimator`; and for `act`, `make_env(**env_kwargs)`, where `CKMFlight-v0` with its default
observation does not serve. A central planner has `plan_fleet(team)`, which returns a route for each UAV.
"""

import inspect
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ckm_baselines.models import ModelPolicy, is_model
from ckm_baselines.planners.fleets import FleetOracle, FleetRisk, FleetSplit
from ckm_baselines.planners.simple import LeastRegret, RandomMoves, Shortest
from ckm_baselines.planners.spp import FreeOracle, FreeRisk, Oracle, Spp, SppRisk
from ckm_baselines.planners.tours import Schedule, Tsp, TspSpp
from ckm_gym import InputError
from ckm_gym.referee import estimator_name, is_run_folder, make_estimator, names_code, source_and_settings
from ckm_gym.toolkit import parse_assignments, plugins, reject_unknown, split_commas, unknown_name

ENTRY_POINT_GROUP = "ckm_gym.policies"
BASELINES: dict[str, Callable[..., Any]] = {
    "random": RandomMoves,
    "shortest": Shortest,
    "spp": Spp,
    "tsp": Tsp,
    "tsp-spp": TspSpp,
    "schedule": Schedule,
    "spp-risk": SppRisk,
    "oracle": Oracle,
    "guide": LeastRegret,
    "free-risk": FreeRisk,
    "free-oracle": FreeOracle,
    "fleet-split": FleetSplit,
    "fleet-risk": FleetRisk,
    "fleet-oracle": FleetOracle,
}
ORACLES = ("oracle", "free-oracle", "fleet-oracle")
_FREE = ("tsp", "schedule", "free-risk", "free-oracle")
_PICKLES = (".zip", ".pkl", ".pt", ".pth")


@dataclass(frozen=True)
class PolicySpec:
    """A recipe for a policy that can be sent to another process. Specs that share a label are runs of one method."""

    label: str
    source: str  # A name, or `module:Class`.
    settings: dict[str, Any] = field(default_factory=dict)
    folder: str = ""  # Where a user's module is looked for.
    made: Any = None  # The policy itself, where it was given as an object.

    def build(self, env: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """The policy, and the environment's settings with the estimator that it flies on.

        That is the one named beside the policy, or else the environment's, or else the policy's `default_estimator`.
        """
        settings, own = dict(self.settings), {}
        policy = self.made
        if policy is not None and "estimator" in settings:
            own["estimator"] = settings["estimator"]
        if policy is None:
            factory = (
                plugins.load_named("policy", self.source, Path(self.folder)) if self.folder else _named(self.source)
            )
            parameters = inspect.signature(factory).parameters
            if "estimator" in settings and "estimator" not in parameters:
                own["estimator"] = settings.pop("estimator")
            if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters.values()):
                reject_unknown(settings, {*parameters, "estimator"}, f"setting of {self.source}")
            policy = _checked(factory(**settings))
        if "estimator" not in env | own and (usual := getattr(policy, "default_estimator", None)) is not None:
            own["estimator"] = usual
        return policy, env | own

    def files(self) -> list[Path]:
        """The user's files that decide how this policy flies."""
        found = estimator_files(self.settings.get("estimator"))
        if self.source == plugins.RUN_FOLDER:
            return found + sorted(Path(self.settings["path"]).rglob(plugins.RUN_WEIGHTS))
        return found + (plugins.files_of("policy", self.source, Path(self.folder)) if self.folder else [])


def usual_baselines(is_fleet: bool) -> list[str]:
    """The scripted policies that suit a single UAV, or a fleet."""
    return [name for name in BASELINES if (name not in _FREE if is_fleet else not name.startswith("fleet-"))]


def estimator_files(given: Any) -> list[Path]:
    """The user's files behind an `estimator` setting."""
    if is_run_folder(given):
        return sorted(Path(given).rglob(plugins.RUN_WEIGHTS))
    return plugins.files_of("estimator", source_and_settings(given)[0]) if names_code(given) else []


def parse_policy(text: str) -> list[PolicySpec]:
    """Read `SOURCE[,name=value...]`. A folder of runs gives a spec for each; `label=` names the policy in reports."""
    source, *assignments = [text] if _runs_in(text) else split_commas(text)
    settings = parse_assignments(assignments)
    label = str(settings.pop("label", text))
    names = (BASELINES.keys() | plugins.installed(ENTRY_POINT_GROUP).keys()) - {plugins.RUN_FOLDER}
    if source in names or source == plugins.RUN_FOLDER:
        return [PolicySpec(label, source, settings)]
    if runs := _runs_in(source):
        return [PolicySpec(label, plugins.RUN_FOLDER, settings | {"path": str(run.resolve())}) for run in runs]
    if source.lower().endswith(_PICKLES):
        raise InputError(
            f"{source} is a pickle, which can run code when it is opened, so ckm-gym does not open it. If you trust "
            "it:\n"
            "    from stable_baselines3 import PPO  # or the class that trained it\n"
            "    from ckm_baselines import compare\n"
            f"    compare({{'mine': PPO.load({source!r}), 'spp-risk': 'spp-risk'}}, seeds=range(100), "
            "out='reports/mine')"
        )
    if ":" in source:
        return [PolicySpec(label, source, settings, str(Path.cwd()))]
    if "/" in source or Path(source).exists():
        raise InputError(
            f"{source} is not a run folder: no {plugins.RUN_CONFIG} is in it or one level down. Check the path."
        )
    raise unknown_name("policy", source, names)


def specs_of(policy: Any) -> list[PolicySpec]:
    """The runs of what `evaluate` takes: a text, a path, a policy or a model, or a list of them."""
    if isinstance(policy, str | os.PathLike):
        return parse_policy(os.fspath(policy))
    if isinstance(spec := getattr(policy, "spec", None), PolicySpec):  # From `make_policy`.
        return [spec]
    if isinstance(policy, list) and policy:
        return [spec for run in policy for spec in specs_of(run)]
    made = ModelPolicy(policy) if is_model(policy) else _checked(policy)
    return [
        PolicySpec(str(getattr(policy, "name", type(policy).__name__)), f"object {type(policy).__name__}", made=made)
    ]


def parse_policies(texts: Iterable[str]) -> list[PolicySpec]:
    """Read several policies; one that is named twice is flown once."""
    return [spec for text in dict.fromkeys(texts) for spec in parse_policy(text)]


def try_out(specs: Iterable[PolicySpec], env: dict[str, Any]) -> None:
    """Build each policy and its estimator once, so that a mistake shows before any episode is flown."""
    tried = set()
    for spec in specs:
        try:
            estimator = spec.build(env)[1].get("estimator", "local")
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"Cannot make the policy {spec.label!r}: {type(error).__name__}: {error}") from error
        if estimator_name(estimator) not in tried:
            make_estimator(estimator)
            tried.add(estimator_name(estimator))


def _checked(policy: Any) -> Any:
    if inspect.isclass(policy) or not any(
        callable(getattr(policy, name, None)) for name in ("plan", "act", "plan_fleet")
    ):
        raise InputError(
            f"{policy!r} is not a policy: give an object with plan(knowledge) or act(observation, info, knowledge), "
            "or a Stable-Baselines3 model."
        )
    return policy


def _runs_in(text: str) -> list[Path]:
    try:
        folder = Path(text)
        return (
            [folder]
            if (folder / plugins.RUN_CONFIG).is_file()
            else sorted(path.parent for path in folder.glob(f"*/{plugins.RUN_CONFIG}"))
        )
    except OSError:  # Too long to be a path.
        return []


def _named(name: str) -> Any:
    return BASELINES.get(name) or plugins.load_installed(ENTRY_POINT_GROUP, name)
