"""The shipped flights of the reference policies: a NumPy archive for each task, which holds no pickle."""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ckm_baselines.evaluation.statistics import episode_scores, track_of
from ckm_baselines.policies.facts import Facts
from ckm_baselines.provenance import fingerprint
from ckm_gym import InputError, __version__
from ckm_gym.kit.basics import Floats, Ints, atomic, check_version
from ckm_gym.kit.tasks import TASKS

FORMAT_VERSION = 2  # Version 1 has one run of each policy, and nothing on the episodes' cities or on validation.
SHIPPED = Path(__file__).with_name("flights")
FURTHER = SHIPPED / "further"  # Of the rows that joined v0's leaderboard later.
KEPT = ("reward", "distance_m", "outage_m", "measured", "mse", "energy_j", "violated")


class Flown(NamedTuple):
    """One policy's result on one task."""

    track: str
    facts: list[Facts]  # For each training run.
    scores: dict[str, Floats]  # By metric, [run, episode].

    @classmethod
    def of(cls, rounds: pd.DataFrame, facts: list[Facts]) -> "Flown":
        """Summarise one policy's rounds."""
        (scores,) = episode_scores(rounds).values()
        return cls(track_of(rounds["path"]), facts, {name: scores[name] for name in KEPT})


class Episodes(NamedTuple):
    """What is known of a task's episodes. Either is None where it does not apply."""

    roughness: Floats | None
    map_index: Ints | None


def file_of(task: str, folder: Path = SHIPPED) -> Path:
    """Where a task's flights are."""
    return folder / f"{TASKS[task].full_name}.npz"


def fingerprint_of(task: str) -> str:
    """What tells one release's references from another's."""
    return fingerprint([file_of(task)])


def write_flights(
    task: str, folder: Path, rounds: pd.DataFrame, facts: Mapping[str, list[Facts]], validation: Mapping[str, Any]
) -> None:
    """A path is kept as its start and, for each leg, a place in the table of that policy's different legs."""
    arrays = dict[str, Any]()
    policies = []
    for n, (policy, its_rounds) in enumerate(rounds.groupby("policy", sort=False)):
        flown = Flown.of(its_rounds, facts[policy])
        paths = its_rounds.sort_values(["run", "seed", "round", "uav"])["path"]
        legs, codes = np.unique(np.concatenate([np.diff(path, axis=0) for path in paths]), axis=0, return_inverse=True)
        arrays |= {
            f"{n}/scores": np.concatenate([flown.scores[name] for name in KEPT]),
            f"{n}/starts": np.array([path[0] for path in paths], np.uint8).T,
            f"{n}/counts": np.array([len(path) - 1 for path in paths], np.uint16),
            f"{n}/legs": legs.astype(np.int16).T,
            f"{n}/codes": codes.astype(np.min_scalar_type(len(legs))),
        }
        runs = [run._asdict() for run in flown.facts]
        plan_s = float(its_rounds["plan_s"].mean())
        policies.append({"policy": policy, "track": flown.track, "facts": runs, "plan_s": plan_s})
    by_episode = rounds.drop_duplicates("seed").sort_values("seed")
    header = {
        "format_version": FORMAT_VERSION,
        "ckm_gym": __version__,
        "task": TASKS[task].full_name,
        "policies": policies,
        "validation": validation,
        **{name: by_episode[name].tolist() for name in ("roughness", "map") if by_episode[name].notna().all()},
    }
    with atomic(file_of(task, folder)) as scratch:
        np.savez_compressed(scratch, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


@cache
def _read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    if not path.exists():
        raise InputError(f"{path} is missing. Install ckm-gym again, or make it with `ckm-references fly`.")
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes())
    check_version(path, header["format_version"], FORMAT_VERSION)
    if header["format_version"] == 1:
        header["policies"] = [entry | {"facts": [entry["facts"]]} for entry in header["policies"]]
    return header, arrays


@cache
def references_of(task: str, folder: Path = SHIPPED) -> dict[str, Flown]:
    """Read a task's shipped results, by the policy as `ckm-eval` takes it."""
    header, arrays = _read(file_of(task, folder))
    return {
        entry["policy"]: Flown(
            entry["track"],
            [Facts(**run) for run in entry["facts"]],
            dict(zip(KEPT, np.split(arrays[f"{n}/scores"], len(KEPT)), strict=True)),
        )
        for n, entry in enumerate(header["policies"])
    }


def episodes_of(task: str) -> Episodes:
    """The roughness of each episode's city, and which episodes share a map."""
    header, _ = _read(file_of(task))
    return Episodes(
        np.array(header["roughness"]) if "roughness" in header else None,
        np.unique(header["map"], return_inverse=True)[1] if "map" in header else None,
    )


def validation_rewards(task: str, policy: str) -> list[float]:
    """A policy's reward in each of the first validation episodes, as far as those are shipped."""
    return list(_read(file_of(task))[0].get("validation", {}).get(policy, []))


def deciding_s(task: str, policy: str) -> float:
    """The mean time that a policy of v1 took to decide a round, where its flights were made."""
    return next(float(entry["plan_s"]) for entry in _read(file_of(task))[0]["policies"] if entry["policy"] == policy)


def paths_of(task: str, policy: str, folder: Path = SHIPPED, run: int = 0) -> list[list[list[Any]]]:
    """[episode][round][UAV]: the waypoints."""
    references = references_of(task, folder)
    n = list(references).index(policy)
    arrays = _read(file_of(task, folder))[1]
    legs = np.split(arrays[f"{n}/legs"].T[arrays[f"{n}/codes"]], np.cumsum(arrays[f"{n}/counts"], dtype=int)[:-1])
    paths = np.empty(len(legs), object)
    for index, (start, path_legs) in enumerate(zip(arrays[f"{n}/starts"].T, legs, strict=True)):
        paths[index] = np.vstack([start, path_legs]).cumsum(axis=0).tolist()
    shape = len(references[policy].facts), TASKS[task].episodes, -1, TASKS[task].settings.get("uavs", 1)
    return paths.reshape(shape)[run].tolist()  # type: ignore[no-any-return]
