"""What the suite flies, and what its scores are measured against."""

from typing import NamedTuple

from ckm_baselines.evaluation.episode import Protocol
from ckm_baselines.evaluation.study import Study
from ckm_baselines.policies.baselines import BASELINES
from ckm_baselines.policies.spec import PolicySpec
from ckm_gym.kit.tasks import TASKS, Task, named_task

OFFICIAL = Protocol(pays_own_mse=False)
_AGENTS = ("pretrained-guided", "pretrained-sensing", "pretrained-belief", "pretrained-ppo")
# What suits a task, as tuned on validation seeds: on Kriging, and on the pretrained estimator.
_ON_KRIGING = {"commute": ",optimism=1.5", "busy": ",estimator=tracking"}
_ON_SWIFT = dict.fromkeys(TASKS, ",estimator=swift")
_ON_SWIFT |= {"commute": ",optimism=1,estimator=swift", "busy": ",estimator=tracking(base=swift)"}


class Anchors(NamedTuple):
    """The policies that score 0 and 1."""

    zero: str
    one: str


def study_of(task: str, policies: list[PolicySpec]) -> Study:
    """A task's published episodes."""
    return Study(policies, list(range(named_task(task).episodes)), Task({"task": task}), OFFICIAL)


def anchors_of(task: str, track: str) -> Anchors:
    """Under a limit outage has no price, so the planner that scores 0 is given the usual one."""
    if task == "fleet":
        return Anchors("fleet-split", "fleet-oracle")
    zero, one = ("free-risk", "free-oracle") if track == "free" else ("spp-risk", "oracle")
    return Anchors(f"{zero},mu1=8" if task == "reliable" else zero, one)


def entries_of(task: str) -> dict[str, str]:
    """A task's rows of the leaderboard: by label, the policy as `ckm-eval` takes it."""
    if task == "fleet":
        names = [name for name, baseline in BASELINES.items() if baseline.flies == "fleet"] + ["pretrained-fleet"]
        return {name: name for name in names} | {"fleet-aware on swift": "fleet-aware,estimator=swift"}
    names = [name for name, baseline in BASELINES.items() if baseline.flies != "fleet" and name != "fly-low"]
    names += _AGENTS
    names += [anchors_of(task, track).zero for track in ("lattice", "free")]
    entries = {name: name for name in names}
    for name in ("spp-live", "free-aware"):
        entries[f"{name}, tuned"] = name + _ON_KRIGING.get(task, "")
        entries[f"{name} on swift"] = name + _ON_SWIFT[task]
    return entries | ({"spp-live on by-height": "spp-live,estimator=by-height"} if task == "blind" else {})
