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
from ckm_gym.kit.tasks import CORE_TASKS


class Group(NamedTuple):
    """Policies that compete with one another."""

    track: str
    is_pretrained: bool

    @property
    def title(self) -> str:
        """In words."""
        return f"{TRACK_TITLES[self.track]}, {'with a' if self.is_pretrained else 'with no'} pretrained estimator"


@dataclass(frozen=True)
class Standing:
    """A policy's results by task. `source` is the built-in policy behind it, if there is one."""

    label: str
    flown: Mapping[str, Flown]
    source: str = ""

    @property
    def is_oracle(self) -> bool:
        """If so, it does not compete."""
        return self.source in ORACLES

    @property
    def is_planner(self) -> bool:
        """Whether it is scripted, and competes."""
        return self.source in BASELINES and not self.is_oracle

    @cached_property
    def facts(self) -> dict[str, Any]:
        """Over all its tasks."""
        return merged([run for own in self.flown.values() for run in own.facts])

    @property
    def group(self) -> Group:
        """One diagonal leg, or one pretrained estimator, on any task decides it."""
        return Group(max((own.track for own in self.flown.values()), key=TRACKS.index), self.facts["is_pretrained"])

    @property
    def rivals(self) -> Group:
        """The planners that a lead counts over. A policy that was trained, or may have been, has met other maps too."""
        return self.group._replace(is_pretrained=self.group.is_pretrained or self.facts["training_steps"] != 0)

    @property
    def runs(self) -> int:
        """The fewest that it has on any task."""
        return min(len(own.facts) for own in self.flown.values())

    @cached_property
    def scores(self) -> dict[str, Interval]:
        """By task, and if it has flown every core task `overall`."""
        anchored = {task: Anchored.of(task, own) for task, own in self.flown.items()}
        scores = {task: own.score() for task, own in anchored.items()}
        is_whole = anchored.keys() >= set(CORE_TASKS)
        return ({"overall": overall([anchored[task] for task in CORE_TASKS])} if is_whole else {}) | scores


def reference_standings(tasks: Iterable[str]) -> list[Standing]:
    """The shipped rows, on some tasks."""
    flown: dict[tuple[str, str], dict[str, Flown]] = {}
    for task in tasks:
        for label, policy in entries_of(task).items():
            flown.setdefault((label, split_commas(policy)[0]), {})[task] = references_of(task)[policy]
    return [Standing(label, own, source) for (label, source), own in flown.items()]


def ranked_groups(standings: Sequence[Standing], by: str) -> dict[Group, list[Standing]]:
    """Those that have the score, best first."""
    ranked = sorted((one for one in standings if by in one.scores), key=lambda one: -one.scores[by]["mean"])
    groups = (Group(track, is_pretrained) for track in TRACKS for is_pretrained in (False, True))
    return {group: own for group in groups if (own := [one for one in ranked if one.group == group])}


def strongest_planner(standings: Iterable[Standing], group: Group, by: str) -> Standing | None:
    """Of a group. Where a pretrained estimator is allowed, one that does without it counts too."""
    allowed = {group, group._replace(is_pretrained=False)}
    planners = [one for one in standings if one.is_planner and one.group in allowed and by in one.scores]
    return max(planners, key=lambda one: one.scores[by]["mean"], default=None)
