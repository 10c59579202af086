"""What a policy brings to a task, which a reader needs beside its score."""

import hashlib
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from ckm_baselines.policies.baselines import BASELINES
from ckm_baselines.policies.models import ModelPolicy
from ckm_baselines.policies.spec import PolicySpec
from ckm_baselines.provenance import fingerprint
from ckm_gym.kit.estimators import EstimatorSpec
from ckm_gym.kit.tasks import Task


class Facts(NamedTuple):
    """What one training run of a policy brings to a task."""

    estimator: str
    is_pretrained: bool  # The estimator has met other maps, or is the user's own and so may have.
    training_steps: int | None  # 0 for our scripted policies, and None for one that does not say.
    weights: dict[str, str]  # Fingerprints: of the `policy`'s and the `estimator`'s, where they have any.
    shown: str = "everything"  # Or "raw".


def facts_of(spec: PolicySpec, task: Task) -> Facts:
    """A policy or an estimator may have `training_steps` and `weight_files`, and a policy an `inner_estimator`."""
    policy, task = spec.build(task)
    made = policy.made
    its_estimator = task.estimator.make()
    files = {
        "policy": [*map(Path, getattr(made, "weight_files", ())), *spec.named_files()],
        "estimator": list(map(Path, getattr(its_estimator, "weight_files", ()))),
    }
    weights = {part: fingerprint(paths) for part, paths in files.items() if paths}
    if isinstance(made, ModelPolicy) and made.weights:
        weights["policy"] = hashlib.sha256(b"".join(array.tobytes() for array in made.weights)).hexdigest()[:16]
    inner = getattr(made, "inner_estimator", None)
    estimator = EstimatorSpec.of(str(inner)) if inner else task.estimator
    steps = 0 if spec.source in BASELINES else _declared_steps(made)
    is_pretrained = not estimator.is_untrained or task.estimator.origin == "object"
    if task.is_of_v1 and is_pretrained and not inner:
        # A policy that declares its training speaks for its estimator too. A scripted one cannot.
        of_estimator = _declared_steps(its_estimator)
        is_unknown = steps is None or (of_estimator is None and spec.source in BASELINES)
        steps = None if is_unknown else (steps or 0) + (of_estimator or 0)
    if task.is_of_v1 and policy.is_raw(task):
        return Facts("none", is_pretrained=False, training_steps=steps, weights=weights, shown="raw")
    return Facts(estimator.name, is_pretrained, steps, weights)


def _declared_steps(made: Any) -> int | None:
    steps = getattr(made, "training_steps", None)
    return int(steps) if isinstance(steps, Integral) else None


def merged(runs: Sequence[Facts]) -> dict[str, Any]:
    """Merge the facts of a method's runs, as results record them. Its training steps are those of its longest run."""
    steps = [run.training_steps for run in runs]
    return {
        "estimator": " or ".join(dict.fromkeys(run.estimator for run in runs)),
        "is_pretrained": any(run.is_pretrained for run in runs),
        "training_steps": None if None in steps else max(filter(None, steps), default=0),
        "weights": [run.weights for run in runs],
        "shown": "raw" if all(run.shown == "raw" for run in runs) else "everything",
    }


def unmerged(facts: dict[str, Any]) -> list[Facts]:
    """Facts for each run, which merge into these."""
    return [Facts(**facts | {"weights": weights}) for weights in facts["weights"]]
