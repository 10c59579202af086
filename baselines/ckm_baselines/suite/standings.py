"""Policies' rows of the leaderboard, and the groups within which they are ranked."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from ckm_baselines.evaluation.statistics import TRACK_TITLES, TRACKS
from ckm_baselines.policies.baselines import BASELINES, ORACLES
from ckm_baselines.policies.facts import merged
from ckm_baselines.suite.protocol import entries_of, further_rows_of
from ckm_baselines.suite.references import FURTHER, Flown, episodes_of, references_of
from ckm_baselines.suite.scoring import FLOOR, Anchored, interquartile_mean, mean_score
from ckm_gym.kit.basics import Interval, split_commas
from ckm_gym.kit.tasks import TASKS, core_tasks

# Version 0 parts policies by their estimator, and version 1 by what they are shown.
Kind = Literal["untrained", "pretrained", "everything", "raw"]
_KINDS: dict[Kind, str] = {
    "untrained": "with no pretrained estimator",
    "pretrained": "with a pretrained estimator",
    "everything": "shown everything",
    "raw": "shown only raw readings",
}


class Group(NamedTuple):
    """Policies that compete with one another."""

    track: str
    kind: Kind

    @property
    def title(self) -> str:
        """The group in words."""
        return f"{TRACK_TITLES[self.track]}, {_KINDS[self.kind]}"


@dataclass(frozen=True)
class Standing:
    """A policy's results by task, all of one version. `source` is the built-in policy behind it, if there is one."""

    label: str
    flown: Mapping[str, Flown]
    source: str = ""

    @property
    def version(self) -> int:
        """That of its tasks."""
        return TASKS[next(iter(self.flown))].version

    @property
    def is_oracle(self) -> bool:
        """Whether it sees the truth, and so does not compete."""
        return self.source in ORACLES

    @property
    def is_planner(self) -> bool:
        """Whether it is scripted, and competes."""
        return self.source in BASELINES and not self.is_oracle

    @cached_property
    def facts(self) -> dict[str, Any]:
        """Over all its tasks."""
        return merged([run for flown in self.flown.values() for run in flown.facts])

    @property
    def group(self) -> Group:
        """Its group, which one diagonal leg, or one look at more, on any task decides."""
        track = max((flown.track for flown in self.flown.values()), key=TRACKS.index)
        if self.version:
            return Group(track, self.facts["shown"])
        return Group(track, "pretrained" if self.facts["is_pretrained"] else "untrained")

    @property
    def rivals(self) -> Group:
        """The planners that a lead counts over. A policy that was trained, or may have been, has met other maps too."""
        if self.version:
            return self.group._replace(kind="everything")
        return self.group._replace(kind="pretrained") if self.facts["training_steps"] != 0 else self.group

    @property
    def runs(self) -> int:
        """The fewest that it has on any task."""
        return min(len(flown.facts) for flown in self.flown.values())

    @cached_property
    def scores(self) -> dict[str, Interval]:
        """Its score on each task, and `overall` if it has flown every core task."""
        scores = {task: rewards.score() for task, rewards in self._anchored.items()}
        if not self._core:
            return scores
        return {"overall": mean_score(self._core, self._floor) if self.version else self._iqm} | scores

    @cached_property
    def beside_overall(self) -> dict[str, Any]:
        """What the overall score leaves unsaid; nothing if there is none."""
        if not self._core:
            return {}
        mean = mean_score(self._core)
        worst = min(core_tasks(self.version), key=lambda task: self.scores[task]["mean"])
        return {
            "mean": mean["mean"],
            "mean_low": mean["low"],
            "mean_high": mean["high"],
            "iqm": self._iqm["mean"],
            "worst_task": worst,
            "worst": self.scores[worst]["mean"],
        }

    def halves(self, task: str) -> dict[str, Interval]:
        """Its scores in the smooth and in the rough half of `metro`; nothing on other cities."""
        roughness = episodes_of(task).roughness if self.version else None
        if roughness is None:
            return {}
        halves = {"smooth": roughness < 0.5, "rough": roughness >= 0.5}
        return {name: self._anchored[task].only(episodes).score() for name, episodes in halves.items()}

    def lead_over(self, other: "Standing") -> Interval:
        """The paired difference of two overall scores of v1."""
        return mean_score(self._core, self._floor, less=other._core)

    @cached_property
    def _anchored(self) -> dict[str, Anchored]:
        return {task: Anchored.of(task, flown) for task, flown in self.flown.items()}

    @property
    def _core(self) -> list[Anchored]:
        tasks = core_tasks(self.version)
        return [self._anchored[task] for task in tasks] if self.flown.keys() >= set(tasks) else []

    @property
    def _floor(self) -> float:
        """A raw policy may lie below the floor everywhere, so it has none."""
        return -math.inf if self.group.kind == "raw" else FLOOR

    @cached_property
    def _iqm(self) -> Interval:
        return interquartile_mean(self._core)


def reference_standings(tasks: Iterable[str], with_further: bool = False) -> list[Standing]:
    """The shipped rows, on some tasks."""
    flown: dict[tuple[str, str], dict[str, Flown]] = {}
    for task in tasks:
        further = further_rows_of(task) if with_further else {}
        for label, policy in (entries_of(task) | further).items():
            shipped = references_of(task, FURTHER) if label in further else references_of(task)
            flown.setdefault((label, split_commas(policy)[0]), {})[task] = shipped[policy]
    return [Standing(label, by_task, source) for (label, source), by_task in flown.items()]


def ranked_groups(standings: Sequence[Standing], by: str) -> dict[Group, list[Standing]]:
    """Group the standings that have a score, and put the best first."""
    scored = [standing for standing in standings if by in standing.scores]
    ranked = sorted(scored, key=lambda standing: -standing.scores[by]["mean"])
    groups = (Group(track, kind) for track in TRACKS for kind in _KINDS)
    return {
        group: members for group in groups if (members := [standing for standing in ranked if standing.group == group])
    }


def strongest_planner(standings: Iterable[Standing], group: Group, by: str) -> Standing | None:
    """Find a group's best planner. Where a pretrained estimator is allowed, one that does without it counts too."""
    allowed = {group, group._replace(kind="untrained")}
    return _best((standing for standing in standings if standing.is_planner and standing.group in allowed), by)


def strongest_reference(standing: Standing) -> Standing | None:
    """On v1, the shipped row that an overall score is tested against: the best of its group."""
    if not standing.version or "overall" not in standing.scores:
        return None
    references = reference_standings(core_tasks(standing.version))
    return _best((other for other in references if other.group == standing.group and not other.is_oracle), "overall")


def _best(standings: Iterable[Standing], by: str) -> Standing | None:
    scored = (standing for standing in standings if by in standing.scores)
    return max(scored, key=lambda standing: standing.scores[by]["mean"], default=None)
