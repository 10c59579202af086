"""What the suite flies, and what its scores are measured against."""

from typing import NamedTuple

from ckm_baselines.evaluation.episode import Protocol
from ckm_baselines.evaluation.study import Study
from ckm_baselines.policies.baselines import BASELINES
from ckm_baselines.policies.spec import PolicySpec
from ckm_gym.kit.tasks import TASKS, Rules, Task, named_task

OFFICIAL = Protocol(pays_own_mse=False)
AGENTS_OF_V1 = {"sensing-ppo": "pretrained-sensing-v1", "raw-ppo": "pretrained-raw-v1"}
STRONGEST_OF_V1 = "spp-live on skyline-net"
# The rows that an agent in training is set beside. All but the first are lines in its figure of learning.
BESIDE_AGENTS = ("shortest", "spp", "tsp-spp", "spp-risk", STRONGEST_OF_V1, "oracle")

_AGENTS_OF_V0 = ("pretrained-guided", "pretrained-sensing", "pretrained-belief", "pretrained-ppo")
# What suits a task of v0, as tuned on validation seeds: on Kriging, and on the pretrained estimator.
_ON_KRIGING = {"commute": ",optimism=1.5", "busy": ",estimator=tracking"}
_ON_SWIFT = {"commute": ",optimism=1,estimator=swift", "busy": ",estimator=tracking(base=swift)"}
# On v1, by estimator, where a route is repeated.
_OPTIMISM = {"local": 1.5, "skyline": 1.0, "skyline-net": 1.0}


class Anchors(NamedTuple):
    """The policies that score 0 and 1."""

    zero: str
    one: str


def study_of(task: str, policies: list[PolicySpec]) -> Study:
    """A task's published episodes."""
    return Study(policies, list(range(named_task(task).episodes)), Task({"task": task}), OFFICIAL)


def anchors_of(task: str, track: str) -> Anchors:
    """Where outage has no price, the planner that scores 0 is given the usual one."""
    settings = TASKS[task].settings
    if "uavs" in settings:
        return Anchors("fleet-split", "fleet-oracle")
    zero, one = ("free-risk", "free-oracle") if track == "free" else ("spp-risk", "oracle")
    return Anchors(f"{zero},mu1=8" if settings.get("mu1") == 0 else zero, one)


def entries_of(task: str) -> dict[str, str]:
    """A task's rows of the leaderboard: by label, the policy as `ckm-eval` takes it."""
    named = TASKS[task]
    if not named.version:
        return _entries_of_v0(task)
    agents = {label: f"{source},task={named.trained_on or task}" for label, source in AGENTS_OF_V1.items()}
    return planners_of_v1(Task(named.settings).rules) | (agents if named.is_core else {})


def planners_of_v1(rules: Rules) -> dict[str, str]:
    """The scripted rows, with the settings that suit some rules, as tuned on validation seeds."""
    if rules.uavs > 1:
        names = ("fleet-split", "fleet-risk", "fleet-oracle")
        return {name: name for name in names} | {"fleet-risk on skyline-net": "fleet-risk,estimator=skyline-net"}

    def aware(planner: str, estimator: str) -> str:
        optimism = f",optimism={_OPTIMISM[estimator]:g}" if rules.same_start else ""
        if rules.load is not None:
            estimator = f"tracking(base={estimator})"
        return planner + optimism + ("" if estimator == "local" else f",estimator={estimator}")

    price = "" if rules.mu1 else ",mu1=8"
    return {
        **{name: name for name in ("random", "shortest", "oracle", "free-oracle")},
        **{name: name + price for name in ("spp", "tsp-spp", "fly-low", "spp-risk", "free-risk")},
        "spp-live": aware("spp-live", "local"),
        "spp-live on skyline": aware("spp-live", "skyline"),
        STRONGEST_OF_V1: aware("spp-live", "skyline-net"),
        "free-aware": aware("free-aware", "local"),
    }


def _entries_of_v0(task: str) -> dict[str, str]:
    if task == "fleet":
        names = [name for name, baseline in BASELINES.items() if baseline.flies == "fleet"] + ["pretrained-fleet"]
        return {name: name for name in names} | {"fleet-aware on swift": "fleet-aware,estimator=swift"}
    names = [name for name, baseline in BASELINES.items() if baseline.flies != "fleet" and name != "fly-low"]
    names += [*_AGENTS_OF_V0, *(anchors_of(task, track).zero for track in ("lattice", "free"))]
    entries = {name: name for name in names}
    for name in ("spp-live", "free-aware"):
        entries[f"{name}, tuned"] = name + _ON_KRIGING.get(task, "")
        entries[f"{name} on swift"] = name + _ON_SWIFT.get(task, ",estimator=swift")
    return entries | ({"spp-live on by-height": "spp-live,estimator=by-height"} if task == "blind" else {})


def further_rows_of(task: str) -> dict[str, str]:
    """Rows that joined v0's leaderboard later. A result is not paired with them, so earlier ones still verify."""
    if TASKS[task].version or not TASKS[task].is_core:
        return {}
    suited = {"commute": ",optimism=1,estimator=skyline", "busy": ",estimator=tracking(base=skyline)"}
    return {"spp-aware on skyline": "spp-aware" + suited.get(task, ",estimator=skyline")}
