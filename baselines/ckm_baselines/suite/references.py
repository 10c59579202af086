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
from ckm_gym import InputError, __version__
from ckm_gym.kit.basics import Floats, atomic, check_version
from ckm_gym.kit.tasks import TASKS

FORMAT_VERSION = 1
SHIPPED = Path(__file__).with_name("flights")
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


def file_of(task: str, folder: Path = SHIPPED) -> Path:
    """Where a task's flights are."""
    return folder / f"{TASKS[task].full_name}.npz"


def write_flights(task: str, folder: Path, rounds: pd.DataFrame, facts: Mapping[str, Facts]) -> None:
    """A path is kept as its start and, for each leg, a place in the table of that policy's different legs."""
    arrays = dict[str, Any]()
    policies = []
    for n, (policy, its_rounds) in enumerate(rounds.groupby("policy", sort=False)):
        flown = Flown.of(its_rounds, [facts[policy]])
        paths = its_rounds.sort_values(["seed", "round", "uav"])["path"]
        legs, codes = np.unique(np.concatenate([np.diff(path, axis=0) for path in paths]), axis=0, return_inverse=True)
        arrays |= {
            f"{n}/scores": np.concatenate([flown.scores[name] for name in KEPT]),
            f"{n}/starts": np.array([path[0] for path in paths], np.uint8).T,
            f"{n}/counts": np.array([len(path) - 1 for path in paths], np.uint16),
            f"{n}/legs": legs.astype(np.int16).T,
            f"{n}/codes": codes.astype(np.min_scalar_type(len(legs))),
        }
        policies.append({"policy": policy, "track": flown.track, "facts": facts[policy]._asdict()})
    header = {
        "format_version": FORMAT_VERSION,
        "ckm_gym": __version__,
        "task": TASKS[task].full_name,
        "policies": policies,
    }
    with atomic(file_of(task, folder)) as scratch:
        np.savez_compressed(scratch, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


@cache
def _read(path: Path) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    if not path.exists():
        raise InputError(f"{path} is missing. Install ckm-gym again, or make it with `ckm-references fly`.")
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes())
    check_version(path, header["format_version"], FORMAT_VERSION)
    return header["policies"], arrays


@cache
def references_of(task: str, folder: Path = SHIPPED) -> dict[str, Flown]:
    """Read a task's shipped results, by the policy as `ckm-eval` takes it."""
    policies, arrays = _read(file_of(task, folder))
    return {
        entry["policy"]: Flown(
            entry["track"], [Facts(**entry["facts"])], dict(zip(KEPT, arrays[f"{n}/scores"][:, None], strict=True))
        )
        for n, entry in enumerate(policies)
    }


def paths_of(task: str, policy: str, folder: Path = SHIPPED) -> list[list[list[Any]]]:
    """[episode][round][UAV]: the waypoints."""
    n = list(references_of(task, folder)).index(policy)
    arrays = _read(file_of(task, folder))[1]
    legs = np.split(arrays[f"{n}/legs"].T[arrays[f"{n}/codes"]], np.cumsum(arrays[f"{n}/counts"], dtype=int)[:-1])
    paths = np.empty(len(legs), object)
    for index, (start, path_legs) in enumerate(zip(arrays[f"{n}/starts"].T, legs, strict=True)):
        paths[index] = np.vstack([start, path_legs]).cumsum(axis=0).tolist()
    return paths.reshape(TASKS[task].episodes, -1, TASKS[task].settings.get("uavs", 1)).tolist()
