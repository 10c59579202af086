"""The evaluation folder: a manifest of what was asked for, and a file for each finished episode."""

import base64
import hashlib
import json
from collections import Counter
from dataclasses import asdict, replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ckm_baselines.evaluation.episode import Episode, Protocol
from ckm_baselines.policies.spec import PolicySpec
from ckm_gym import InputError, __version__
from ckm_gym.kit.basics import check_version, picked, read_versioned_json, write_json, write_text
from ckm_gym.kit.maps import CostTable

FORMAT_VERSION = 5
MANIFEST = "evaluation.json"
IMPLIED_COLUMNS = ("violated", "roughness")  # Which `upgrade_episode` gives to earlier episodes.
_EPISODES = "episodes"
_RESULTS = [_EPISODES, "figures", "report.html", "rounds.csv", "summary.json", "summary.tex", "episode.gif"]
_RESULTS += ["claims.md", "claims.tex", MANIFEST]


class Manifest(NamedTuple):
    """A folder's evaluation, in today's terms."""

    studies: list[dict[str, Any]]  # Their identities.
    protocol: Protocol
    named_files: dict[str, str] | None  # Fingerprints of those that settings name; None if they were not recorded.
    corrected: list[str]  # Settings under which today's flights or scores differ from the stored ones.
    implied: dict[str, Any]  # Settings that the identities leave out, since their release knew no other value.
    replaced_for: set[str]  # Commands whose studies have changed since, so that they begin anew.
    cost_tables: dict[str, CostTable]  # Of each `cell_cost`, by what the identities call it.

    def as_stored(self, identity: dict[str, Any]) -> dict[str, Any]:
        """A study's identity as this folder would have it."""
        named = {name: value for name, value in identity["environment"].items() if self.implied.get(name, ...) != value}
        return identity | {"environment": named}

    def among_stored(self, defaults: list[PolicySpec]) -> list[PolicySpec]:
        """Keep those of a command's default policies that the folder has, since an earlier release had fewer."""
        labels = {policy["label"] for study in self.studies for policy in study.get("policies", ())}
        return [spec for spec in defaults if spec.label in labels] or defaults


def upgrade_manifest(content: dict[str, Any]) -> Manifest:
    """Read a manifest of any version."""
    version = content["format_version"]
    studies = content.get("studies", [])
    protocol = picked(Protocol, content.get("protocol", {}))
    implied: dict[str, Any] = {}
    replaced_for = set()
    if version < 2:
        protocol = Protocol("spherical", reveals_seed=True)
        if len(studies) > 1:
            replaced_for.add("ckm-paper")
    if version < 5:
        implied["legacy_models"] = True
    if version < 3:
        implied["gaps"] = "interpolated"
        replaced_for.add("ckm-train --sweep")
    corrected = list(dict.fromkeys(name for study in studies for name in _corrected_since(version, study)))
    tables = {name: _unpacked(text) for name, text in content.get("cost_tables", {}).items()}
    protocol = replace(protocol, **implied)
    return Manifest(studies, protocol, content.get("named_files"), corrected, implied, replaced_for, tables)


def _packed(table: CostTable) -> str:
    return base64.b64encode(table.values.astype("<f8").tobytes()).decode()


def _unpacked(text: str) -> CostTable:
    try:
        return CostTable(np.frombuffer(base64.b64decode(text, validate=True), "<f8"))
    except (ValueError, TypeError) as error:
        raise InputError(f"The table of a cell_cost in {MANIFEST} is damaged. Restore the file.") from error


def _corrected_since(version: int, study: dict[str, Any]) -> list[str]:
    """The settings that a stored study uses, and under which its release gave wrong results."""
    policies = study.get("policies", ())
    sources = {policy["source"] for policy in policies}
    tables = [study.get("environment", {}), *(policy["settings"] for policy in policies)]
    used = {name for table in tables for name, value in table.items() if value}
    wrong = []
    if version < 4:
        wrong.append("optimism")
        if sources & {"oracle", "free-oracle", "fleet-oracle"}:  # They did not plan for every term.
            wrong.append("mse_weight")
        if "free-oracle" in sources:
            wrong += ["handover_cost", "long_outage_cost", "hysteresis_db"]
    if version < 3:
        wrong += ["hysteresis_db", "reward_fading"]
        if "long_outage_cost" in used:
            wrong.append("measurement_noise_db")
    return [name for name in wrong if name in used]


def upgrade_episode(content: dict[str, Any]) -> Episode:
    """Read an episode of any version. The first has no scores of the estimator; the second calls one of them `mse`."""
    scores = content.get("belief", {})
    rows = [{"violated": 0} | row for row in content["rows"]]  # Before version 4 there was no limit to pass.
    if rows and rows[0].get("map", "not recorded") is None:  # Before version 5 every city was smooth.
        rows = [{"roughness": 0.0} | row for row in rows]
    return Episode(rows, {"unmeasured_mse": scores["mse"]} | scores if "mse" in scores else scores)


def manifest_of(folder: Path | None) -> Manifest:
    """Read the manifest of a folder's evaluation. Where there is none, the manifest is empty."""
    if folder is None or not (folder / MANIFEST).exists():
        return upgrade_manifest({"format_version": FORMAT_VERSION})
    return upgrade_manifest(read_versioned_json(folder / MANIFEST, FORMAT_VERSION))


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Record what a new folder is to hold."""
    write_json(folder / MANIFEST, content_of(manifest))


def content_of(manifest: Manifest) -> dict[str, Any]:
    """A manifest as it is stored."""
    return {
        "format_version": FORMAT_VERSION,
        "ckm_gym": __version__,
        "protocol": asdict(manifest.protocol),
        "studies": manifest.studies,
        "named_files": manifest.named_files,
        "cost_tables": {name: _packed(table) for name, table in manifest.cost_tables.items()},
    }


def check_same(folder: Path, stored: Manifest, wanted: Manifest) -> None:
    """Refuse to continue a folder that holds other studies than the wanted ones."""
    studies = list(map(stored.as_stored, wanted.studies))
    if stored.studies != studies:
        changed = [key for key in studies[0] if _values(stored.studies, key) != _values(studies, key)]
        raise InputError(
            f"{folder} holds an evaluation with other settings or files ({', '.join(changed)}) and is left as it is. "
            "Choose another --out, or repeat the earlier command to continue it."
        )
    if not stored.protocol.reveals_seed and stored.protocol != replace(wanted.protocol, **stored.implied):
        raise InputError(f"{folder} was scored under another protocol, by another command. Choose another --out.")


def _values(studies: list[dict[str, Any]], key: str) -> list[Any]:
    return [study.get(key) for study in studies]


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
    table = []
    met = Counter[str]()
    for policy in identity["policies"]:
        text = json.dumps([policy, identity["environment"]], sort_keys=True)
        key = hashlib.sha256((text + "+" * met[text]).encode()).hexdigest()[:12]
        table.append([folder / _EPISODES / f"{key}-{seed}.json" for seed in identity["seeds"]])
        met[text] += 1
    return table


def write_episode(path: Path, episode: Episode) -> None:
    """Keep a finished episode."""
    write_text(
        path, json.dumps({"format_version": FORMAT_VERSION, "rows": episode.rows, "belief": episode.estimator_scores})
    )


def read_episode(path: Path) -> Episode | None:
    """A stored episode. None if it is absent or was cut short by a power failure, so that it is flown again."""
    try:
        content = json.loads(path.read_bytes())
        episode = upgrade_episode(content)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None
    check_version(path, content.get("format_version"), FORMAT_VERSION)
    return episode if episode.rows else None
