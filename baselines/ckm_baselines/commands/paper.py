"""`ckm-paper`."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ckm_baselines.evaluation.executor import Executor
from ckm_baselines.evaluation.folder import MANIFEST, manifest_of, set_aside
from ckm_baselines.paper.claims import LEAST_CITIES
from ckm_baselines.paper.experiments import CONDITIONS, PROBES
from ckm_baselines.paper.reproduction import Reproduction
from ckm_baselines.provenance import command_line
from ckm_baselines.report.experiment import conduct
from ckm_baselines.report.request import Request
from ckm_baselines.seeds import FIRST_EVALUATION_SEED
from ckm_gym.kit.basics import Settings, console, exclusive, friendly_errors, parse_flags, require_vacant, within


@dataclass(frozen=True)
class Flags(Settings):
    """Redo the paper's Figs. 4 to 11 and test its claims. Run it again to continue after an interruption."""

    quick: bool = False
    """Use the small scenario, and leave out the probes of other settings."""
    episodes: int = within(LEAST_CITIES, 1, 10_000)
    """Cities to average over. With fewer than 8, no claim is judged."""
    rounds: int | None = within(None, 2)
    """Rounds of Figs. 6 and 11 (default 50, or 10 with --quick)."""
    out: Path | None = None
    """The report folder (default reports/paper, or reports/paper-quick)."""
    keep_stored: bool = False
    """Report the episodes stored in --out though the planners now fly otherwise."""
    executor: Executor = field(default_factory=Executor)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    arguments = sys.argv[1:] if arguments is None else arguments
    with friendly_errors("Finished episodes are kept: repeat the command to continue."):
        flags = parse_flags(Flags, arguments)
        out = flags.out or Path("reports", "paper-quick" if flags.quick else "paper")
        base = {"scenario": "small" if flags.quick else "paper", "rounds": flags.rounds or (10 if flags.quick else 50)}
        conditions = {name: base | env for name, env in (CONDITIONS if flags.quick else CONDITIONS | PROBES).items()}
        seeds = list(range(FIRST_EVALUATION_SEED, FIRST_EVALUATION_SEED + flags.episodes))
        if "ckm-paper" in manifest_of(out).replaced_for:
            with exclusive(out):
                earlier = set_aside(out)
            console().print(f"{out} holds the experiments of ckm-gym 0.1, which are moved whole to {earlier}.")
        elif not (out / MANIFEST).exists():
            require_vacant(out)
        request = Request(command_line("ckm-paper", arguments), keep_stored=flags.keep_stored)
        with flags.executor.open() as pool:
            _, failures = conduct(Reproduction(conditions, seeds, out, request), pool)
    if failures:
        raise SystemExit(1)
