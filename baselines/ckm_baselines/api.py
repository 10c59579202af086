"""`ckm_baselines.evaluate`, `compare` and `run_suite`."""

import os
import pickle
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from ckm_baselines.evaluation.episode import USUAL, run_episode
from ckm_baselines.evaluation.executor import Executor
from ckm_baselines.evaluation.learning import Learning
from ckm_baselines.evaluation.metrics import checked_columns, own_metrics, ranking_by, with_own_metrics
from ckm_baselines.evaluation.rounds import to_frame
from ckm_baselines.evaluation.study import Study
from ckm_baselines.policies.spec import specs_of
from ckm_baselines.report.experiment import Experiment, conduct
from ckm_baselines.report.request import Request
from ckm_gym import InputError
from ckm_gym.kit.tasks import Task

if TYPE_CHECKING:
    import pandas as pd


def evaluate(
    policy: Any, seeds: Iterable[int] = range(10), *, metrics: Mapping[str, Any] | None = None, **env_kwargs: Any
) -> "pd.DataFrame":
    """Fly a policy for one episode a seed, in this process, and return a row for each round.

    Args:
        policy: A name with optional settings ("spp,mu2=-1"), a run folder, "module:Class", an object with
            `plan(knowledge)` or `act(observation, info, knowledge)`, or a Stable-Baselines3 model, alone or as
            `(model, vec_normalize)`. A list of these counts as training runs of one method.
        seeds: A seed gives the same city, mask and starts to every policy.
        metrics: Further columns, by name: functions from a round's flight to a number. The flight has `points_m`
            (n, 3), and for each cell crossed `cells`, `inside_m`, the true `sinr_db`, `is_real` and `is_fresh`.
        **env_kwargs: As for `gymnasium.make`. Outage is counted exactly unless `outage_model` says otherwise.
    """
    from ckm_baselines.report.findings import overriding

    seeds = _checked(seeds)
    specs = specs_of(policy)
    functions = own_metrics(metrics)
    task = Task(env_kwargs)
    rows = []
    with threadpool_limits(1, "blas"):
        for run, spec in enumerate(specs):
            flyer, flown = spec.build(task)
            if not flyer.has_own_env:
                flown = USUAL.scored(flown)
            names = {"policy": specs[0].label, "run": run}
            for seed in seeds:
                episode = run_episode(flyer, seed, flown)
                rows += with_own_metrics([row | names for row in episode.rows], flown, functions)
    rounds = to_frame(rows)
    for message in overriding(rounds):
        warnings.warn(message, stacklevel=2)
    return rounds


def compare(
    policies: Mapping[str, Any],
    seeds: Iterable[int] = range(100),
    out: str | os.PathLike[str] | None = None,
    *,
    reference: str | Sequence[str] = (),
    metrics: Mapping[str, Any] | None = None,
    rank_by: str = "reward",
    columns: Sequence[str] = (),
    sweep: Mapping[str, Iterable[Any]] | None = None,
    workers: int = 1,
    timeout_s: float | None = None,
    keep_stored: bool = False,
    learning: Mapping[str, Any] | None = None,
    **env_kwargs: Any,
) -> "pd.DataFrame":
    """`ckm-eval` from Python: fly policies over the same episodes, write the report, and return the rounds.

    Args:
        policies: By label, anything that `evaluate` takes.
        seeds: As for `evaluate`, each once.
        out: The report folder (default reports/eval-DATE-TIME). Calling again with the same one continues it.
        reference: Labels to take paired differences against; by default those of `spp`, `spp-risk`, `free-risk`,
            `fleet-split` and `fleet-risk` that are flown.
        metrics: As for `evaluate`. They can be added to a finished report without flying again.
        rank_by: The metric that orders the report. One of your own ranks highest first, or as "-name" lowest first.
        columns: The metrics of `summary.tex`; by default reward, T, O, M, MSE and those that the task needs.
        sweep: Lists of values by environment setting. Every policy flies each, and the setting becomes a column. For a
            policy's setting write "LABEL.name", or "policy.name" for all that have it: that gives a paired table.
        timeout_s: A policy that takes longer over one decision is stopped, and the others are reported.
        workers: Processes. Above 1, policies must be given as text, and a script needs its `__main__` guard.
        keep_stored: Report the episodes stored in `out` though the policies now fly otherwise.
        learning: For a figure of learning, by label: a run's (steps, validation reward) pairs, or a baseline's one
            validation reward.
        **env_kwargs: As for `evaluate`.
    """
    from ckm_baselines.report.comparison import Comparison
    from ckm_baselines.report.sweeps import swept

    if not isinstance(policies, Mapping) or not policies:
        raise InputError("Give the policies by label, as in compare({'mine': model, 'spp-risk': 'spp-risk'}).")
    specs = [replace(spec, label=str(label)) for label, policy in policies.items() for spec in specs_of(policy)]
    seeds = list(dict.fromkeys(_checked(seeds)))
    curves = None if learning is None else Learning.of(learning)
    studies = swept(Study(specs, seeds, Task(env_kwargs), learning=curves), sweep)
    functions = own_metrics(metrics)
    request = Request(
        command=f"ckm_baselines.compare({list(policies)})",
        references=[reference] if isinstance(reference, str) else reference,
        keep_stored=keep_stored,
        metrics=functions,
        ranking=ranking_by(rank_by, functions),
        columns=checked_columns(columns, functions),
    )
    return _conducted(Comparison(studies, None if out is None else Path(out), request), workers, timeout_s)


