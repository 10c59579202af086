"""The run folder: JSON and safetensors only, so that opening one never runs code."""

import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import safetensors
import torch
from safetensors.torch import save
from torch import Tensor, nn

from ckm_agents.runs.config import TrainConfig
from ckm_agents.runs.maps import check_unchanged, fingerprints
from ckm_agents.runs.resuming import resume_command
from ckm_baselines.provenance import versions
from ckm_gym import InputError
from ckm_gym.kit.basics import atomic, check_version, from_mapping, plugins, read_versioned_json, write_json

FORMAT_VERSION = 5
RUN_CONFIG = plugins.RUN_CONFIG
RUN_WEIGHTS = plugins.RUN_WEIGHTS
CHECKPOINT = "checkpoint.safetensors"
CALIBRATION = "calibration.safetensors"
PROGRESS = "progress.json"
BELIEF_FOLDER = "belief"  # In a route-ppo run: its copy of the belief that it builds on.
PRETRAINED = Path(__file__).parents[1] / "pretrained"


@dataclass
class Progress:
    """How far a run has come, and its validation score at each checkpoint."""

    timesteps: int
    seconds: float
    scores: list[tuple[int, float]]

    @property
    def best_at(self) -> int:
        """The steps after which the weights that are kept were saved."""
        return max(self.scores, key=lambda entry: entry[1])[0]


def folder_name(point: dict[str, Any]) -> str:
    """Name the folder of one point of a sweep."""
    return "_".join(re.sub(r"[^\w.=+-]", "-", f"{key}={value}") for key, value in point.items())


def write_config(folder: Path, config: TrainConfig, command: str) -> None:
    """Begin a run."""
    content = {"format_version": FORMAT_VERSION, "command": command, "config": asdict(config), "versions": versions()}
    write_json(folder / RUN_CONFIG, content | {"files": fingerprints(config)})


def read_config(folder: Path) -> TrainConfig:
    """A run's settings."""
    path = folder / RUN_CONFIG
    content = read_versioned_json(path, FORMAT_VERSION)
    if not isinstance(content.get("config"), dict):
        raise InputError(f"{path} has no `config` table, so it is not from a training run.")
    try:
        return from_mapping(TrainConfig, upgrade(content))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def upgrade(content: dict[str, Any]) -> dict[str, Any]:
    """The settings in a config of any version. An earlier one has fewer, whose defaults it meant, except as here."""
    stored = dict(content["config"])
    if content["format_version"] < 3 and isinstance(env := stored.get("env"), dict) and env.get("map"):
        stored["env"] = env | {"gaps": "interpolated"}
    return stored


def check_files(folder: Path) -> None:
    """Refuse a run whose maps or mask have changed."""
    check_unchanged(read_versioned_json(folder / RUN_CONFIG, FORMAT_VERSION).get("files", {}), folder)


def read_command(folder: Path) -> str:
    """The command that began a run."""
    return str(read_versioned_json(folder / RUN_CONFIG, FORMAT_VERSION).get("command", ""))


def save_weights(folder: Path, network: nn.Module, algo: str, progress: Progress) -> None:
    """Keep the network as the run's best."""
    _write(folder / RUN_WEIGHTS, network.state_dict(), algo, progress)


def read_weights(folder: Path, algo: str) -> dict[str, Tensor]:
    """The tensors of the run's best network."""
    if not (folder / RUN_WEIGHTS).exists():
        advised = resume_command(folder, read_config(folder), read_command(folder))
        raise InputError(f"{folder} has no {RUN_WEIGHTS} yet. Continue training with: {advised}")
    return _read(folder / RUN_WEIGHTS, algo)[0]


def load_into(network: nn.Module, tensors: dict[str, Tensor], origin: object) -> None:
    """Set a network's parameters, or say that they belong to another."""
    try:
        network.load_state_dict(tensors)
    except RuntimeError as error:
        raise InputError(
            f"The weights in {origin} do not fit its {RUN_CONFIG}. Keep both from the same run."
        ) from error


