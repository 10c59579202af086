"""Sweeps. One over a setting of the task gives a study for each value, and one over a policy's a variant of it."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ckm_baselines.evaluation.study import Study, SweepPoint
from ckm_baselines.policies.spec import PolicySpec
from ckm_baselines.provenance import described
from ckm_gym import InputError
from ckm_gym.kit.basics import unknown_name
from ckm_gym.kit.tasks import TASK_SETTINGS


class Curves(NamedTuple):
    """By a line's label: each value of a setting, with the summary's scores for it."""

    setting: str
    by_label: dict[str, list[tuple[Any, dict[str, Any]]]]

    @classmethod
    def of(cls, points: Sequence[tuple[str, Mapping[str, Any], dict[str, Any]]]) -> "Curves":
        """Make lines of (policy, swept settings, scores) along the first setting, one for each value of the others."""
        setting = next(iter(points[0][1]))
        by_label = dict[str, list[tuple[Any, dict[str, Any]]]]()
        for policy, settings, scores in points:
            if setting in settings:
                rest = "".join(f",{name}={value}" for name, value in settings.items() if name != setting)
                by_label.setdefault(policy + rest, []).append((settings[setting], scores))
        return cls(setting, by_label)

    @property
    def values(self) -> list[Any]:
        """The setting's values on all the lines."""
        return [value for points in self.by_label.values() for value, _ in points]

    @property
    def is_numeric(self) -> bool:
        """Whether the values have an order."""
        return all(type(value) in (int, float) for value in self.values)


def swept(study: Study, sweep: Mapping[str, Any] | None) -> list[Study]:
    """A study for each combination of some settings' values. A policy's is named `LABEL.name` or `policy.name`."""
    lists = {}
    for name, values in (sweep or {}).items():
        lists[name] = [] if isinstance(values, str) or not hasattr(values, "__iter__") else list(values)
        if not lists[name] or len({repr(described(value)) for value in lists[name]}) < len(lists[name]):
            raise InputError(f"A sweep of {name} needs a list of different values, as in --sweep 'missing=[0.2,0.8]'.")
        if name in study.task.given:
            raise InputError(f"{name} is both set and swept. Leave one out.")
    of_task = {name: values for name, values in lists.items() if name in TASK_SETTINGS}
    study = _with_variants(study, {name: values for name, values in lists.items() if name not in of_task})
    return [replace(study, task=study.task.with_settings(**point), point=point) for point in _combinations(of_task)]


def _combinations(lists: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


def _with_variants(study: Study, lists: Mapping[str, list[Any]]) -> Study:
    for key in lists:
        if not any(_is_swept(spec, key) for spec in study.policies):
            if "." not in key:
                raise unknown_name("setting", key, TASK_SETTINGS)
            labels = ", ".join(dict.fromkeys(spec.label for spec in study.policies))
            raise InputError(f"{key} is no setting of {labels}. Write LABEL.SETTING, as in spp-risk.beam=[8,64].")
    policies = []
    variants = dict[str, SweepPoint]()
    for spec in study.policies:
        swept_settings = {key.rpartition(".")[2]: values for key, values in lists.items() if _is_swept(spec, key)}
        for name in sorted(swept_settings.keys() & spec.settings.keys()):
            raise InputError(f"{name} of {spec.label} is both set and swept. Leave one out.")
        for point in _combinations(swept_settings):
            label = PolicySpec.named(spec.label, **described(point)).label
            policies.append(replace(spec, label=label, settings=spec.settings | point))
            variants |= {label: SweepPoint(spec.label, described(point))} if point else {}
    return replace(study, policies=policies, variants=variants)


def _is_swept(spec: PolicySpec, key: str) -> bool:
    whose, _, name = key.rpartition(".")
    if whose in ("", "policy"):
        return spec.takes(name)
    return whose.replace("-", "_") == spec.label.replace("-", "_") and (spec.made is None or spec.takes(name))
