"""`ckm-eval`."""

import glob
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import tyro

from ckm_baselines.evaluation.executor import Executor
from ckm_baselines.evaluation.folder import manifest_of
from ckm_baselines.evaluation.study import Study
from ckm_baselines.policies.baselines import usual_baselines
from ckm_baselines.policies.spec import parse_policies
from ckm_baselines.provenance import command_line
from ckm_baselines.report.comparison import Comparison
from ckm_baselines.report.experiment import Experiment, conduct
from ckm_baselines.report.flags import MetricFlags
from ckm_baselines.report.request import Request
from ckm_baselines.report.sweeps import swept
from ckm_baselines.seeds import FIRST_EVALUATION_SEED
from ckm_gym import InputError
from ckm_gym.kit.basics import Settings, TaskFlags, friendly_errors, parse_assignments, parse_flags, within
from ckm_gym.kit.tasks import Task


@dataclass(frozen=True)
class Flags(Settings):
    """Fly policies over the same episodes and write a report. Run it again to continue after an interruption."""

    policies: tyro.conf.Positional[tuple[str, ...]] = ()
    """Names, run folders or file.py:Class, each with optional settings, as in spp,mu2=-1,label=careful or
    spp-risk,estimator=pretrained (default: every scripted baseline)."""
    suite: tuple[str, ...] | None = None
    """Fly the official protocol on v1's eight core tasks (--suite v1), or on some, such as blind-v1. With no version
    it is v0. For a run of its own on each task, give a folder with one for each, or write {task} in the policy."""
    verify: Path | None = None
    """Replay the flights of a stored result, and confirm its numbers. The exit code is 1 if one differs."""
    episodes: int = within(100, 1, 100_000)
    """Episodes for each policy."""
    first_seed: int = within(FIRST_EVALUATION_SEED, 0)
    """The seeds count up from here. Tune on 1000000 and up, and report on 0 and up."""
    reference: tuple[str, ...] = ()
    """The policies to take paired differences against (default: those of spp, spp-risk, free-risk, fleet-split and
    fleet-risk that are flown)."""
    sweep: tuple[str, ...] = ()
    """A setting with a list of values: the environment's, such as missing=[0.2,0.5,0.8], or a policy's, such as
    spp-risk.beam=[8,64], or policy.mu1=[2,8] for every policy that has it."""
    gif: bool = False
    """Also animate the first policy's first episode."""
    out: Path | None = None
    """The report folder (default reports/eval-DATE-TIME)."""
    keep_stored: bool = False
    """Report the episodes stored in --out though the policies now fly otherwise."""
    metric: MetricFlags = field(default_factory=MetricFlags)
    task: TaskFlags = field(default_factory=TaskFlags)
    executor: Executor = field(default_factory=Executor)


def _with_policies_after_the_map(flags: Flags) -> Flags:
    """In `--map one.npz spp`, the last word is a policy."""
    first = flags.task.map[:1]
    later = flags.task.map[1:]
    maps = [word for word in later if word.lower().endswith(".npz") or glob.glob("*.npz", root_dir=word)]  # noqa: PTH207
    policies = [word for word in later if word not in maps]
    return replace(flags, policies=(*flags.policies, *policies), task=replace(flags.task, map=(*first, *maps)))


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    arguments = sys.argv[1:] if arguments is None else arguments
    with friendly_errors():
        flags = _with_policies_after_the_map(parse_flags(Flags, arguments))
        request = Request(command_line("ckm-eval", arguments), flags.reference, flags.gif, flags.keep_stored)
        if flags.verify:
            is_done = _verify(flags, flags.verify)
        else:
            experiment = _comparison(flags, request) if flags.suite is None else _suite(flags, request)
            advice = f"Finished episodes are kept: repeat the command with --out {experiment.folder} to continue."
            with friendly_errors(advice), flags.executor.open() as pool:
                _, failures = conduct(experiment, pool)
            is_done = not failures
    if not is_done:
        raise SystemExit(1)


def _comparison(flags: Flags, request: Request) -> Experiment:
    task = Task(flags.task.settings())
    sweep = parse_assignments(flags.sweep)
    policies = parse_policies(flags.policies)
    if not policies:
        baselines = parse_policies(usual_baselines(is_fleet=task.sets("uavs") or "uavs" in sweep))
        policies = manifest_of(flags.out).among_stored(baselines)
    seeds = list(range(flags.first_seed, flags.first_seed + flags.episodes))
    return Comparison(swept(Study(policies, seeds, task), sweep), flags.out, flags.metric.added_to(request))


def _suite(flags: Flags, request: Request) -> Experiment:
    from ckm_baselines.suite.entrants import entrants
    from ckm_baselines.suite.running import Suite, chosen_tasks, names_tasks

    reason = "--suite flies the official protocol, which is fixed. Name an estimator as POLICY,estimator=NAME"
    _refuse_other_flags(flags, reason, "policies", "suite", "out", "keep_stored")
    words = list(flags.suite or ())
    policies = flags.policies or [word for word in words if not names_tasks(word)]  # As in `--suite blind spp`.
    if not policies:
        raise InputError("Name the policy to fly, as in: ckm-eval spp-risk --suite")
    tasks = chosen_tasks([word for word in words if names_tasks(word) or flags.policies])
    by_policy = [entrants(policy, tasks) for policy in dict.fromkeys(policies)]
    by_task = {task: [spec for specs in by_policy for spec in specs[task]] for task in tasks}
    return Suite(by_task, flags.out, request)


def _verify(flags: Flags, folder: Path) -> bool:
    from ckm_baselines.verification.folders import verify

    _refuse_other_flags(flags, "--verify reads all that it needs from the folder", "verify")
    with flags.executor.open() as pool:
        return verify(folder, pool)


def _refuse_other_flags(flags: Flags, reason: str, *allowed: str) -> None:
    given, defaults = (vars(group) | vars(group.metric) | vars(group.task) for group in (flags, Flags()))
    for name, value in given.items():
        if value != defaults[name] and name not in (*allowed, "metric", "executor"):
            flag = "the policies" if name == "policies" else "--" + name.replace("_", "-")
            raise InputError(f"{reason}. Leave out {flag}.")
