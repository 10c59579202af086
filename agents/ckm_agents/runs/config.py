"""Typed training settings. A TOML file and `--set` use these names, with a table for each nested class."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from ckm_baselines.planners.fleets import FleetSplit
from ckm_gym import InputError
from ckm_gym.kit.basics import Settings, field_names, reject_unknown, within
from ckm_gym.kit.tasks import Task, for_training


@dataclass(frozen=True)
class PpoSettings(Settings):
    """The settings of every kind of PPO, under Stable-Baselines3's names."""

    n_steps: int = within(64, 2)
    batch_size: int = within(512, 2)
    n_epochs: int = within(3, 1)
    gae_lambda: float = within(0.85, 0, 1)
    clip_range: float = within(0.2, 0, above=True)
    clip_range_vf: float | None = within(None, 0, above=True)
    normalize_advantage: bool = True
    ent_coef: float = within(0.005, 0)
    vf_coef: float = within(0.5, 0)
    max_grad_norm: float = within(0.5, 0, above=True)
    target_kl: float | None = within(None, 0, above=True)


@dataclass(frozen=True)
class DqnSettings(Settings):
    """The settings of DQN, under Stable-Baselines3's names."""

    buffer_size: int = within(200_000, 1)
    learning_starts: int = within(5000, 0)
    batch_size: int = within(256, 1)
    train_freq: int = within(1, 1)
    n_steps: int = within(3, 1)
    target_update_interval: int = within(4000, 1)
    exploration_fraction: float = within(0.3, 0, 1, above=True)
    exploration_initial_eps: float = within(1.0, 0, 1)
    exploration_final_eps: float = within(0.02, 0, 1)
    tau: float = within(1.0, 0, 1, above=True)
    gradient_steps: int = within(1, -1)
    max_grad_norm: float = within(10.0, 0, above=True)


@dataclass(frozen=True)
class GuidedSettings(Settings):
    """The settings of guided-ppo."""

    trust: float = within(30.0, 0)  # A move's score starts at minus this times its regret, so untrained it is `guide`.
    shaping: bool = True  # Rewards are taken less the fall in what the guide expects of the round.
    bold: bool = False  # The regret is the bold guide's.
    farsighted: bool = False  # The environment's setting, unless `env` names it.
    estimator: Literal["pretrained", "blend", "swift"] = "pretrained"  # Unless `env` names one.
    # In a fleet the untrained agent is `fleet-split` with these weights.
    claimed: float = within(FleetSplit.claimed, 0)
    contested: float = within(FleetSplit.contested, 0)
    occupied: float = within(FleetSplit.occupied, 0)
    merging: float = within(FleetSplit.merging, 0)
    mirrors: int = within(1, 1, 8)  # Images that a learned estimator averages over while the agent trains.
    every: int = within(1, 1)  # Rounds between its forecasts while the agent trains.


@dataclass(frozen=True)
class SensingSettings(Settings):
    """The settings of sensing-ppo, which snarm shares."""

    shaping: float = within(2.5, 0)  # Paid for each step nearer to the goal, and charged for each away from it.
    cell_pay: float | None = within(None, 0)  # Paid for a newly measured cell, in the place of the MSE's fall.


@dataclass(frozen=True)
class SnarmSettings(Settings):
    """The settings of snarm, where a timestep is a step of real flight."""

    simulated: int = within(15, 0, 100)  # Simulated steps for each real one. With 0 it is the plain DQN.


@dataclass(frozen=True)
class BeliefSettings(Settings):
    """The settings of the learned estimator, where a timestep is one training map."""

    channels: int = within(16, 2, 256)
    batch_size: int = within(8, 1, 1024)
    pool: int = within(800, 1)  # Missions kept to draw batches from.
    reuse: int = within(16, 1)  # Maps trained on for each mission simulated.
    heights: bool = False  # The height above the ground is an input, and a forecast is one pass.
    empty_share: float = within(0.0, 0, 1)  # Of the missions, which begin with nothing known.
    masts: bool = False  # It corrects `skyline`, and not Kriging.
    misleading_share: float = within(0.0, 0, 1)  # Of the missions, whose register of masts is absent or wrong.

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.masts and not self.heights:
            raise InputError("A network that knows the masts needs the heights too. Set belief.heights=true.")


@dataclass(frozen=True)
class FlyingSettings(Settings):
    """How a belief or route-ppo run flies; each can also be set when the run is evaluated."""

    mu1: float | None = within(None, 0)
    mu2: float | None = within(None, high=0)
    beam: int = within(32, 1, 65_536)
    mirrors: int | None = within(None, 1, 8)  # Images of the map to average over; by default fewer on larger maps.

    def changed(self, settings: dict[str, Any], algo: str) -> Self:
        """Copy the settings, with what a user wrote beside a run's folder."""
        reject_unknown(settings, {"estimator", *field_names(self)}, f"setting of a {algo} run")
        return replace(self, **settings)


@dataclass(frozen=True)
class TrainConfig(Settings):
    """One training run. The defaults are masked PPO's; docs/reference/training.md explains them."""

    algo: str = "ppo"
    timesteps: int = within(500_000, 1, 10**12)
    seed: int = within(0, 0, 2**32 - 1)
    env: dict[str, Any] = field(default_factory=dict)
    test_map: tuple[str, ...] = ()
    varied: bool = False
    device: str = "cpu"
    threads: int = within(1, 1, 1024)
    learning_rate: float = within(2.5e-3, 0, 1, above=True)
    gamma: float = within(0.99, 0, 1)
    episode: Literal["round", "mission"] = "round"
    team_spirit: float = within(1.0, 0, 1)
    environments: int = within(64, 1, 1024)
    hidden: int = within(32, 1, 4096)
    validations: int = within(8, 1, 10_000)
    validation_episodes: int = within(20, 1, 100_000)
    belief_run: str | None = None
    wrappers: tuple[str, ...] = ()
    ppo: PpoSettings = field(default_factory=PpoSettings)
    dqn: DqnSettings = field(default_factory=DqnSettings)
    guided: GuidedSettings = field(default_factory=GuidedSettings)
    sensing: SensingSettings = field(default_factory=SensingSettings)
    snarm: SnarmSettings = field(default_factory=SnarmSettings)
    belief: BeliefSettings = field(default_factory=BeliefSettings)
    flying: FlyingSettings = field(default_factory=FlyingSettings)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.task.map is not None and self.varied:
            raise InputError("varied=true draws simulated cities, so it cannot be used with a map. Leave one out.")

    @cached_property
    def task(self) -> Task:
        """The task as the user gave it, without what the algorithm adds."""
        return Task(for_training(self.env))


def read_toml(path: Path) -> dict[str, Any]:
    """The settings in a TOML file."""
    try:
        data = path.read_bytes()
        return tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from error


def merged_settings(base: Mapping[str, Any], layer: Mapping[str, Any]) -> dict[str, Any]:
    """A layer over some settings, table by table. Its keys may be dotted."""
    merged = dict(base)
    for key, value in layer.items():
        name, dot, rest = key.partition(".")
        new = {rest: value} if dot else value
        if isinstance(new, Mapping):
            new = merged_settings(merged[name] if isinstance(merged.get(name), Mapping) else {}, new)
        merged[name] = new
    return merged
