"""From what a user typed to a policy."""

import inspect
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ckm_baselines.policies.adapters import Policy, adapt
from ckm_baselines.policies.baselines import BASELINES
from ckm_gym import InputError
from ckm_gym.kit.basics import plugins, reject_unknown, source_and_settings, unknown_name
from ckm_gym.kit.estimators import EstimatorSpec
from ckm_gym.kit.tasks import Task

ENTRY_POINT_GROUP = "ckm_gym.policies"
_ANY_NAME = "**"  # Among the parameters of a policy that takes `**settings`.
_PICKLES = (".zip", ".pkl", ".pt", ".pth")


@dataclass(frozen=True)
class PolicySpec:
    """A recipe for a policy that can be sent to another process. Specs that share a label are runs of one method."""

    label: str
    source: str  # A name, or `module:Class`.
    settings: dict[str, Any] = field(default_factory=dict)
    folder: str = ""  # Where a user's module is looked for.
    made: Any = None  # The policy itself, where it was given as an object.

    @classmethod
    def named(cls, source: str, label: str | None = None, **settings: Any) -> "PolicySpec":
        """Make the spec of a built-in policy. By default its label is what a user would type."""
        typed = (f"{name}={value if isinstance(value, str) else json.dumps(value)}" for name, value in settings.items())
        return cls(label or ",".join([source, *typed]), source, settings)

    def build(self, task: Task) -> tuple[Policy, Task]:
        """The policy, and the task with the estimator that it flies on.

        That is the one named beside the policy, or else the task's, or else the policy's `default_estimator`.
        """
        settings = dict(self.settings)
        parameters = self._parameters()
        if "estimator" in settings and "estimator" not in parameters:
            task = task.with_settings(estimator=settings.pop("estimator"))
        if self.made is None and _ANY_NAME not in parameters:
            reject_unknown(settings, {*parameters, "estimator"}, f"setting of {self.source}")
        policy = adapt(self._factory()(**settings) if self.made is None else self.made)
        if task.presentation.mask_in_observation and not policy.takes_mask_in_observation:
            task = task.with_settings(mask_in_observation=False)
        if not task.sets("estimator") and (estimator := policy.default_estimator) is not None:
            task = task.with_settings(estimator=estimator)
        return policy, task

    def import_code(self) -> None:
        """Import ahead of `build`, so that a limit on its time does not count the import of a library such as torch."""
        if self.made is None:
            self._factory()

    def takes(self, name: str) -> bool:
        """Whether the policy has such a setting."""
        return name == "estimator" or name in self._parameters()

    def files(self) -> list[Path]:
        """The user's files that decide how this policy flies."""
        found = self._estimator().files()
        if self.source == plugins.RUN_FOLDER:
            found += sorted(Path(self.settings["path"]).rglob(plugins.RUN_WEIGHTS))
        elif self.folder:
            found += plugins.files_of("policy", self.source, Path(self.folder))
        return found

    def named_files(self) -> list[Path]:
        """The files that its other settings name, such as `weights=net.pt`."""
        known = ("estimator", "path") if self.source == plugins.RUN_FOLDER else ("estimator",)
        others = [value for name, value in self.settings.items() if name not in known]
        return plugins.files_named_in(others) + self._estimator().named_files()

    def _estimator(self) -> EstimatorSpec:
        return EstimatorSpec.of(self.settings.get("estimator", "local"))

    def _parameters(self) -> set[str]:
        if self.made is not None:
            return set()
        if self.source in BASELINES:
            return BASELINES[self.source].settings
        parameters = inspect.signature(self._factory()).parameters.values()
        return {_ANY_NAME if parameter.kind is parameter.VAR_KEYWORD else parameter.name for parameter in parameters}

    def _factory(self) -> Any:
        if self.folder:
            return plugins.load_named("policy", self.source, Path(self.folder))
        if self.source in BASELINES:
            return BASELINES[self.source].make
        return plugins.load_installed(ENTRY_POINT_GROUP, self.source)


def parse_policy(text: str) -> list[PolicySpec]:
    """Read `SOURCE[,name=value...]`. A folder of runs gives a spec for each; `label=` names the policy in reports."""
    source, settings = (text, {}) if _runs_in(text) else source_and_settings(text)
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
    if isinstance(policy, PolicySpec):
        return [policy]
    if isinstance(policy, list) and policy:
        return [spec for run in policy for spec in specs_of(run)]
    class_name = type(policy).__name__
    return [PolicySpec(str(getattr(policy, "name", class_name)), f"object {class_name}", made=adapt(policy).made)]


def parse_policies(texts: Iterable[str]) -> list[PolicySpec]:
    """Read several policies; one that is named twice is flown once."""
    return [spec for text in dict.fromkeys(texts) for spec in parse_policy(text)]


def try_out(specs: Iterable[PolicySpec], task: Task, with_estimator: bool = True) -> None:
    """Build each policy and its estimator once, so that a mistake shows before any episode is flown."""
    tried = set()
    for spec in specs:
        try:
            estimator = spec.build(task)[1].estimator
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"Cannot make the policy {spec.label!r}: {type(error).__name__}: {error}") from error
        if with_estimator and estimator.name not in tried:
            estimator.make()
            tried.add(estimator.name)


def _runs_in(text: str) -> list[Path]:
    """A run's folder, or the runs one level down in a folder."""
    if plugins.is_run_folder(text):
        return [Path(text)]
    if not os.path.isdir(text):  # noqa: PTH112 (it never raises, however long the text)
        return []
    return sorted(path.parent for path in Path(text).glob(f"*/{plugins.RUN_CONFIG}"))