def run_suite(
    policy: Any,
    tasks: Iterable[str] | str | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int = 1,
    timeout_s: float | None = None,
    keep_stored: bool = False,
) -> "pd.DataFrame":
    """`ckm-eval --suite` from Python: fly the official protocol, write the report, and return the rows of `scores.csv`.

    Args:
        policy: Anything that `evaluate` takes; or one for each task, as a dict by task or as a text with "{task}" in
            it; or several of these in a dict by label.
        tasks: "v1" for its eight core tasks, which an overall score needs; or some, such as ["blind-v1"]. With no
            version it is v0.
        out: The report folder (default reports/suite-DATE-TIME). Calling again with the same one continues it.
        workers: As for `compare`.
        timeout_s: As for `compare`.
        keep_stored: As for `compare`.
    """
    import pandas as pd

    from ckm_baselines.suite.entrants import entrants
    from ckm_baselines.suite.results import score_rows
    from ckm_baselines.suite.running import Suite, chosen_tasks

    by_task = entrants(policy, chosen_tasks(tasks))
    labels = list(dict.fromkeys(spec.label for specs in by_task.values() for spec in specs))
    request = Request(f"ckm_baselines.run_suite({labels}, {list(by_task)})", keep_stored=keep_stored)
    standings = _conducted(Suite(by_task, None if out is None else Path(out), request), workers, timeout_s)
    return pd.DataFrame(score_rows(standings))


def _conducted(experiment: Experiment, workers: int, timeout_s: float | None) -> Any:
    """Conduct an experiment for a script, to which a policy's failure is an exception."""
    if workers != 1:
        _check_can_be_sent([study for part in experiment.parts for study in part.studies])
    with Executor(workers, timeout_s=timeout_s).open(in_this_process=workers == 1) as pool:
        result, failures = conduct(experiment, pool)
    if failures:
        raise InputError("; ".join(f"{policy}: {reason}" for policy, reason in failures.items()))
    return result


def _check_can_be_sent(studies: list[Study]) -> None:
    if any(spec.made is not None for study in studies for spec in study.policies):
        raise InputError("Objects and models fly in this process. Leave `workers` out, or name them as file.py:Class.")
    try:
        pickle.dumps(studies)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"A map or an estimator cannot be sent to other processes ({error}). Leave `workers` out."
        ) from error


def _checked(seeds: Iterable[int]) -> list[int]:
    seeds = list(seeds) if isinstance(seeds, Iterable) else []
    if not seeds or not all(isinstance(seed, Integral) and int(seed) >= 0 for seed in seeds):
        raise InputError("seeds must be a list of one or more whole numbers from 0 up, such as range(100).")
    return [int(seed) for seed in seeds]
