"""`ckm-train`, also `python train.py`."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from ckm_agents.algorithms.table import ALGORITHMS
from ckm_agents.runs.config import read_toml
from ckm_agents.runs.resuming import resume_command
from ckm_baselines.evaluation.executor import Executor
from ckm_baselines.provenance import command_line
from ckm_baselines.report.flags import MetricFlags
from ckm_baselines.report.request import Request
from ckm_gym import InputError
from ckm_gym.kit.basics import TaskFlags, console, friendly_errors, parse_assignments, parse_flags, plugins

_Algo: Any = Literal[tuple(ALGORITHMS)]


@dataclass(frozen=True)
class Flags:
    """Train an agent, then compare it with the baselines on held-out seeds."""

    algo: _Algo | None = None
    """What to train (default: for one UAV on v1 sensing-ppo, from scratch; otherwise guided-ppo)."""
    timesteps: int | None = None
    """How long to train (default: the algorithm's). With --resume, a higher number extends the run."""
    seed: tuple[int, ...] = ()
    """Training seed (default 0); several give a run each."""
    device: str | None = None
    """cpu (the default), cuda, cuda:1, mps..."""
    config: Path | None = None
    """A TOML file of settings; flags override it."""
    set: tuple[str, ...] = ()
    """Any training settings, such as learning_rate=1e-3 ppo.target_kl=0.02."""
    sweep: tuple[str, ...] = ()
    """Settings to train every combination of, such as hidden=[32,64]."""
    wrappers: tuple[str, ...] = ()
    """Gymnasium wrappers that give a reward of your own, each with optional settings, as in mine.py:Smooth,cost=2."""
    out: Path | None = None
    """The run folder (default runs/ALGO-DATE-TIME)."""
    resume: bool = False
    """Continue the run or runs in --out from their checkpoints."""
    episodes: int | None = None
    """Held-out episodes of the closing comparison (default: a task of v1's official ones, or 100); 0 leaves it out."""
    test_map: tuple[str, ...] = ()
    """Map files, or a folder, for the closing comparison alone. Training and validation leave them out of --map."""
    baselines: tuple[str, ...] | None = None
    """The policies to compare with, written as for ckm-eval (default: random, shortest, spp, tsp, spp-risk, oracle,
    the strongest planner for the task, and for guided-ppo its guide)."""
    reference: tuple[str, ...] = ()
    """The baselines to take paired differences against (default: the strongest planner, and those of spp, spp-risk,
    free-risk, fleet-split and fleet-risk that are flown)."""
    keep_stored: bool = False
    """With --resume, report the stored episodes though the policies now fly otherwise."""
    metric: MetricFlags = field(default_factory=MetricFlags)
    task: TaskFlags = field(default_factory=TaskFlags)
    executor: Executor = field(default_factory=Executor)

    def layers(self) -> list[dict[str, Any]]:
        """The settings that were given, weakest first."""
        named = {name: getattr(self, name) for name in ("algo", "timesteps", "device")}
        named |= {
            "wrappers": self.wrappers or None,
            "test_map": self.test_map or None,
            "env": self.task.settings() or None,
        }
        given = {name: value for name, value in named.items() if value is not None}
        return [read_toml(self.config) if self.config else {}, parse_assignments(self.set), given]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    arguments = sys.argv[1:] if arguments is None else arguments
    with friendly_errors():
        flags = parse_flags(Flags, arguments)
        command = command_line("ckm-train", arguments)
        try:
            from ckm_agents.command import campaign, final_evaluation
        except ModuleNotFoundError as error:
            raise plugins.missing_extra("Training", "train", error) from error
        if (flags.episodes or 0) < 0:
            raise InputError(f"--episodes must be 0 or more, not {flags.episodes}.")
        if flags.resume and flags.out is None:
            raise InputError("--resume needs the run's folder: add --out FOLDER.")
        asked = campaign.TrainRequest(flags.layers(), flags.seed, parse_assignments(flags.sweep))
        planned = campaign.reopen(flags.out, asked) if flags.out and flags.resume else asked.runs()
        out = flags.out or Path("runs", f"{next(iter(planned.values())).algo}-{datetime.now():%Y%m%d-%H%M%S}")
        request = flags.metric.added_to(Request(command, flags.reference, keep_stored=flags.keep_stored))
        comparison = final_evaluation.FinalEvaluation(out, flags.baselines, flags.episodes, request)
        with flags.executor.open() as pool:
            comparison.check(planned.values(), pool)
        if flags.resume:
            campaign.extend(out, planned, command)
        configs = planned if flags.resume else campaign.create(out, planned, command)
    advised = resume_command(out, next(iter(configs.values())), command)
    with friendly_errors(f"Continue with: {advised}"), flags.executor.open() as pool:
        console().print(f"Training in {out}. For curves: tensorboard --logdir {out}")
        trained, flown = campaign.train_all(configs, pool, comparison.baseline_jobs(configs, pool))
        complete = len(trained) == len(configs)
        if flags.episodes != 0 and trained:
            complete &= comparison.compare(trained, pool, flown)
        if not flags.task.settings() and not flags.resume:
            console().print("That was v0, the paper's world. For the benchmark, add: --task explore-v1")
        if not complete:
            raise SystemExit(1)
