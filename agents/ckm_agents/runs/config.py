"""Typed training settings. A TOML file and `--set` use these names, with a table for each nested class."""

import tomllib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from ckm_baselines.planners.fleets import FleetSplit
from ckm_gym import InputError
from ckm_gym.toolkit import Settings, from_mapping, within

Algo = Literal["guided-ppo", "ppo", "dqn", "recurrent-ppo", "waypoint-ppo", "belief", "route-ppo"]


@dataclass(frozen=True)
class PpoSettings(Settings):
    """For every kind of PPO; the names are Stable-Baselines3's."""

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
    """For DQN; the names are Stable-Baselines3's."""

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
    """For guided-ppo."""

    trust: float = within(30.0, 0)  # A move's score starts at minus this times its regret, so untrained it is `guide`.
    shaping: bool = True  # Rewards are taken less the fall in what the guide expects of the round.
    bold: bool = False  # The regret is the bold guide's.
    estimator: Literal["pretrained", "blend"] = "pretrained"  # Unless `env` names one; with users' maps, blend.
    # In a fleet the untrained agent is `fleet-split` with these weights.
    claimed: float = within(FleetSplit.claimed, 0)
    contested: float = within(FleetSplit.contested, 0)
    occupied: float = within(FleetSplit.occupied, 0)
    merging: float = within(FleetSplit.merging, 0)
    mirrors: int = within(1, 1, 8)  # Images that a learned belief averages over while the agent trains.


@dataclass(frozen=True)
class BeliefSettings(Settings):
    """For the learned belief, where a timestep is one training map."""

    channels: int = within(16, 2, 256)
    batch_size: int = within(8, 1, 1024)
    pool: int = within(800, 1)  # Missions kept to draw batches from.
    reuse: int = within(16, 1)  # Maps trained on for each mission simulated.


@dataclass(frozen=True)
class FlyingSettings(Settings):
    """How a belief or route-ppo run flies; each can also be set when the run is evaluated."""

    mu1: float | None = within(None, 0)
    mu2: float | None = within(None, high=0)
    beam: int = within(32, 1, 65_536)
    mirrors: int | None = within(None, 1, 8)  # Images of the map to average over; by default fewer on larger maps.


@dataclass(frozen=True)
class TrainConfig(Settings):
    """One training run. The defaults are masked PPO's; docs/reference/training.md explains them."""

    algo: Algo = "ppo"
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
    validations: int = within(5, 1, 10_000)
    validation_episodes: int = within(20, 1, 100_000)
    belief_run: str | None = None
    wrappers: tuple[str, ...] = ()
    ppo: PpoSettings = field(default_factory=PpoSettings)
    dqn: DqnSettings = field(default_factory=DqnSettings)
    guided: GuidedSettings = field(default_factory=GuidedSettings)
    belief: BeliefSettings = field(default_factory=BeliefSettings)
    flying: FlyingSettings = field(default_factory=FlyingSettings)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.varied and "map" in self.env:
            raise InputError("varied=true draws simulated cities, so it cannot be used with a map. Leave one out.")

    @property
    def estimator(self) -> Any:
        """The estimator that the agent learns on."""
        return self.env.get("estimator", self.guided.estimator if self.algo == "guided-ppo" else "local")

    @property
    def is_fleet(self) -> bool:
        """Whether one policy learns to fly every UAV of a fleet."""
        return bool(self.env.get("uavs", 1) != 1)

    @property
    def presentation(self) -> dict[str, Any]:
        """The environment settings that decide what the agent sees."""
        guided = "team" if self.is_fleet else "guided"
        usual = {"observation": guided if self.algo == "guided-ppo" else "compact", "view_radius": 7}
        usual |= {"team_share": FleetSplit.share} if self.is_fleet else {}
        return {name: self.env.get(name, value) for name, value in usual.items()}


_ALGO_DEFAULTS: dict[str, dict[str, Any]] = {
    "guided-ppo": {
        "timesteps": 131_072,
        "learning_rate": 1e-3,
        "validations": 2,
        "validation_episodes": 8,
        "ppo": {"gae_lambda": 0.7, "ent_coef": 0.001},
    },
    "dqn": {"timesteps": 300_000, "learning_rate": 1e-3},
    "recurrent-ppo": {"timesteps": 200_000},
    "waypoint-ppo": {"timesteps": 150_000, "env": {"outage_model": "exact"}},
    "belief": {"timesteps": 48_000, "learning_rate": 3e-3, "validations": 20},
    "route-ppo": {
        "timesteps": 20_480,
        "environments": 16,
        "validations": 4,
        "validation_episodes": 50,
        "ppo": {"batch_size": 256, "ent_coef": 0.02},
    },
}
# For guided-ppo where every round has the same ends, so that what one learns pays in the next.
_COMMUTING = {"episode": "mission", "gamma": 0.998, "guided": {"bold": True}}

_IN_A_FLEET = {
    "timesteps": 589_824,
    "learning_rate": 2e-3,
    "hidden": 64,
    "validations": 4,
    "validation_episodes": 4,
    "ppo": {"gae_lambda": 0.9, "ent_coef": 0.003},
    "guided": {"trust": 15},
}


def make_config(*layers: Mapping[str, Any], stored: TrainConfig | None = None) -> TrainConfig:
    """The algorithm's defaults, or a `stored` run's settings, overridden by each layer. Keys may be dotted.

    The algorithm is guided-ppo unless another one, or another observation, is asked for.
    """
    given: dict[str, Any] = {}
    for layer in layers:
        given = _merge(given, layer)
    if stored is not None:
        return from_mapping(TrainConfig, _merge(asdict(stored), given))
    env = given["env"] if isinstance(given.get("env"), Mapping) else {}
    algo = given.setdefault("algo", "guided-ppo" if env.get("observation", "guided") in ("guided", "team") else "ppo")
    commutes = algo == "guided-ppo" and env.get("same_start", env.get("scenario") == "commute")
    defaults = _ALGO_DEFAULTS.get(str(algo), {}) | (_COMMUTING if commutes else {})
    if algo == "guided-ppo" and env.get("uavs", 1) != 1:
        defaults = _merge(defaults, _IN_A_FLEET)
    if env.get("map") or given.get("test_map"):
        defaults = _merge(defaults, {"guided.estimator": "blend"})
    return from_mapping(TrainConfig, _merge(defaults, given))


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


def _merge(base: Mapping[str, Any], layer: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in layer.items():
        name, dot, rest = key.partition(".")
        new = {rest: value} if dot else value
        if isinstance(new, Mapping):
            new = _merge(merged[name] if isinstance(merged.get(name), Mapping) else {}, new)
        merged[name] = new
    return merged
