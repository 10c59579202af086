"""Policies' rows of the leaderboard, and the groups within which they are ranked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ckm_baselines.evaluation.statistics import TRACK_TITLES, TRACKS
from ckm_baselines.policies.baselines import BASELINES, ORACLES
from ckm_baselines.policies.facts import merged
from ckm_baselines.suite.protocol import entries_of
from ckm_baselines.suite.references import Flown, references_of
from ckm_baselines.suite.scoring import Anchored, overall
from ckm_gym.kit.basics import Interval, split_commas
from ckm_gym.kit.tasks import core_tasks


class Group(NamedTuple):
    """Policies that compete with one another."""

    track: str
    is_pretrained: bool

    @property
    def title(self) -> str:
        """The group in words."""
        return f"{TRACK_TITLES[self.track]}, {'with a' if self.is_pretrained else 'with no'} pretrained estimator"


@dataclass(frozen=True)
class Standing:
    """A policy's results by task. `source` is the built-in policy behind it, if there is one."""

    label: str
    flown: Mapping[str, Flown]
    source: str = ""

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
        """Its group, which one diagonal leg or one pretrained estimator on any task decides."""
        return Group(max((flown.track for flown in self.flown.values()), key=TRACKS.index), self.facts["is_pretrained"])

    @property
    def rivals(self) -> Group:
        """The planners that a lead counts over. A policy that was trained, or may have been, has met other maps too."""
        return self.group._replace(is_pretrained=self.group.is_pretrained or self.facts["training_steps"] != 0)

    @property
    def runs(self) -> int:
        """The fewest that it has on any task."""
        return min(len(flown.facts) for flown in self.flown.values())

    @cached_property
    def scores(self) -> dict[str, Interval]:
        """Its score on each task, and `overall` if it has flown every core task."""
        anchored = {task: Anchored.of(task, flown) for task, flown in self.flown.items()}
        scores = {task: rewards.score() for task, rewards in anchored.items()}
        is_whole = anchored.keys() >= set(core_tasks(0))
        return ({"overall": overall([anchored[task] for task in core_tasks(0)])} if is_whole else {}) | scores


def reference_standings(tasks: Iterable[str]) -> list[Standing]:
    """The shipped rows, on some tasks."""
    flown: dict[tuple[str, str], dict[str, Flown]] = {}
    for task in tasks:
        for label, policy in entries_of(task).items():
            flown.setdefault((label, split_commas(policy)[0]), {})[task] = references_of(task)[policy]
    return [Standing(label, by_task, source) for (label, source), by_task in flown.items()]


def ranked_groups(standings: Sequence[Standing], by: str) -> dict[Group, list[Standing]]:
    """Group the standings that have a score, and put the best first."""
    ranked = sorted(
        (standing for standing in standings if by in standing.scores), key=lambda standing: -standing.scores[by]["mean"]
    )
    groups = (Group(track, is_pretrained) for track in TRACKS for is_pretrained in (False, True))
    return {
        group: members for group in groups if (members := [standing for standing in ranked if standing.group == group])
    }


def strongest_planner(standings: Iterable[Standing], group: Group, by: str) -> Standing | None:
    """Find a group's best planner. Where a pretrained estimator is allowed, one that does without it counts too."""
    allowed = {group, group._replace(is_pretrained=False)}
    planners = [
        standing
        for standing in standings
        if standing.is_planner and standing.group in allowed and by in standing.scores
    ]
    return max(planners, key=lambda standing: standing.scores[by]["mean"], default=None)