def save_checkpoint(
    folder: Path, network: nn.Module, optimizer: torch.optim.Optimizer, algo: str, progress: Progress
) -> None:
    """Keep all that `--resume` needs, in one file."""
    tensors = {f"network/{name}": tensor for name, tensor in network.state_dict().items()}
    for index, state in optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{index}/{name}": tensor for name, tensor in state.items()}
    _write(folder / CHECKPOINT, tensors, algo, progress)
    write_json(folder / PROGRESS, {"format_version": FORMAT_VERSION, "best_at": progress.best_at} | asdict(progress))


def save_calibration(folder: Path, calibration: nn.Module, network: nn.Module) -> None:
    """Keep a belief's calibration, marked with the weights that it was fitted to."""
    _write(folder / CALIBRATION, calibration.state_dict(), _checksum(network.state_dict()), Progress(0, 0.0, []))


def read_calibration(folder: Path, network: nn.Module) -> dict[str, Tensor] | None:
    """The calibration of these weights; None if there is none, since it can be fitted again."""
    try:
        return _read(folder / CALIBRATION, _checksum(network.state_dict()))[0]
    except (InputError, OSError):
        return None


def is_finite(tensors: Iterable[Tensor]) -> bool:
    """Whether no value is NaN or infinite."""
    return all(bool(tensor.isfinite().all()) for tensor in tensors)


def read_checkpoint(folder: Path, algo: str) -> tuple[dict[str, Tensor], Progress]:
    """The latest checkpoint; empty for a run that has none yet."""
    return _read(folder / CHECKPOINT, algo) if (folder / CHECKPOINT).exists() else ({}, Progress(0, 0.0, []))


def steps_trained(folder: Path, config: TrainConfig) -> int:
    """All that a run has taken, also those after its best weights. Without a record of progress, it is finished."""
    if not (folder / PROGRESS).exists():
        return config.timesteps
    return int(read_versioned_json(folder / PROGRESS, FORMAT_VERSION).get("timesteps", config.timesteps))


def restore(network: nn.Module, optimizer: torch.optim.Optimizer, tensors: dict[str, Tensor], origin: object) -> None:
    """Put a checkpoint back."""
    weights = {}
    state = dict[int, dict[str, Tensor]]()
    for key, tensor in tensors.items():
        part, *names = key.split("/")
        if part == "network":
            weights[names[0]] = tensor
        else:
            state.setdefault(int(names[0]), {})[names[1]] = tensor
    load_into(network, weights, origin)
    optimizer.load_state_dict(optimizer.state_dict() | {"state": state})


def _checksum(tensors: dict[str, Tensor]) -> str:
    digest = hashlib.sha256()
    for name in sorted(tensors):
        digest.update(name.encode() + tensors[name].cpu().numpy().tobytes())
    return digest.hexdigest()


def _write(path: Path, tensors: dict[str, Tensor], algo: str, progress: Progress) -> None:
    tensors = {
        name: tensor.detach().cpu().clone(memory_format=torch.contiguous_format) for name, tensor in tensors.items()
    }
    if not is_finite(tensors.values()):
        raise FloatingPointError(f"the values for {path.name} are not finite")
    header = {
        "format_version": FORMAT_VERSION,
        "algo": algo,
        "sha256": _checksum(tensors),
        "progress": asdict(progress),
    }
    with atomic(path) as scratch:
        scratch.write_bytes(save(tensors, {"ckm-gym": json.dumps(header)}))


def _read(path: Path, algo: str) -> tuple[dict[str, Tensor], Progress]:
    try:
        with safetensors.safe_open(path, "pt") as stream:
            header: dict[str, Any] = json.loads((stream.metadata() or {})["ckm-gym"])
            check_version(path, header["format_version"], FORMAT_VERSION)
            tensors = {name: stream.get_tensor(name) for name in stream.keys()}  # noqa: SIM118
        if header["sha256"] != _checksum(tensors):
            raise ValueError("wrong checksum")
        progress = Progress(**header["progress"])
        trained_by = header["algo"]
    except InputError:
        raise
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged or not from ckm-gym ({error}). Restore it or train again.") from error
    if trained_by != algo:
        raise InputError(
            f"{path} was trained by {trained_by}, but its {RUN_CONFIG} says {algo}. Keep both from the same run."
        )
    if not is_finite(tensors.values()):
        raise InputError(f"{path} holds weights that are NaN or infinite, so its training had failed. Train again.")
    return tensors, progress
