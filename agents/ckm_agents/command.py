"""`ckm-train`, also `python train.py`."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import tyro

from ckm_agents.config import Algo, read_toml
from ckm_baselines.evaluation.executor import Executor
from ckm_baselines.policies import missing_extra, parse_policies
from ckm_baselines.provenance import command_line
from ckm_gym.commands.shared import FLAT_FLAGS, TaskFlags, console, friendly_errors
from ckm_gym.support.errors import InputError
from ckm_gym.support.settings import parse_assignments


@dataclass(frozen=True)
class Flags:
    """Train an agent, then compare it with the baselines on held-out seeds."""

    algo: Algo | None = None
    """What to train (default ppo, which is masked PPO)."""
    timesteps: int | None = None
    """How long to train (default: the algorithm's)."""
    seed: tuple[int, ...] = ()
    """Training seed (default 0); several give a run each."""
    device: str | None = None
    """cpu (the default), cuda, cuda:1, mps..."""
    config: Path | None = None
    """A TOML file of settings; flags override it."""
    set: tuple[str, ...] = ()
    """Any training settings as name=value, such as learning_rate=1e-3 ppo.n_steps=256."""
    sweep: tuple[str, ...] = ()
    """name=[values] to train every combination of, such as hidden=[32,64]."""
    out: Path | None = None
    """The run folder (default runs/ALGO-DATE-TIME)."""
    resume: bool = False
    """Continue the run or runs in --out from their checkpoints."""
    episodes: int = 100
    """Held-out episodes of the closing comparison; 0 leaves it out."""
    baselines: tuple[str, ...] = ("random", "shortest", "spp", "spp-risk", "oracle")
    """The policies to compare with, written as for ckm-eval."""
    task: TaskFlags = field(default_factory=TaskFlags)
    executor: Executor = field(default_factory=Executor)

    def layers(self) -> list[dict[str, Any]]:
        """The settings that were given, weakest first."""
        named = {
            "algo": self.algo,
            "timesteps": self.timesteps,
            "device": self.device,
            "env": self.task.settings() or None,
        }
        given = {name: value for name, value in named.items() if value is not None}
        return [read_toml(self.config) if self.config else {}, parse_assignments(self.set), given]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    arguments = sys.argv[1:] if arguments is None else arguments
    with friendly_errors():
        flags = tyro.cli(Flags, args=arguments, config=FLAT_FLAGS)
        try:
            from ckm_agents import campaign
        except ModuleNotFoundError as error:
            raise missing_extra("Training", "train", error) from error
        if flags.episodes < 0:
            raise InputError(f"--episodes must be 0 or more, not {flags.episodes}.")
        if flags.resume and flags.out is None:
            raise InputError("--resume needs the run's folder: add --out FOLDER.")
        baselines = parse_policies(flags.baselines)
        planned = campaign.plan(flags.layers(), flags.seed, parse_assignments(flags.sweep))
        out = flags.out or Path("runs", f"{next(iter(planned.values())).algo}-{datetime.now():%Y%m%d-%H%M%S}")
        if flags.resume:
            configs = campaign.reopen(out, planned if any(flags.layers()) or flags.seed or flags.sweep else None)
        else:
            configs = campaign.create(out, planned, command_line("ckm-train", arguments))
    with friendly_errors(f"Continue with: ckm-train --resume --out {out}"):
        console().print(f"Training in {out}. For curves: tensorboard --logdir {out}")
        trained = campaign.train_all(configs, flags.executor)
        complete = len(trained) == len(configs)
        if flags.episodes and trained:
            complete &= campaign.compare(out, trained, baselines, flags.episodes, flags.executor)
        if not complete:
            raise SystemExit(1)
