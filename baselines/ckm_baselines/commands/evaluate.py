"""`ckm-eval`."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import tyro

from ckm_baselines.commands.comparison import REFERENCES, compare_and_report
from ckm_baselines.evaluation.executor import Executor
from ckm_baselines.evaluation.study import MANIFEST, Study, check_task
from ckm_baselines.policies import BASELINES, parse_policies
from ckm_baselines.provenance import command_line
from ckm_baselines.seeds import FIRST_EVALUATION_SEED
from ckm_gym.commands.shared import FLAT_FLAGS, TaskFlags, friendly_errors, warn
from ckm_gym.support.errors import unknown_name
from ckm_gym.support.files import require_vacant
from ckm_gym.support.settings import Settings, within


@dataclass(frozen=True)
class Flags(Settings):
    """Fly policies over the same missions and write a report. Run it again to continue after an interruption."""

    policies: tyro.conf.Positional[tuple[str, ...]] = tuple(BASELINES)
    """Names, run folders or module:Class, each with optional settings: spp,mu2=-1,label=careful."""
    episodes: int = within(100, 1, 100_000)
    """Episodes for each policy."""
    first_seed: int = within(FIRST_EVALUATION_SEED, 0)
    """The seeds count up from here. Tune on 1000000 and up, and report on 0 and up."""
    reference: tuple[str, ...] = REFERENCES
    """The policies to take paired differences against."""
    gif: bool = False
    """Also animate the first policy's first episode."""
    out: Path | None = None
    """The report folder (default reports/eval-DATE-TIME)."""
    task: TaskFlags = field(default_factory=TaskFlags)
    executor: Executor = field(default_factory=Executor)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    arguments = sys.argv[1:] if arguments is None else arguments
    with friendly_errors():
        flags = tyro.cli(Flags, args=arguments, config=FLAT_FLAGS)
        out = flags.out or Path("reports", f"eval-{datetime.now():%Y%m%d-%H%M%S}")
        if not (out / MANIFEST).exists():
            require_vacant(out)
        seeds = list(range(flags.first_seed, flags.first_seed + flags.episodes))
        study = Study(parse_policies(flags.policies), seeds, flags.task.settings())
        labels = {spec.label for spec in study.policies}
        for name in sorted(set(flags.reference) - set(REFERENCES) - labels):
            raise unknown_name("reference", name, labels)
        for message in check_task(study.env, seeds[0]):
            warn(message)
    with friendly_errors(f"Finished episodes are kept: repeat the command with --out {out} to continue."):
        if not compare_and_report(
            study, out, flags.executor, command_line("ckm-eval", arguments), flags.reference, flags.gif
        ):
            raise SystemExit(1)
