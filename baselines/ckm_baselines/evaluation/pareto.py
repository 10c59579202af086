"""Pareto fronts and hypervolume over policies' mean T, O and M."""

from typing import Any

import moocore
import numpy as np

from ckm_gym.kit.basics import Bools, Floats

OBJECTIVES = ("distance_m", "outage_m", "measured")
_REFERENCE = 1.1


def costs(points: Floats) -> Floats:
    """Rows of (T, O, M) as costs, each scaled from 0 (the best among the rows) to 1 (the worst)."""
    signed = points * [1, 1, -1]
    span = np.ptp(signed, axis=0)
    return np.asarray((signed - signed.min(axis=0)) / np.where(span > 1e-9, span, np.inf))


def on_front(scaled: Floats) -> Bools:
    """Which rows no other row dominates."""
    return np.asarray(moocore.is_nondominated(scaled, keep_weakly=True))


def hypervolume(scaled: Floats) -> float:
    """The share of the box from 0 to 1.1 in every scaled cost that the rows dominate."""
    return float(moocore.hypervolume(scaled, ref=_REFERENCE) / _REFERENCE ** scaled.shape[1])


def mean_points(policies: dict[str, Any]) -> Floats:
    """A summary's (T, O, M) by policy."""
    return np.array([[scores[name]["mean"] for name in OBJECTIVES] for scores in policies.values()])


def rivals(policies: dict[str, Any]) -> dict[str, Bools]:
    """By track, which of a summary's policies compete. Oracles do not."""
    tracks = np.array(
        ["" if scores.get("is_oracle") else scores.get("track", "lattice") for scores in policies.values()]
    )
    return {str(track): tracks == track for track in sorted(set(tracks) - {""}, reverse=True)}


def fronts(policies: dict[str, Any]) -> dict[str, Any]:
    """Each track's front, and the hypervolume of each family: the labels that agree up to the first comma."""
    scaled = costs(mean_points(policies))
    labels = np.array(list(policies))
    families = np.array([label.split(",")[0] for label in policies])
    tracks = rivals(policies)
    by_track = {track: labels[competes][on_front(scaled[competes])].tolist() for track, competes in tracks.items()}
    return {
        "front": [label for front in by_track.values() for label in front],
        "front_by_track": by_track,
        "hypervolume": hypervolume(scaled),
        "hypervolume_by_family": {str(name): hypervolume(scaled[families == name]) for name in dict.fromkeys(families)},
    }
