"""The evaluation folder: a manifest of what was asked for, and a file for each finished episode."""

import hashlib
import json
from collections import Counter
from dataclasses import asdict, replace
from itertools import count
from pathlib import Path
from typing import Any

from ckm_baselines.evaluation.episode import Episode, Protocol
from ckm_gym import InputError, __version__
from ckm_gym.toolkit import check_version, read_versioned_json, write_json, write_text

# Version 1 has no protocol, and its episodes have no scores of the estimator or of the link. Up to version 2 a survey's
# gaps were interpolated.
FORMAT_VERSION = 3
_PROTOCOL_OF_VERSION_1 = Protocol("spherical", reveals_seed=True, gaps="interpolated")
MANIFEST = "evaluation.json"
_EPISODES = "episodes"
_RESULTS = [_EPISODES, "figures", "report.html", "rounds.csv", "summary.json", "summary.tex", "episode.gif"]
_RESULTS += ["claims.md", "claims.tex", MANIFEST]


def is_first_release(folder: Path) -> bool:
    """Whether the folder holds an evaluation of format 1."""
    return version_of(folder) == 1


def version_of(folder: Path) -> int:
    """The format of the folder's evaluation, or of the one that it will get."""
    return int(_manifest(folder)["format_version"]) if (folder / MANIFEST).exists() else FORMAT_VERSION


def corrected_since(folder: Path, env: dict[str, Any]) -> list[str]:
    """The settings under which today's flights or scores differ from those of the folder's release."""
    names = ["hysteresis_db", "reward_fading", *["measurement_noise_db"] * bool(env.get("long_outage_cost"))]
    return [name for name in names if env.get(name)] if version_of(folder) < 3 else []


def as_stored(folder: Path, identity: dict[str, Any]) -> dict[str, Any]:
    """A study's identity as the folder has it: an old one does not name the gaps, which it always interpolated."""
    environment = identity["environment"]
    if version_of(folder) < 3 and environment.get("gaps") == "interpolated":
        environment = {name: value for name, value in environment.items() if name != "gaps"}
    return identity | {"environment": environment}


def holds_several_studies(folder: Path) -> bool:
    """Whether the folder's evaluation is a sweep, or one of `ckm-paper`."""
    return (folder / MANIFEST).exists() and len(_manifest(folder).get("studies", [])) > 1


def claim(folder: Path, identities: list[dict[str, Any]], protocol: Protocol) -> Protocol:
    """Record the studies in the folder, or check that they are the ones there. Returns its protocol."""
    if not (folder / MANIFEST).exists():
        content = {"format_version": FORMAT_VERSION, "ckm_gym": __version__, "protocol": asdict(protocol)}
        write_json(folder / MANIFEST, content | {"studies": identities})
    manifest = _manifest(folder)
    if (stored := manifest.get("studies", [])) != identities:
        changed = [key for key in identities[0] if [one.get(key) for one in stored] != [one[key] for one in identities]]
        raise InputError(
            f"{folder} holds an evaluation with other settings or files ({', '.join(changed)}) and is left as it is. "
            "Choose another --out, or repeat the earlier command to continue it."
        )
    if manifest["format_version"] == 1:
        return _PROTOCOL_OF_VERSION_1
    written = {"gaps": "drawn"} | manifest.get("protocol", {})
    if written != asdict(protocol):
        raise InputError(f"{folder} was scored under another protocol, by another command. Choose another --out.")
    return replace(protocol, gaps="interpolated") if manifest["format_version"] == 2 else protocol


def set_aside(folder: Path) -> Path:
    """Move an evaluation, whole, into a new subfolder. Returns that."""
    earlier = next(path for number in count(1) if not (path := folder / f"earlier-{number}").exists())
    earlier.mkdir()
    for name in _RESULTS:
        if (folder / name).exists():
            (folder / name).rename(earlier / name)
    return earlier


def episode_files(folder: Path, identity: dict[str, Any]) -> list[list[Path]]:
    """[policy][seed]. Objects of one class under one label differ only in their order."""
    table, met = [], Counter[str]()
    for policy in identity["policies"]:
        text = json.dumps([policy, identity["environment"]], sort_keys=True)
        key = hashlib.sha256((text + "+" * met[text]).encode()).hexdigest()[:12]
        table.append([folder / _EPISODES / f"{key}-{seed}.json" for seed in identity["seeds"]])
        met[text] += 1
    return table


def write_episode(path: Path, episode: Episode) -> None:
    """Keep a finished episode."""
    write_text(path, json.dumps({"format_version": FORMAT_VERSION} | episode._asdict()))


def read_episode(path: Path) -> Episode | None:
    """A stored episode. None if it is absent or was cut short by a power failure, so that it is flown again."""
    try:
        content = json.loads(path.read_bytes())
        episode = Episode(content["rows"], content.get("belief", {}))
    except (OSError, ValueError, KeyError, TypeError):
        return None
    check_version(path, content.get("format_version"), FORMAT_VERSION)
    return episode if episode.rows else None


def _manifest(folder: Path) -> dict[str, Any]:
    return read_versioned_json(folder / MANIFEST, FORMAT_VERSION)
